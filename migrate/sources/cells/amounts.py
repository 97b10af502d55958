"""Parses amounts, percentages and counts. Each ValueError completes the sentence "The value ..."."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import Literal

from migrate.model.money import exponent
from migrate.sources.cells.currency_signs import can_stand_for
from migrate.sources.read_options import DecimalMark

AmountUnit = Literal["major", "minor", "stripe"]
PercentUnit = Literal["percent", "basis_points", "fraction"]

_SIGN = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪₫฿₴₱\uffe5]|[A-Za-z]{3}|kr\.?|Fr\.?|zł|Kč|Ft|円"
_MONEY = re.compile(
    rf"(?P<plus>\+)?(?P<minus>-)? ?(?P<before>{_SIGN})? ?(?P<inner_minus>-)?"
    rf"(?P<digits>[.,]?[0-9](?:[0-9., ']{{0,24}}[0-9])?)(?P<last_minus>-)? ?(?P<after>{_SIGN})?"
)
_LOOKALIKES = str.maketrans({"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'", "\u2212": "-"})
_WHOLE = re.compile(r"[0-9]*|[1-9][0-9]{0,2}([., '])(?:[0-9]{2,3}\1)*[0-9]{3}")
_EITHER_MARK = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_PERCENT = re.compile(r"([0-9]{1,5}(?:[.,][0-9]{1,18})?|[.,][0-9]{1,18})\s?(%?)")
_COUNT = re.compile(r"([0-9]{1,18})(?:[.,]0{1,2})?")
_FLOAT_NOISE = Decimal("1e-6")
_STRIPE_EXPONENTS = {"ISK": 2, "UGX": 2, "MGA": 0}


class FractionalAmount(ValueError):
    """The amount is finer than its currency's smallest unit."""


def marks_that_fit(text: str) -> list[DecimalMark]:
    """The decimal marks under which this amount is readable. None is listed where the mark makes no difference."""
    found = _match(text)
    if found is None or not set(found["digits"]) & set(".,"):
        return []
    marks: tuple[DecimalMark, ...] = (".", ",")
    return [mark for mark in marks if _number(found["digits"], mark) is not None]


def parse_number(text: str, mark: DecimalMark, currency: str = "") -> Decimal:
    found = _match(text)
    if found is None:
        raise ValueError("is not an amount")
    for sign in filter(None, (found["before"], found["after"])):
        if len(sign) == 3 and sign.isalpha() and exponent(sign) is None:
            raise ValueError("is not an amount")
        if currency and not can_stand_for(sign, currency):
            raise ValueError(f"is not in {currency}")
    number = _number(found["digits"], mark)
    if number is None:
        raise ValueError(f'is not an amount with the file\'s decimal mark "{mark}"')
    negative = text.startswith("(") or found["minus"] or found["inner_minus"] or found["last_minus"]
    return -number if negative else number


@lru_cache(4096)
def parse_amount(text: str, currency: str, mark: DecimalMark = ".", unit: AmountUnit = "major") -> int:
    """Minor units. Without a currency, major units are taken to have two decimals."""
    number = parse_number(text, mark, currency)
    places = exponent(currency) if currency else None
    places = 2 if places is None else places
    if unit == "major":
        number = number.scaleb(places)
    elif number and number.as_tuple().exponent == -2:
        raise ValueError("has decimals, but this column counts minor units (1900 for 19.00)")
    elif unit == "stripe":
        number = number.scaleb(places - _STRIPE_EXPONENTS.get(currency, places))
    whole = round(number)
    if abs(number - whole) > _FLOAT_NOISE:
        raise FractionalAmount(f"is finer than the smallest unit of {currency or 'its currency'}")
    if abs(whole) >= 10**15:
        raise ValueError("is too large to be an amount")
    return whole


def parse_percent(text: str, unit: PercentUnit = "percent", mark: DecimalMark | None = None) -> Decimal:
    """Only basis points reach the thousands, so in any other unit either mark is the decimal mark."""
    if unit == "basis_points" and not text.endswith("%"):
        text = str(parse_count(text, mark))
    found = _PERCENT.fullmatch(text)
    if found is None:
        raise ValueError("is not a single percentage")
    number = Decimal(found[1].replace(",", "."))
    if not found[2]:
        number = number.scaleb({"percent": 0, "basis_points": -2, "fraction": 2}[unit])
    if number > 100:
        raise ValueError("is more than 100%")
    return Decimal(f"{round(number, 8).normalize():f}")


def parse_count(text: str, mark: DecimalMark | None = None) -> int:
    if found := _COUNT.fullmatch(text):
        return int(found[1])
    digits = text.translate(_LOOKALIKES)
    if len(digits) < 16 and (mark or not _EITHER_MARK.fullmatch(digits)):
        number = _number(digits, mark or ".")
        if number is not None and number == int(number):
            return int(number)
    raise ValueError("is not a whole number")


def _match(text: str) -> re.Match[str] | None:
    text = text.translate(_LOOKALIKES)
    return _MONEY.fullmatch(text[1:-1].strip() if text[:1] + text[-1:] == "()" else text)


def _number(digits: str, mark: DecimalMark) -> Decimal | None:
    whole, marked, fraction = digits.partition(mark)
    if not _WHOLE.fullmatch(whole) or (marked and not (fraction.isascii() and fraction.isdigit())):
        return None
    number = re.sub("[^0-9]", "", whole) or "0"
    return Decimal(f"{number}.{fraction}" if marked else number)
