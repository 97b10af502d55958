"""How fast calls start, and how many are in flight."""

import threading
import time
from collections import defaultdict
from math import exp, log, sqrt
from statistics import fmean

MOST_IN_FLIGHT = 96
_FIRST_WIDTH = 2
# UniBee counts in fixed one-second windows, and calls sent evenly arrive unevenly.
_HEADROOM = 0.985
_CATCH_UP_S = 0.02
# Latency as a multiple of the best seen: below the first the server has room, above the second calls are queueing.
_ROOMY, _CROWDED = 1.3, 1.5


class Throttle:
    """Spaces calls at a rate that yields to refusals, and finds from latency how many should be in flight.

    A distant, large server needs many calls in flight to reach its limit, while a small one gets slower when pushed.
    """

    def __init__(self, rate: float) -> None:
        self._lock = threading.Lock()
        self.rate = rate
        self.width = _FIRST_WIDTH
        self._share = 1.0
        self._next_start = 0.0
        self._slowed_at = 0.0
        self._latencies = _Latencies()
        self._waited = 0.0
        self._doubling = True

    def take_turn(self) -> None:
        with self._lock:
            now = time.monotonic()
            start = max(self._next_start, now - _CATCH_UP_S)
            self._next_start = start + 1 / (self.rate * self._share * _HEADROOM)
            self._waited += max(0, start - now)
        if start > now:
            time.sleep(start - now)

    def refused(self, retry_after: float) -> None:
        """The limit is shared with the merchant's live traffic, so a refusal means that they are being refused too."""
        with self._lock:
            now = time.monotonic()
            self._next_start = max(self._next_start, now + retry_after)
            if now - self._slowed_at > 1:
                self._slowed_at, self._share = now, max(self._share * 0.8, min(1, 1 / self.rate))

    def answered(self, route: str, latency: float) -> None:
        with self._lock:
            self._share = min(1, self._share + 0.02 / self.rate)
            self._latencies.add(route, latency)
            if self._latencies.count >= max(self.width, 4 if self._doubling else 12):
                self._adjust_width()

    def _adjust_width(self) -> None:
        held_by_rate = self._waited > self._latencies.seconds / 4
        # Only with the fewest in flight is a slower pace the server's own. Forgotten at any other time, the best
        # would creep up to the latency that we cause.
        slowdown, doubt = self._latencies.slowdown(forgetting=1.1 if self.width <= _FIRST_WIDTH else 1)
        self._waited = 0.0
        if slowdown / doubt > _CROWDED:
            self.width, self._doubling = max(_FIRST_WIDTH, self.width * 7 // 8), False
        elif slowdown > _ROOMY:
            self._doubling = False
        elif not held_by_rate:
            self.width = min(MOST_IN_FLIGHT, self.width * 2 if self._doubling else self.width + 1 + self.width // 8)


class _Latencies:
    """Compares recent calls with the best seen on the same routes. In logarithms, where one slow call counts little."""

    def __init__(self) -> None:
        self.count, self.seconds = 0, 0.0
        self._recent: dict[str, list[float]] = defaultdict(list)
        self._best: dict[str, float] = {}

    def add(self, route: str, latency: float) -> None:
        self._recent[route].append(log(max(latency, 1e-4)))
        self.count += 1
        self.seconds += latency

    def slowdown(self, forgetting: float) -> tuple[float, float]:
        """Since the last time: latency as a multiple of the best, and the factor that chance may account for."""
        means = {route: fmean(logs) for route, logs in self._recent.items()}
        squares = sum((each - means[route]) ** 2 for route, logs in self._recent.items() for each in logs)
        spread = sqrt(squares / max(1, self.count - len(means)))
        excess = 0.0
        for route, logs in self._recent.items():
            # A lucky few must not pass for the server's pace, or every later call would look slow.
            surely = means[route] + spread / sqrt(len(logs))
            self._best[route] = min(surely, self._best.get(route, surely) + log(forgetting))
            excess += (means[route] - self._best[route]) * len(logs)
        found = exp(excess / self.count), exp(spread / sqrt(self.count))
        self._recent.clear()
        self.count, self.seconds = 0, 0.0
        return found
