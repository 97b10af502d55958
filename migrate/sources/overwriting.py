"""Keeps a command that writes to a PATH from replacing an export or a ledger, which may be the only copy."""

import re
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from migrate.model.errors import InputError
from migrate.sources.detect import built_in_for
from migrate.sources.files import Inputs

_DATABASE = "SQLite format 3\0"
_SIDE_FILE_SUFFIX = re.compile(r"(-wal|-shm|\.lock)$")  # after a kill, the latest writes are only in the -wal file


def check_replaceable(path: str | Path, read_before: Iterable[str] = (), own_openings: tuple[str, ...] = ()) -> None:
    """Raises for any ledger, a file that was read before, and one that a built-in source reads.

    A file that begins with one of `own_openings` was written by the same command, and may be replaced.
    """
    file = Path(path)
    if str(path) == "-":
        return
    owner = Path(_SIDE_FILE_SUFFIX.sub("", str(path)))
    if any(_opening(each).startswith(_DATABASE) for each in (file, owner)):
        raise InputError(f"Writing to {path} would replace a ledger or another database. Choose another name.")
    if not file.is_file() or _opening(file).startswith(own_openings):
        return
    if file.resolve() in {Path(name).resolve() for name in read_before} or _is_recognised(file):
        raise InputError(f"Writing to {path} would replace an export. Choose another name.")


def _opening(file: Path) -> str:
    if file.is_file():  # reading a pipe would wait for ever
        with suppress(OSError), file.open(encoding="utf-8", errors="replace") as stream:
            return stream.read(100)
    return ""


def _is_recognised(file: Path) -> bool:
    with suppress(InputError), closing(Inputs([str(file)])) as inputs:
        return any(map(built_in_for, inputs.files))
    return False
