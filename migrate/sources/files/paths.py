"""Expands the FILE... arguments, which may be folders and wildcards, into the files to read."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePath
from typing import NamedTuple

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import SAVE_FROM_NUMBERS

# What macOS, Windows, Excel and LibreOffice leave beside an export, and this tool's own mappings and ledger.
_CLUTTER = re.compile(
    r"\.DS_Store|\._.*|__MACOSX|Thumbs\.db|desktop\.ini|~\$.*|\.~lock\..*|.*\.toml|state\.db([.-].*)?", re.IGNORECASE
)
_OWN_REPORT = re.compile(rb'\{"id": ?"[^\n]*?", ?"outcome": ?"')


class InputPath(NamedTuple):
    path: str
    named: bool  # typed by the user, as opposed to found in a folder


def files_named(arguments: Iterable[str]) -> list[str]:
    """Every path that the arguments name or expand to. No output may replace one of them."""
    given = list(arguments)
    return [*given, *(each.path for each in expand(given))]


def expand(arguments: Iterable[str]) -> list[InputPath]:
    """The files in the order given, each once, without clutter. A path that does not exist is left to its reader."""
    unique: dict[str, InputPath] = {}
    for argument in arguments:
        for match in _matches(argument):
            for each in _files_at(match):
                unique.setdefault(os.path.realpath(each.path), each)
    return list(unique.values())


def is_hidden_or_clutter(relative_path: str) -> bool:
    return any(part.startswith(".") or _CLUTTER.fullmatch(part) for part in PurePath(relative_path).parts)


def _matches(argument: str) -> list[str]:
    """Windows shells, quotes and the Python API all leave a wildcard unexpanded."""
    if os.path.lexists(argument) or not re.search(r"[*?\[]", argument):
        return [argument]
    matches = sorted(glob.glob(os.path.expanduser(argument), recursive=True))  # noqa: PTH111, PTH207
    if not matches:
        raise InputError(f"No file matches {argument}; check the path.")
    return matches


def _files_at(path: str) -> Iterator[InputPath]:
    if _CLUTTER.fullmatch(PurePath(path).name):
        return
    if path == "-" or not os.path.isdir(path):  # noqa: PTH112
        yield InputPath(path, named=True)
        return
    for count, file in enumerate(_walk(Path(path)), 1):
        if count > size_limits.FILES:
            raise InputError(f"{path} holds more than {size_limits.FILES} files; give the export's own folder.")
        yield InputPath(str(file), named=False)


def _walk(folder: Path) -> Iterator[Path]:
    if folder.suffix == ".numbers":
        raise InputError(f"{folder} {SAVE_FROM_NUMBERS}")
    try:
        entries = sorted(entry for entry in folder.iterdir() if not is_hidden_or_clutter(entry.name))
        for entry in entries:
            if entry.is_dir():
                yield from _walk(entry)
            elif (entry.is_file() or not entry.exists()) and not _is_own_report(entry):
                yield entry
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}; check the path.") from None


def _is_own_report(file: Path) -> bool:
    """An earlier --report in the export's folder is no input, so the same command can write it again."""
    with suppress(OSError), file.open("rb") as stream:
        return bool(_OWN_REPORT.match(stream.read(1024)))
    return False
