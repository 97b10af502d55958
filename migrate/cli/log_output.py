"""The -v and --log options, which send the package's log to standard error and to a private file."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import wraps
from pathlib import Path
from typing import Any, TextIO

import click

from migrate.model.errors import InputError
from migrate.system.private_file import STDOUT, check_writable

_FORMATTER = logging.Formatter("%(asctime)s.%(msecs)03dZ %(message)s", "%Y-%m-%dT%H:%M:%S")
_FORMATTER.converter = time.gmtime
_FIRST_LINE = re.compile(rb"\d{4}-\d\d-\d\dT[\d:.]+Z start ")
_log = logging.getLogger("migrate")


def with_log(command: Callable[..., Any]) -> Callable[..., Any]:
    """Adds the two options to a command, once however often it is applied, and logs while the command runs."""
    if hasattr(command, "has_log"):
        return command

    @click.option("--verbose", "-v", is_flag=True, help="Log each call and each row's progress to standard error.")
    @click.option("--log", metavar="PATH", help="Add the same log to a file. It has no keys or customers' details.")
    @wraps(command)
    def logged(*, verbose: bool, log: str | None, **given: Any) -> Any:
        other_paths = [value for value in given.values() if isinstance(value, str | Path)]
        with _logging_to(verbose, log, other_paths):
            _log.info("start %s", click.get_current_context().command.name)
            return command(**given)

    vars(logged)["has_log"] = True
    return logged


class _LineHandler(logging.Handler):
    """Looks its stream up for each line, since a progress bar replaces standard error while it is shown."""

    def __init__(self, stream: Callable[[], TextIO]) -> None:
        super().__init__()
        self.setFormatter(_FORMATTER)
        self._stream, self._has_failed = stream, False

    def emit(self, record: logging.LogRecord) -> None:
        try:
            print(self.format(record) + "\n", end="", file=self._stream(), flush=True)  # one write, so lines stay whole
        except (OSError, ValueError) as error:  # a full disk or a closed pipe must not stop a migration
            if not self._has_failed:
                self._has_failed = True
                with suppress(OSError):
                    click.echo(f"The log cannot be written ({error}). The command goes on without it.", err=True)


@contextmanager
def _logging_to(verbose: bool, path: str | None, other_paths: Iterable[str | Path]) -> Iterator[None]:
    """The handlers are on the package's logger only: those of httpx and of Stripe's SDK can show whole requests."""
    with ExitStack() as stack:
        handlers = [_LineHandler(lambda: sys.stderr)] if verbose else []
        if path is not None:
            file = stack.enter_context(_log_file(path, other_paths))
            handlers.append(_LineHandler(lambda: file))
        for handler in handlers:
            stack.callback(_log.setLevel, _log.level)
            stack.callback(_log.removeHandler, handler)
            _log.setLevel(logging.INFO)
            _log.addHandler(handler)
        yield


@contextmanager
def _log_file(path: str, other_paths: Iterable[str | Path]) -> Iterator[TextIO]:
    """Opens the file for appending, so that one file can hold the whole migration."""
    if path == STDOUT:
        raise InputError("--log takes a file. Use -v to see the log on standard error.")
    check_writable(path, keep=other_paths)
    try:
        if Path(path).is_file():
            _adopt(Path(path))
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    file = os.fdopen(descriptor, "a", encoding="utf-8", errors="backslashreplace")
    try:
        yield file
    finally:
        with suppress(OSError):
            file.close()


def _adopt(path: Path) -> None:
    """Makes an existing log private. Any other file is refused: appending would damage an export or a ledger."""
    with path.open("rb") as file:
        start = file.read(100)
    if start and not _FIRST_LINE.match(start):
        raise InputError(f"--log: {path} exists and is not a log. Choose another name.")
    path.chmod(0o600)
