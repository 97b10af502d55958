"""Turns a card's printed month and year into the time at which it expires."""

from datetime import UTC, datetime
from functools import lru_cache


@lru_cache(1024)
def card_expiry(month: str, year: str) -> datetime | None:
    """The start of the month after the one printed on the card. None if unreadable, as it only feeds a warning."""
    try:
        years, next_month = divmod(int(month), 12)
        full_year = int(year) + 2000 if len(year) == 2 else int(year)
        return datetime(full_year + years, next_month + 1, 1, tzinfo=UTC) if 1 <= int(month) <= 12 else None
    except (ValueError, OverflowError):
        return None
