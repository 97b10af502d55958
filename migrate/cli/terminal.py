"""Asks for confirmation before a write, shows progress, and handles Ctrl-C."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

import click

from migrate.cli.screen import Screen
from migrate.model.errors import INTERRUPTED, InputError
from migrate.system.progress import Progress

_LOG_EVERY_S = 10
_ENOUGH_TO_GUESS = 200


def ask(question: str, *, yes: bool) -> None:
    """Returns only if the answer is yes."""
    if yes:
        return
    if not sys.stdin.isatty():
        raise InputError("Nothing was sent: there is no terminal to ask on. Add --yes to go ahead.")
    Screen(err=True).say(question, bold=True)
    if not click.confirm("Go ahead?", err=True):
        Screen(err=True).say("Nothing was sent.")
        raise click.exceptions.Exit(2)


class TerminalProgress(Progress):
    """A progress bar on a terminal, and a line now and then in a log."""

    def note(self, message: str) -> None:
        Screen(err=True).say(message)

    @contextmanager
    def phase(self, title: str, total: int | None = None, *, sending: bool = False) -> Iterator[Callable[[int], None]]:
        with ExitStack() as stack:
            if sending and threading.current_thread() is threading.main_thread():
                stack.callback(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, self._interrupt))
            yield stack.enter_context(_bar(title, total)) if sys.stderr.isatty() else _Log(title, total).advance

    def _interrupt(self, *_: object) -> None:
        if self.stop.is_set():
            # Every write is in the ledger before it is sent, so there is nothing to save.
            os.write(2, b"\x1b[?25h" * os.isatty(2) + b"\nStopped. Run it again to finish what was under way.\n")
            os._exit(INTERRUPTED)
        self.stop.set()
        os.write(2, b"\nFinishing the subscriptions under way. Press Ctrl-C again to stop at once.\n")


def _time_left(done: int, total: int | None, elapsed_s: float) -> str:
    """Empty at first: sending starts slowly and its first rows end together, so an early guess is far too long."""
    if not total or done < min(total / 10, _ENOUGH_TO_GUESS):
        return ""
    left_s = max(0, total - done) * elapsed_s / done
    return f"about {round(left_s / 60):,} min left" if left_s >= 60 else "under a minute left"


@contextmanager
def _bar(title: str, total: int | None) -> Iterator[Callable[[int], None]]:
    from rich import progress  # slow to load, and only a terminal needs it
    from rich.console import Console

    class TimeLeft(progress.ProgressColumn):
        def render(self, task: progress.Task) -> str:
            return _time_left(int(task.completed), total, task.elapsed or 0)

    done = "{task.completed:,}" + (f" of {total:,}" if total else "")
    columns = (title, progress.BarColumn(20), done, TimeLeft())
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False, refresh_per_second=4
    ) as bar:
        task = bar.add_task(title, total=total)
        yield lambda count: bar.advance(task, count)


class _Log:
    def __init__(self, title: str, total: int | None) -> None:
        self._title, self._total, self._done = title, total, 0
        self._began = self._last_at = time.monotonic()
        self._lock = threading.Lock()

    def advance(self, count: int) -> None:
        with self._lock:
            self._done += count
            now = time.monotonic()
            if now - self._last_at < _LOG_EVERY_S:
                return
            self._last_at = now
            line = f"{self._title}: {self._done:,}" + (f" of {self._total:,}" if self._total else "")
            left = _time_left(self._done, self._total, now - self._began)
            click.echo(f"{line}, {left}" if left else line, err=True)
