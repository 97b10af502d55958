"""Reads typed values from an API's JSON. A value of the wrong type adds a problem to the row instead of raising."""

from collections.abc import Callable, Mapping
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any, TypeVar

from migrate.model.errors import InputError
from migrate.model.reasons import Code
from migrate.model.records import Customer, Interval, Reason, SourceRow, Status, Tax, Unit
from migrate.sources.cells.amounts import parse_percent
from migrate.sources.cells.words import parse_country, parse_currency, parse_flag

T = TypeVar("T")

_UNITS: dict[str, Unit] = {"day": "day", "week": "week", "month": "month", "year": "year"}
_LARGEST = 10**15
_YEARS = range(1970, 3000)


class Node:
    """One JSON object. A missing one reads as empty, so a path can be followed without checks on the way."""

    def __init__(self, raw: Mapping[str, Any], place: str, path: str, problems: list[Reason]) -> None:
        self.raw = raw
        self.problems = problems
        self._place = place
        self._path = path

    @classmethod
    def root(cls, raw: Mapping[str, Any], row: SourceRow) -> "Node":
        return cls(raw, f"{row.file}, line {row.line}", "", [])

    def __bool__(self) -> bool:
        return bool(self.raw)

    def joined(self, key: str, raw: Mapping[str, Any] | None) -> "Node":
        """Wraps `raw` as this node's child under `key`, so that its problems are reported with that path."""
        return Node(raw or {}, self._place, f"{self._path}{key}.", self.problems)

    def child(self, key: str) -> "Node":
        """The object under `key`. An unexpanded id, such as "cus_1", is read as {"id": "cus_1"}."""
        return self._nested(key, self.raw.get(key))

    def children(self, key: str) -> list["Node"]:
        """The members of an array, or of a list page."""
        members = self.raw.get(key)
        if isinstance(members, dict):
            members = members.get("data", members or None)
        if members is not None and not isinstance(members, list):
            self.bad(key, members, "is not a list")
            return []
        return [self._nested(f"{key}[{index}]", member) for index, member in enumerate(members or ())]

    @property
    def id(self) -> str:
        return self.text("id")

    @property
    def is_only_an_id(self) -> bool:
        return self.raw.keys() == {"id"}

    def has(self, key: str) -> bool:
        return bool(self.raw.get(key))

    def text(self, key: str) -> str:
        return self._read(key, _text) or ""

    def flag(self, key: str) -> bool:
        return bool(self._read(key, _flag))

    def number(self, key: str) -> Decimal | None:
        return self._read(key, _number)

    def whole(self, key: str) -> int | None:
        return self._read(key, _whole)

    def percent(self, key: str) -> Decimal | None:
        return self._read(key, _percent)

    def time(self, key: str) -> datetime | None:
        return self._read(key, _time)

    def currency(self, key: str) -> str:
        return self._read(key, lambda value: parse_currency(_text(value))) or ""

    def country(self, key: str) -> str:
        return self._read(key, lambda value: parse_country(_text(value))) or ""

    def metadata(self, key: str) -> dict[str, Any]:
        return self._read(key, _metadata) or {}

    def status(self, meanings: Mapping[str, Status]) -> Status:
        if (word := self.text("status")) not in meanings:
            self.bad("status", word, f"is none of {', '.join(meanings)}")
        return meanings.get(word, Status.UNKNOWN)

    def interval(self, count_key: str) -> Interval | None:
        word, count = self.text("interval"), self.whole(count_key)
        if not word:
            return None
        if word not in _UNITS:
            self.bad("interval", word, "is not day, week, month or year")
        elif count is not None and not 1 <= count <= 1200:
            self.bad(count_key, count, "is not a number of intervals")
        else:
            return Interval(_UNITS[word], count or 1)
        return None

    def need(self, *keys: str) -> None:
        for key in keys:
            if self.raw.get(key) in (None, ""):
                self.hold(Code.MISSING_VALUE, f"{self._path}{key} is missing")

    def bad(self, key: str, value: object, finding: str) -> None:
        shown = repr(value) if isinstance(value, str) else str(value)
        self.hold(Code.BAD_VALUE, f"{self._path}{key} {shown[:60]} {finding}")

    def unsupported(self, finding: str) -> None:
        self.hold(Code.UNSUPPORTED_TERMS, finding)

    def hold(self, code: Code, finding: str) -> None:
        if (reason := code.because(f"{self._place}: {finding}")) not in self.problems:
            self.problems.append(reason)

    def _nested(self, key: str, value: object) -> "Node":
        if isinstance(value, str):
            value = {"id": value} if value else None
        if value is not None and not isinstance(value, dict):
            self.bad(key, value, "is not an object")
            value = None
        return self.joined(key, value)

    def _read(self, key: str, parse: Callable[[Any], T]) -> T | None:
        value = self.raw.get(key)
        if value is None or value == "":
            return None
        try:
            return parse(value)
        except ValueError as error:
            self.bad(key, value, str(error))
            return None


def id_in(value: object) -> str:
    """The id of an expanded object, or the value itself if it is an id. Empty for anything else."""
    found = value.get("id") if isinstance(value, dict) else value
    return found.strip() if isinstance(found, str) else ""


def with_defaults(customer: Customer, defaults: Mapping[str, str]) -> Customer:
    fillers: dict[str, Any] = {
        field: parse_country(text) if field == "country" else text
        for field, text in defaults.items()
        if text and field in Customer._fields and getattr(customer, field) == ""
    }
    return customer._replace(**fillers) if fillers else customer


def default_inclusive(defaults: Mapping[str, str]) -> bool | None:
    return parse_flag(defaults["tax_inclusive"]) if defaults.get("tax_inclusive") else None


def default_tax(defaults: Mapping[str, str], inclusive: bool) -> Tax | None:
    """The rate that the user gives for subscriptions whose own is not in the file."""
    for field in ("tax_percent", "inclusive_tax_percent"):
        if text := defaults.get(field):
            try:
                return Tax(parse_percent(text), inclusive or field != "tax_percent")
            except ValueError as error:
                raise InputError(f'--default {field}: "{text}" {error}. Give 19 for 19%.') from None
    return None


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise ValueError("is not text")
    return _storable(str(value)).strip()


def _storable(text: str) -> str:
    """Replaces lone surrogates, which JSON allows but UTF-8 cannot encode."""
    return text if text.isascii() else text.encode(errors="replace").decode()


def _flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise ValueError("is neither true nor false")
    return value


def _number(value: object) -> Decimal:
    try:
        number = Decimal(str(value))
    except InvalidOperation:
        raise ValueError("is not a number") from None
    if not number.is_finite() or not -20 <= number.adjusted() <= 20 or abs(number) >= _LARGEST:
        raise ValueError("is not a usable number")
    return number


def _whole(value: object) -> int:
    number = _number(value)
    if number != int(number):
        raise ValueError("is not a whole number")
    return int(number)


def _percent(value: object) -> Decimal:
    number = _number(value)
    if not 0 <= number <= 100:
        raise ValueError("is not a percentage from 0 to 100")
    return number


def _time(value: object) -> datetime:
    try:
        if isinstance(value, str) and not value.isdigit():
            time = datetime.fromisoformat(value)
        else:
            time = datetime.fromtimestamp(_whole(value), UTC)
    except (ValueError, OverflowError, OSError):
        time = None
    if time is None or time.tzinfo is None or time.year not in _YEARS:
        raise ValueError("is neither Unix seconds nor an ISO 8601 time with a zone")
    return time.astimezone(UTC).replace(microsecond=0)


def _metadata(value: object) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("is not an object")
    return {_storable(key): _sendable(member) for key, member in value.items()}


def _sendable(value: object) -> Any:
    if isinstance(value, dict):
        return _metadata(value)
    if isinstance(value, list):
        return [_sendable(member) for member in value]
    if isinstance(value, Decimal):
        return float(value) if Decimal(repr(float(value))) == value else str(value)
    return _storable(value) if isinstance(value, str) else value
