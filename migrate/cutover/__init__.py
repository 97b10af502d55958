"""Moves the duty to bill between Stripe and UniBee: stop, resume and undo."""
