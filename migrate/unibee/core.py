"""Keeps the threads that make calls on one processor core, where the system allows it.

Python runs one thread at a time whatever the number of cores, and handing over between cores adds up to a third to the
processor time of a call.
"""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PROCESSOR = 36  # among the fields of /proc's stat file that follow the command's name


class Core:
    """The one that the system has chosen for the calling thread."""

    def __init__(self) -> None:
        self._cores: set[int] = set()
        with suppress(OSError, ValueError, IndexError):
            self._cores = {int(Path("/proc/thread-self/stat").read_bytes().rpartition(b")")[2].split()[_PROCESSOR])}

    def join(self) -> None:
        """Moves the calling thread, and no other."""
        _confine(self._cores)

    @contextmanager
    def joined(self) -> Iterator[None]:
        before = _confine(self._cores)
        try:
            yield
        finally:
            _confine(before)


def _confine(cores: set[int]) -> set[int]:
    """Returns the cores that the thread had before."""
    if sys.platform == "linux" and cores:
        with suppress(OSError):
            before = os.sched_getaffinity(0)
            os.sched_setaffinity(0, cores)
            return before
    return set()
