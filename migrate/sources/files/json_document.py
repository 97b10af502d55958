"""Streams the objects of a JSON file: one object, an array, list pages one after another, or JSON Lines."""

import io
import json
import re
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import CHUNK, Input
from migrate.sources.files.text_decoding import DecodedText

Located = tuple[int, dict[str, Any]]

_DECODER = json.JSONDecoder(parse_float=Decimal, parse_constant=str)
_NOT_SPACE = re.compile(r"[^ \t\n\ufeff]")  # files that were joined keep their byte-order marks
_LONGEST_WORD = 32  # a number, `false` or an escape this near the buffer's end may go on beyond it


class Document(Input):
    def __init__(self, text: DecodedText) -> None:
        super().__init__(text.source, text.notices)
        self._text = text

    def objects(self) -> Iterator[Located]:
        """Each object with its line. Objects that share a line are counted on from it, so no number comes twice."""
        number = 0
        with self._text.open(newline=None) as stream:
            scanner = _Scanner(self.name, stream)
            for line, found in scanner.everything():
                found.pop("migrate_reasons", None)
                number = max(line, number + 1)
                yield number, found
        notice = f"{self.name} ends with a page that says has_more, so later pages are missing. Export them too."
        if scanner.more_pages and notice not in self.notices:
            self.notices.append(notice)


class _TooLarge(InputError):
    pass


class _Scanner:
    """Steps through arrays and pages by hand, so that only one of their objects is in memory at a time."""

    def __init__(self, name: str, stream: io.TextIOWrapper) -> None:
        self.more_pages = False
        self._name = name
        self._stream = stream
        self._buffer = ""
        self._at = 0
        self._line = 1

    def everything(self) -> Iterator[Located]:
        while self._peek():
            yield from self._objects(depth=1)

    def _objects(self, depth: int) -> Iterator[Located]:
        if depth > size_limits.JSON_DEPTH:
            raise self._too_deep()
        opening = self._peek()
        if opening == "[":
            for _ in self._members("]"):
                yield from self._objects(depth + 1)
        elif opening == "{":
            yield from self._object_or_page(depth)
        else:
            raise self._unexpected("an object")

    def _object_or_page(self, depth: int) -> Iterator[Located]:
        try:
            found, end = self._decode()
        except _TooLarge:
            yield from self._page(depth)
            return
        if "id" not in found and isinstance(found.get("data"), list | dict):
            yield from self._page(depth)
        else:
            yield self._line, found
            self._move_to(end)

    def _page(self, depth: int) -> Iterator[Located]:
        too_large = self._too_large()
        has_data = self.more_pages = False
        for _ in self._members("}"):
            if self._peek() != '"':
                raise self._unexpected("a key")
            key = self._value()
            self._take(":")
            if key == "data":
                has_data = True
                yield from self._objects(depth + 1)
            else:
                self.more_pages |= _says_more(key, self._value())
        if not has_data:
            raise too_large

    def _members(self, closing: str) -> Iterator[None]:
        """Stops before each member of the array or object that begins here."""
        self._at += 1
        if self._peek() != closing:
            yield
            while self._peek() == ",":
                self._at += 1
                yield
        self._take(closing)

    def _value(self) -> Any:
        self._peek()
        value, end = self._decode()
        self._move_to(end)
        return value

    def _decode(self) -> tuple[Any, int]:
        while True:
            try:
                value, end = _DECODER.raw_decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                self._read_on_after(error)
            except RecursionError:
                raise self._too_deep() from None
            except (ValueError, ArithmeticError):
                raise InputError(f"{self._place()} holds a number too large to read; export it again.") from None
            else:
                if isinstance(value, int | Decimal) and len(self._buffer) - end < _LONGEST_WORD and self._fill():
                    continue
                brackets = self._buffer.count("{", self._at, end) + self._buffer.count("[", self._at, end)
                if brackets > size_limits.JSON_DEPTH and _depth(value) > size_limits.JSON_DEPTH:
                    raise self._too_deep()
                return value, end

    def _read_on_after(self, error: json.JSONDecodeError) -> None:
        in_string = error.msg.startswith("Unterminated")
        ran_out = in_string or len(self._buffer) - error.pos < _LONGEST_WORD
        if ran_out and len(self._buffer) - self._at > size_limits.JSON_OBJECT_CHARACTERS:
            raise self._too_large() from None
        if ran_out and self._fill():
            return
        if in_string or (ran_out and not self._buffer[error.pos :].rstrip().endswith(("}", "]"))):
            raise self._cut_off() from None
        self._move_to(error.pos)
        fault = error.msg.removesuffix(" at").lower()
        raise InputError(f"{self._place()} is not valid JSON ({fault}); repair it, or export it again.") from None

    def _fill(self) -> bool:
        more = self._stream.read(max(CHUNK, min(len(self._buffer) - self._at, 4 * CHUNK)))
        if more:
            self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def _peek(self) -> str:
        """The next character that is not a space, or "" at the end."""
        while not (found := _NOT_SPACE.search(self._buffer, self._at)):
            self._move_to(len(self._buffer))
            if not self._fill():
                return ""
        self._move_to(found.start())
        return found[0]

    def _take(self, character: str) -> None:
        if self._peek() != character:
            raise self._unexpected(repr(character))
        self._at += 1

    def _move_to(self, position: int) -> None:
        self._line += self._buffer.count("\n", self._at, position)
        self._at = position

    def _place(self) -> str:
        return f"{self._name}, line {self._line},"

    def _unexpected(self, wanted: str) -> InputError:
        if not (found := self._peek()):
            return self._cut_off()
        return InputError(f"{self._place()} has {found!r} where {wanted} belongs; give the JSON as the API sent it.")

    def _cut_off(self) -> InputError:
        return InputError(f"{self._name} is JSON that is cut off, from line {self._line}; export it again.")

    def _too_deep(self) -> InputError:
        return InputError(
            f"{self._place()} nests more than {size_limits.JSON_DEPTH} deep; give the JSON as the API sent it."
        )

    def _too_large(self) -> _TooLarge:
        return _TooLarge(
            f"{self._place()} has an object of more than {size_limits.JSON_OBJECT_CHARACTERS:,} characters; "
            'give the subscriptions as an array, under "data", or one to a line.'
        )


def _says_more(key: str, value: Any) -> bool:
    """Stripe says so at the top of a page, Paddle under meta.pagination."""
    if key in ("meta", "pagination") and isinstance(value, dict):
        return any(_says_more(*member) for member in value.items())
    return key == "has_more" and value is True


def _depth(value: Any) -> int:
    depth, level = 0, [value]
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [child for each in level for child in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth
