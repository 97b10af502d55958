"""Converts and formats amounts in a currency's minor units, and scales a renewal to a month."""

from decimal import ROUND_HALF_UP, Decimal
from functools import cache, lru_cache

from migrate.model.records import Interval

_A_YEAR = {"day": 365, "week": 52, "month": 12, "year": 1}


@cache
def exponent(currency: str) -> int | None:
    """Decimal places by ISO 4217, or None for a code that is not a currency."""
    from iso4217 import Currency  # slow to load, and `--help` never needs it

    try:
        places: int | None = Currency(currency.upper()).exponent
    except ValueError:
        return None
    return places


def major(amount: int, currency: str) -> Decimal:
    return Decimal(amount).scaleb(-(exponent(currency) or 0))


@lru_cache(4096)
def show(amount: int, currency: str) -> str:
    return f"{major(amount, currency):,} {currency}" if currency else f"{amount} (minor units)"


def percent(rate: int) -> str:
    """A rate in UniBee's units, where 1000 is 10%."""
    return f"{Decimal(rate) / 100}%"


def round_half_up(value: Decimal) -> int:
    return int(value.to_integral_value(ROUND_HALF_UP))


def monthly(amount: int, interval: Interval) -> Decimal:
    return Decimal(amount * _A_YEAR[interval.unit]) / (12 * interval.length)
