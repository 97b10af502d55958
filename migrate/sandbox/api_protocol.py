"""Parses a request's fields as loosely as UniBee does, and raises its refusals. Unreadable numbers become 0."""

import json
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Any, TypeVar

Json = dict[str, Any]
Finish = Callable[[], Json]
T = TypeVar("T")

FAILED = 50
REFUSED = 51
DATABASE_ERROR = 52
INTERNAL = 68

_GO_ESCAPES = {ord(character): f"\\u{ord(character):04x}" for character in "<>&\u2028\u2029"}
_TIME = re.compile(
    r"(\d{4})[-/.](\d{1,2})[-/.](\d{1,2})"
    r"(?:[T ]+(\d{1,2}):(\d{1,2})(?::(\d{1,2}))?(?:\.\d+)?\s*(?:Z|([+-])(\d\d):?(\d\d)?)?)?"
)


class Refusal(Exception):
    """Becomes HTTP 400 with this code and message."""

    def __init__(self, message: str, code: int = REFUSED) -> None:
        super().__init__(message)
        self.message = message
        self.code = code


def require(condition: object, message: str) -> None:
    """Refuses the call with this message unless the condition holds."""
    if not condition:
        raise Refusal(message)


def found(row: T | None, message: str) -> T:
    """Returns the row, or refuses the call with this message if there is none."""
    if row is None:
        raise Refusal(message)
    return row


def require_fit(column: str, value: str, limit: int, label: str = "", code: int = DATABASE_ERROR) -> None:
    """Where the server labels the failure it quotes the SQL, customer data included. Elsewhere it says nothing."""
    if len(value) > limit and not label:
        raise Refusal("Server Error", code)
    if len(value) > limit:
        raise Refusal(
            f"{label}; INSERT INTO `row`(`{column}`) VALUES('{value}'): "
            f"Error 1406 (22001): Data too long for column '{column}' at row 1"
        )


def fold(text: str) -> str:
    """The key under which MySQL's collation finds a text: case, accents and trailing spaces do not count."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return text.casefold().rstrip(" ")


def stored_json(value: object) -> str:
    """JSON as Go writes it, since its length is what a column limits."""
    text = json.dumps(value, separators=(",", ":"), ensure_ascii=False)
    return text.translate(_GO_ESCAPES)


def parse_time(text: str) -> int:
    """Epoch seconds; 30 February rolls over into March, and anything unreadable is 0."""
    if text.isdecimal():
        return int(text[:10])
    match = _TIME.match(text.strip())
    if not match:
        return 0
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    if not (year and 1 <= month <= 12 and 1 <= day <= 31):
        return 0
    offset = (int(match[8] or 0) * 3600 + int(match[9] or 0) * 60) * (-1 if match[7] == "-" else 1)
    into_month = timedelta(days=day - 1, hours=hour, minutes=minute, seconds=second)
    return int(datetime(year, month, 1, tzinfo=UTC).timestamp() + into_month.total_seconds()) - offset


@lru_cache(maxsize=1024)
def _key(name: str) -> str:
    return re.sub(r"[^a-z0-9]", "", name.lower())


def _number(value: object) -> int:
    if not isinstance(value, int | float | str):
        return 0
    try:
        return value if type(value) is int else int(float(value))
    except (ValueError, OverflowError):
        return 0


class Params:
    """A request's fields. Names ignore case and punctuation, and a missing field reads as empty or 0."""

    def __init__(self, body: Mapping[str, Any]) -> None:
        self._values = {_key(name): value for name, value in body.items() if value is not None}

    def has(self, name: str) -> bool:
        return _key(name) in self._values

    def need(self, *names: str) -> None:
        for name in names:
            require(self.text(name) not in ("", "[]"), f"The {name[0].upper()}{name[1:]} field is required")

    def text(self, name: str) -> str:
        value = self._values.get(_key(name), "")
        return value if isinstance(value, str) else stored_json(value)

    def number(self, name: str, default: int = 0) -> int:
        return _number(self._values.get(_key(name), default))

    def flag(self, name: str) -> bool:
        return self.text(name).lower() not in ("", "0", "false", "no", "off")

    def mapping(self, name: str) -> Json:
        value = self._values.get(_key(name))
        return dict(value) if isinstance(value, dict) else {}

    def numbers(self, name: str) -> list[int]:
        value = self._values.get(_key(name), [])
        if isinstance(value, str):
            value = re.findall(r"-?\d+", value) if value.startswith("[") else value.split()
        return [_number(item) for item in (value if isinstance(value, list) else [value])]

    def texts(self, name: str) -> list[str]:
        value = self._values.get(_key(name))
        return [str(item) for item in value] if isinstance(value, list) else []

    def each(self, name: str) -> list["Params"]:
        value = self._values.get(_key(name))
        return [Params(item) for item in value if isinstance(item, dict)] if isinstance(value, list) else []

    def page(self, oldest_first: Sequence[T], default_count: int = 20) -> Sequence[T]:
        """One page, newest first unless asked otherwise, without copying the rest."""
        count = self.number("count") if self.number("count") > 0 else default_count
        skipped = max(self.number("page"), 0) * count
        if self.text("sortField") and self.text("sortType") == "asc":
            return oldest_first[skipped : skipped + count]
        end = max(len(oldest_first) - skipped, 0)
        return oldest_first[max(end - count, 0) : end][::-1]

    def within(self, name: str, value: int) -> bool:
        """Whether a value passes the filters `<name>Start` and `<name>End`."""
        return self.number(f"{name}Start", value) <= value <= (self.number(f"{name}End") or value)
