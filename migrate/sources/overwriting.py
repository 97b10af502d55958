"""Keeps a command that writes to a PATH from replacing an export, which may be the only copy of that day's data."""

from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from migrate.model.errors import InputError
from migrate.sources.detect import built_in_for
from migrate.sources.files import Inputs


def check_not_an_export(read_before: Iterable[str], own_openings: tuple[str, ...], path: str) -> None:
    """Raises for a file that was read before, or that a built-in source reads, unless the command itself wrote it."""
    if path == "-" or not Path(path).is_file() or _opening(path).startswith(own_openings):
        return
    if Path(path).resolve() in {Path(name).resolve() for name in read_before} or _is_recognised(path):
        raise InputError(f"Writing to {path} would replace an export. Choose another name.")


def _opening(path: str) -> str:
    with suppress(OSError), Path(path).open(encoding="utf-8", errors="replace") as file:
        return file.read(100)
    return ""


def _is_recognised(path: str) -> bool:
    with suppress(InputError), closing(Inputs([path])) as inputs:
        return any(map(built_in_for, inputs.files))
    return False
