"""Parses dates and times as billers write them and as spreadsheets rewrite them."""

import re
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from migrate.sources.read_options import DateOrder

_MONTHS = {
    name: number
    for number, names in enumerate(
        (
            "jan january januar",
            "feb february februar",
            "mar march mär mrz märz",
            "apr april",
            "may mai",
            "jun june juni",
            "jul july juli",
            "aug august",
            "sep sept september",
            "oct october okt oktober",
            "nov november",
            "dec december dez dezember",
        ),
        start=1,
    )
    for name in names.split()
}

# CST, IST and BST are left out: each names several zones, so only --timezone can say which.
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST CDT",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "CET WEST",
        2: "EET CEST",
        3: "EEST",
        8: "SGT HKT AWST",
        9: "JST",
        10: "AEST",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}

_CLOCK = re.compile(
    r"(?:T|,? (?:at )?)(?P<hour>\d{1,2})(?::(?P<minute>\d\d)(?::(?P<second>\d\d)(?:[.,]\d+)?)?|(?= ?[AP]\.?M))"
    r" ?(?:(?P<half>[AP])\.?M\.?)?"
    r" ?(?:(?:UTC|GMT)?(?P<sign>[+-])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?(?: UTC)?|(?P<zone>[A-Z]{1,5}))?$",
    re.IGNORECASE | re.ASCII,
)
_YEAR_FIRST = re.compile(r"(\d{4})([./-]) ?(\d\d?)\2 ?(\d\d?)\.?|(\d{4})(\d\d)(\d\d)", re.ASCII)
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ", re.IGNORECASE)
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?[ /-]?(?P<month>[^\W\d]+)\.?,?[ /-]?(?P<year>\d{4}|\d\d)")
_MONTH_FIRST = re.compile(r"(?P<month>[^\W\d]+)\.?[ /-](?P<day>\d\d?)(?:st|nd|rd|th)?,?[ /-](?P<year>\d{4}|\d\d)")
_NUMBER = re.compile(r"(\d{5}|\d{9,10}|\d{12,13})(?:[.,](\d+))?", re.ASCII)
_SPREADSHEET_DAY_ZERO = datetime(1899, 12, 30, tzinfo=UTC)

# A date whose order the text alone does not give.
ORDERLESS = re.compile(r"(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{4}|\d\d?)(?!\d)")


def zone_named(name: str) -> tzinfo:
    if name.upper() == "UTC":
        return UTC
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f'"{name}" is not a time zone; use a name such as UTC or Europe/Berlin') from None


def in_order(parts: tuple[str, ...], order: DateOrder) -> date | None:
    """The date that three numbers make in this order, if they make one."""
    by_letter = dict(zip(order, parts, strict=True))
    if len(by_letter["y"]) not in (2, 4):
        return None
    try:
        return date(_year(by_letter["y"]), int(by_letter["m"]), int(by_letter["d"]))
    except ValueError:
        return None


def parse_time(text: str, order: DateOrder | None = None, zone: tzinfo = UTC, pattern: str | None = None) -> datetime:
    """A UTC time to the second. `zone` is for text that names none. The ValueError completes "The value ..."."""
    try:
        moment = _by_pattern(text, pattern, zone) if pattern else _by_shape(" ".join(text.split()), order, zone)
        moment = moment.astimezone(UTC).replace(microsecond=0)
    except OverflowError:
        raise ValueError("is not a date") from None
    if not 1971 <= moment.year <= 2200:
        raise ValueError("is not a plausible date")
    return moment


def _by_pattern(text: str, pattern: str, zone: tzinfo) -> datetime:
    try:
        moment = datetime.strptime(text, pattern)  # noqa: DTZ007
    except (ValueError, re.error):
        raise ValueError(f'does not fit the mapping\'s date_format "{pattern}"') from None
    return moment if moment.tzinfo else moment.replace(tzinfo=zone)


def _by_shape(text: str, order: DateOrder | None, zone: tzinfo) -> datetime:
    if number := _NUMBER.fullmatch(text):
        return _from_number(number[1], number[2] or "0", zone)
    clock = _CLOCK.search(text)
    day = _day(text[: clock.start()] if clock else text, order)
    if clock is None:
        return datetime(day.year, day.month, day.day, tzinfo=zone)
    hour, minute, second = int(clock["hour"]), int(clock["minute"] or 0), int(clock["second"] or 0)
    if hour > (12 if clock["half"] else 23) or minute > 59 or second > 59:
        raise ValueError("has an impossible time of day")
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].upper() == "P" else 0)
    return _in_stated_zone(datetime(day.year, day.month, day.day, hour, minute, second, tzinfo=zone), clock)


def _from_number(whole: str, fraction: str, zone: tzinfo) -> datetime:
    if len(whole) == 5:
        seconds = round(Decimal(f"{whole}.{fraction}") * 86400)
        return (_SPREADSHEET_DAY_ZERO + timedelta(seconds=seconds)).replace(tzinfo=zone)
    return datetime.fromtimestamp(int(whole if len(whole) <= 10 else whole[:-3]), UTC)


def _day(text: str, order: DateOrder | None) -> date:
    day = None
    if found := _YEAR_FIRST.fullmatch(text):
        day = in_order(found.group(1, 3, 4) if found[1] else found.group(5, 6, 7), "ymd")
    elif found := ORDERLESS.fullmatch(text):
        day = _orderless_day(found.groups(), order)
    else:
        text = _WEEKDAY.sub("", text, count=1)
        found = _DAY_FIRST.fullmatch(text) or _MONTH_FIRST.fullmatch(text)
        if found and (month := _MONTHS.get(found["month"].lower())):
            day = in_order((found["day"], str(month), found["year"]), "dmy")
    if day is None:
        raise ValueError("is not a date")
    return day


def _orderless_day(parts: tuple[str, ...], order: DateOrder | None) -> date | None:
    if order is None:
        if in_order(parts, "dmy") != in_order(parts, "mdy"):
            raise ValueError("needs --date-order dmy or --date-order mdy")
        return in_order(parts, "dmy")
    if day := in_order(parts, order):
        return day
    raise ValueError(f"is not a date in the file's order ({order})")


def _year(text: str) -> int:
    year = int(text)
    return year if len(text) == 4 else year + (1900 if year >= 70 else 2000)


def _in_stated_zone(local: datetime, clock: re.Match[str]) -> datetime:
    if clock["sign"]:
        offset = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
        if offset > timedelta(hours=14):
            raise ValueError("has an impossible time zone")
        return local.replace(tzinfo=timezone(offset if clock["sign"] == "+" else -offset))
    name = (clock["zone"] or "").upper()
    for reading in (local, local.replace(fold=1)):
        if not name or reading.tzname() == name:
            return reading
    if name not in _ZONE_HOURS:
        raise ValueError(f"is in the time zone {name}, which needs its full name, as in --timezone America/Chicago")
    return local.replace(tzinfo=timezone(timedelta(hours=_ZONE_HOURS[name])))
