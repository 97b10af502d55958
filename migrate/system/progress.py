"""The interface through which a long job reports its progress and is asked to stop. This base shows nothing."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    def __init__(self) -> None:
        self.stop = threading.Event()  # once set, calls in flight finish and no more rows start

    @contextmanager
    def phase(self, title: str, total: int | None = None, *, sending: bool = False) -> Iterator[Callable[[int], None]]:
        """Gives a function to call, from any thread, with the number of further items done."""
        yield lambda count: None

    def note(self, message: str) -> None:
        pass
