"""Moves live subscriptions into UniBee so that each next bill stays the same. `migrate.api` is the public part."""
