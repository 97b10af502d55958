"""Adapts the number of calls in flight to what the server can take, from their latency and their failures."""

from collections import defaultdict
from math import exp, inf, log, sqrt
from statistics import fmean

FEWEST_IN_FLIGHT, MOST_IN_FLIGHT = 2, 96
# Latency as a multiple of the best seen: below the first the server has room, above the second calls are queueing.
_GROW_BELOW, _SHRINK_ABOVE = 1.3, 1.5
# A share of about the last 32 calls, or of as many as are in flight. Faults that strike by chance stay well under it.
_FAILURE_SHARE, _RECENT_CALLS = 0.2, 32
# Each try at more connections than a proxy allows loses some writes, and each of those then waits for --settle.
_PAUSE_WINDOWS = 60


class ConcurrencyLimit:
    """`current` is the number of calls allowed in flight. It is adjusted after each window of answers.

    A distant, large server needs many calls in flight to reach its rate limit, while a small one gets slower when
    pushed. Not thread-safe: the throttle holds its lock around each method.
    """

    def __init__(self) -> None:
        self._latencies = _Latencies()
        self.start_over()

    def start_over(self) -> None:
        self.current, self._doubling = FEWEST_IN_FLIGHT, True
        self._waited, self._stale = 0.0, 0
        self._failures = _Failures()
        self._latencies.clear()

    def waited(self, seconds: float) -> None:
        """Records time spent waiting for the rate limit, which more calls in flight would not shorten."""
        self._waited += seconds

    def answered(self, kind: str, latency: float) -> None:
        if self._is_stale():
            return
        self._failures.add(self.current, failed=False)
        self._latencies.add(kind, latency)
        if self._latencies.count >= max(self.current, 4 if self._doubling else 12):
            self._adjust()

    def failed(self) -> None:
        if self._is_stale():
            return
        self._failures.add(self.current, failed=True)
        if self._failures.share < _FAILURE_SHARE:
            return
        if self.current == FEWEST_IN_FLIGHT:  # an outage, since so few calls cannot be the cause
            self.start_over()
        else:
            self._failures.reached_at(self.current)
            self._shrink(0.75)

    def _is_stale(self) -> bool:
        """True for a call that was in flight when the limit last changed, and so says nothing about the new one."""
        stale, self._stale = self._stale > 0, max(0, self._stale - 1)
        return stale

    def _adjust(self) -> None:
        # The server's unloaded latency can be measured only at the lowest limit.
        if self.current == FEWEST_IN_FLIGHT:
            self._latencies.relearn()
        elif self._latencies.mostly_new():
            self._latencies.relearn()
            self._change_to(FEWEST_IN_FLIGHT)
            self._doubling = True
            return
        held_by_rate = self._waited > self._latencies.seconds / 4
        slowdown, noise = self._latencies.slowdown(at_fewest=self.current == FEWEST_IN_FLIGHT)
        self._waited = 0.0
        self._latencies.clear()
        self._failures.end_window()
        self._doubling &= slowdown <= _GROW_BELOW
        if slowdown / noise > _SHRINK_ABOVE:
            self._shrink(max(0.5, _GROW_BELOW * noise / slowdown))
        elif not (held_by_rate or self._failures.pause_left):
            self._change_to(self.current + self._step(slowdown))

    def _step(self, slowdown: float) -> int:
        if slowdown <= _GROW_BELOW:
            return self.current if self._doubling else 1 + self.current // 8
        # One more call shows whether calls are queueing. At the lowest limit they are not: the baseline is too low.
        return 1 if self.current > FEWEST_IN_FLIGHT else 0

    def _shrink(self, factor: float) -> None:
        self._change_to(int(self.current * factor))
        self._doubling = False

    def _change_to(self, wanted: int) -> None:
        if (limit := max(FEWEST_IN_FLIGHT, min(MOST_IN_FLIGHT, wanted))) != self.current:
            self._stale, self.current, self._waited = self.current, limit, 0.0
            self._latencies.clear()


class _Failures:
    """The share of recent calls that failed. Failing twice at one limit means a cap on connections: growth pauses."""

    def __init__(self) -> None:
        self.share, self.pause_left = 0.0, 0
        self._failed_at, self._recovered = 0, False

    def add(self, limit: int, *, failed: bool) -> None:
        self.share += (failed - self.share) / max(_RECENT_CALLS, limit)

    def reached_at(self, limit: int) -> None:
        self.pause_left = _PAUSE_WINDOWS if self._recovered and limit <= 1.25 * self._failed_at else 0
        self.share, self._failed_at, self._recovered = 0.0, limit, False

    def end_window(self) -> None:
        self.pause_left, self._recovered = max(0, self.pause_left - 1), True


class _Latencies:
    """Compares a window's latencies with the best seen for each kind of call. Logarithms damp one slow call."""

    def __init__(self) -> None:
        self._best: dict[str, float] = {}
        self._learnt: set[str] = set()
        self.clear()

    def clear(self) -> None:
        self.count, self.seconds, self._new_seconds = 0, 0.0, 0.0
        self._window: dict[str, list[float]] = defaultdict(list)

    def add(self, kind: str, latency: float) -> None:
        self._window[kind].append(log(max(latency, 1e-4)))
        self.count += 1
        self.seconds += latency
        self._new_seconds += 0 if kind in self._learnt else latency

    def mostly_new(self) -> bool:
        return self._new_seconds > self.seconds / 2

    def relearn(self) -> None:
        """Marks the window's kinds of call as measured, and lets their best latency rise, since a server varies."""
        self._learnt.update(self._window)
        for kind in self._window.keys() & self._best.keys():
            self._best[kind] += log(1.1)

    def slowdown(self, *, at_fewest: bool) -> tuple[float, float]:
        """Latency as a multiple of the best, and the factor that chance may account for."""
        means = {kind: fmean(logs) for kind, logs in self._window.items()}
        squares = sum((each - means[kind]) ** 2 for kind, logs in self._window.items() for each in logs)
        spread = sqrt(squares / max(1, self.count - len(means)))
        taken = needed = 0.0
        for kind, logs in self._window.items():
            # The margin keeps a few fast calls from setting a best against which every later call would look slow. It
            # is doubled for an established best, since some of many windows are fast by chance.
            margin = (1 if at_fewest or kind not in self._best else 2) * spread / sqrt(len(logs))
            self._best[kind] = min(self._best.get(kind, inf), means[kind] + margin)
            taken += exp(means[kind]) * len(logs)
            needed += exp(self._best[kind]) * len(logs)
        return taken / needed, exp(spread / sqrt(self.count))
