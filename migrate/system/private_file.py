"""Writes files that only their owner can read, since reports hold customers' details."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from migrate.model.errors import InputError

STDOUT = "-"


def check_writable(path: str | None, keep: Iterable[str | Path] = ()) -> None:
    """Called before the work, so that a mistyped path costs nothing. `keep` are files that it must not replace."""
    if path is None or path == STDOUT:
        return
    real = Path(path).resolve()
    if any(real == Path(other).resolve() for other in keep):
        raise InputError(f"Writing to {path} would replace a file that this command reads. Choose another name.")
    if real.is_dir() or not os.access(real if real.exists() else real.parent, os.W_OK):
        raise InputError(f"{path} cannot be written. Check that its folder exists and is yours.")


@contextmanager
def private_file(path: str, encoding: str = "utf-8") -> Iterator[TextIO]:
    """Opens `path` for writing, or standard output for "-". A failure to write becomes an `InputError`."""
    if path == STDOUT:
        yield sys.stdout
        return
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600)
        with os.fdopen(descriptor, "w", encoding=encoding, errors="backslashreplace", newline="") as file:
            yield file
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
