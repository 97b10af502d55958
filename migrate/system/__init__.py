"""Helpers for the local machine: private and temporary files, loopback addresses, shipped data, progress, the log."""
