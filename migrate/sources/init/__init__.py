"""Guesses a starting mapping for an unknown file, for `migrate init`."""
