"""Helpers for the local machine: private and temporary files, loopback addresses, shipped data and progress."""
