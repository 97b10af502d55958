"""Runs the precheck over a whole export, creates plans, and sends each subscription's steps to UniBee."""
