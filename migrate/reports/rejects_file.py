"""Held and failed rows, written back in the source's own columns so that they can be fixed and run again."""

import csv
import json
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TextIO

from migrate.ledger.entries import Entry
from migrate.model.decisions import Outcome
from migrate.model.reasons import Code
from migrate.model.records import SourceRow
from migrate.sources.files.formula_guard import guard
from migrate.sources.files.table import REJECTS_COLUMNS
from migrate.system.private_file import STDOUT, private_file

REJECTED = (Outcome.HELD, Outcome.FAILED)
OPENINGS = (
    f"\ufeff{REJECTS_COLUMNS[0]},",
    f"{REJECTS_COLUMNS[0]},",
    f"\ufeff{REJECTS_COLUMNS[0]};",
    '{"migrate_reasons"',
)
_Writer = Callable[[tuple[str, str, str], SourceRow], object]


def write_rejects(
    entries: Iterable[Entry], path: str, check: Callable[[str], None]
) -> tuple[Counter[Outcome], list[str]]:
    """Returns the counts and the files written: one more, numbered, for each further layout of columns.

    `check` is given each path first, and raises if that must not be written.
    """
    counts: Counter[Outcome] = Counter()
    writers: dict[tuple[str, ...], _Writer] = {}
    paths: list[str] = []
    with ExitStack() as stack:
        for entry in entries:
            counts[entry.outcome] += 1
            for row in entry.rows:
                if row.header not in writers:
                    paths.append(_numbered(path, len(paths)))
                    check(paths[-1])
                    # The byte-order mark tells a spreadsheet that the file is UTF-8.
                    file = stack.enter_context(private_file(paths[-1], "utf-8-sig" if row.header else "utf-8"))
                    writers[row.header] = _table_writer(file, row.header) if row.header else _object_writer(file)
                writers[row.header](_verdict(entry), row)
        if not paths:
            check(path)
            _table_writer(stack.enter_context(private_file(path)), ())
    return counts, paths or [path]


def _numbered(path: str, earlier: int) -> str:
    return path if path == STDOUT or not earlier else str(Path(path).with_stem(f"{Path(path).stem}-{earlier + 1}"))


def _verdict(entry: Entry) -> tuple[str, str, str]:
    reasons = " | ".join(f"{code}: {message}" for code, message in entry.reasons)
    return entry.outcome, reasons, " ".join(dict.fromkeys(Code(code).next_step for code, _ in entry.reasons))


def _table_writer(file: TextIO, header: tuple[str, ...]) -> _Writer:
    writer = csv.writer(file)
    writer.writerow(map(guard, (*REJECTS_COLUMNS, *header)))
    return lambda verdict, row: writer.writerow(map(guard, (*verdict, *row.cells)))


def _object_writer(file: TextIO) -> _Writer:
    """The object's own text is kept, since parsing it and writing it again could alter a number."""

    def write(verdict: tuple[str, str, str], row: SourceRow) -> None:
        rest = row.cells[0].strip().removeprefix("{").lstrip()
        file.write(f'{{"migrate_reasons": {json.dumps(verdict[1])}{"" if rest == "}" else ", "}{rest}\n')

    return write
