"""Results as counts, JSON Lines, CSV and HTML."""
