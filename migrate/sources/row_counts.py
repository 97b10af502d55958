"""Counts what became of each input file's rows, so that none is dropped without a word."""

from collections import Counter
from typing import Literal, NamedTuple

LeftOut = Literal["repeated", "unmatched", "damaged"]

_WORDS: dict[LeftOut, str] = {"repeated": "repeated", "unmatched": "of no subscription here", "damaged": "damaged"}
_LOST = " A subscription moves without a row that misnames it, so check that those belong to none that is here."


class InputFile(NamedTuple):
    """A file's rows. `used`, `repeated`, `unmatched` and `damaged` add up to `rows`."""

    name: str
    role: str  # "subscriptions", a kind of companion file, or "unread"
    rows: int
    used: int = 0
    repeated: int = 0  # an earlier row or file lists the same thing
    unmatched: int = 0  # no subscription refers to it
    damaged: int = 0


class RowCounts:
    """The rows that were not used, by file and cause. `earlier` has counts to start from."""

    def __init__(self, earlier: "RowCounts | None" = None) -> None:
        self._counts: Counter[tuple[str, LeftOut]] = Counter(earlier._counts if earlier else ())
        self._first_lines: dict[tuple[str, LeftOut], int] = dict(earlier._first_lines if earlier else {})

    def add(self, cause: LeftOut, file: str, line: int) -> None:
        key = file, cause
        self._counts[key] += 1
        self._first_lines[key] = min(line, self._first_lines.get(key, line))

    def of(self, file: str, role: str, rows: int) -> InputFile:
        left_out = [self._counts[file, cause] for cause in _WORDS]
        return InputFile(file, role, rows, rows - sum(left_out), *left_out)

    def notice(self, file: InputFile) -> str | None:
        """A sentence that accounts for the file's rows, unless all were used."""
        parts = [
            f"{count:,} {words} ({'first on ' * (count > 1)}line {self._first_lines[file.name, cause]})"
            for cause, words in _WORDS.items()
            if (count := self._counts[file.name, cause])
        ]
        rows = f"{file.rows:,} row{'s' * (file.rows != 1)}"
        lost = _LOST if file.unmatched and file.role in ("addons", "discounts", "changes") else ""
        return f"{file.name} has {rows}: {file.used:,} used, {', '.join(parts)}.{lost}" if parts else None
