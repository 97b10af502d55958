"""Limits how many calls to UniBee start each second, and how many are in flight."""

import threading
import time

from migrate.unibee.concurrency_limit import ConcurrencyLimit

# UniBee counts in fixed one-second windows, and calls sent evenly arrive unevenly.
_HEADROOM = 0.985
_CATCH_UP_S = 0.02


class Throttle:
    """Spaces calls evenly, slows down when UniBee refuses them, and holds the concurrency limit. Thread-safe."""

    def __init__(self, rate: float) -> None:
        self._lock = threading.Lock()
        self.rate = rate
        self._limit = ConcurrencyLimit()
        self._share = 1.0
        self._next_start = 0.0
        self._slowed_at = 0.0

    @property
    def concurrency(self) -> int:
        """How many calls may be in flight now."""
        return self._limit.current

    def start_over(self) -> None:
        """Goes back to the lowest concurrency, before calls of a kind that the server may bear fewer of."""
        with self._lock:
            self._limit.start_over()

    def take_turn(self) -> None:
        """Sleeps until the next call may start."""
        with self._lock:
            now = time.monotonic()
            start = max(self._next_start, now - _CATCH_UP_S)
            self._next_start = start + 1 / (self.rate * self._share * _HEADROOM)
            self._limit.waited(max(0, start - now))
        if start > now:
            time.sleep(start - now)

    def refused(self, retry_after: float) -> None:
        """Slows down after a refusal for rate, since the merchant's live traffic is then being refused too."""
        with self._lock:
            now = time.monotonic()
            self._next_start = max(self._next_start, now + retry_after)
            if now - self._slowed_at > 1:
                self._slowed_at, self._share = now, max(self._share * 0.8, min(1, 1 / self.rate))

    def answered(self, kind: str, latency: float) -> None:
        """Records a successful call. Calls of one `kind` should cost the server about the same."""
        with self._lock:
            self._share = min(1, self._share + 0.02 / self.rate)
            self._limit.answered(kind, latency)

    def failed(self) -> None:
        with self._lock:
            self._limit.failed()
