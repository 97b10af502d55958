"""How many calls are in flight: as many as the server bears, found from their latency and their failures."""

from collections import defaultdict
from math import exp, inf, log, sqrt
from statistics import fmean

FEWEST_IN_FLIGHT, MOST_IN_FLIGHT = 2, 96
# Latency as a multiple of the best seen: below the first the server has room, above the second calls are queueing.
_ROOMY, _CROWDED = 1.3, 1.5
# A share of about the last 32 calls, or of as many as are in flight. Faults that strike by chance stay well under it.
_FAILING, _RECENT_CALLS = 0.2, 32
# Every try at more calls than a gateway takes loses some writes, each of which must then wait for --settle.
_REST_WINDOWS = 60


class ConcurrencyLimit:
    """A distant, large server needs many calls in flight to reach its limit, while a small one gets slower when pushed.

    It is judged once for each window of answers. The caller holds the lock.
    """

    def __init__(self) -> None:
        self._latencies = _Latencies()
        self.start_over()

    def start_over(self) -> None:
        self.now, self._doubling = FEWEST_IN_FLIGHT, True
        self._waited, self._stale = 0.0, 0
        self._failures = _Failures()
        self._latencies.clear()

    def waited(self, seconds: float) -> None:
        """For a turn under the rate, which more calls in flight would not shorten."""
        self._waited += seconds

    def answered(self, kind: str, latency: float) -> None:
        if self._is_stale():
            return
        self._failures.add(self.now, failed=False)
        self._latencies.add(kind, latency)
        if self._latencies.count >= max(self.now, 4 if self._doubling else 12):
            self._judge_window()

    def failed(self) -> None:
        if self._is_stale():
            return
        self._failures.add(self.now, failed=True)
        if self._failures.share < _FAILING:
            return
        if self.now == FEWEST_IN_FLIGHT:  # so it is an outage, and none of our doing
            self.start_over()
        else:
            self._failures.blame(self.now)
            self._shrink(0.75)

    def _is_stale(self) -> bool:
        """Calls that were under way at the last change say nothing about it."""
        stale, self._stale = self._stale > 0, max(0, self._stale - 1)
        return stale

    def _judge_window(self) -> None:
        # Only with the fewest in flight is the pace the server's own, and not a latency that we cause.
        if self.now == FEWEST_IN_FLIGHT:
            self._latencies.learn_anew()
        elif self._latencies.mostly_new():
            self._latencies.learn_anew()
            self._change_to(FEWEST_IN_FLIGHT)
            self._doubling = True
            return
        held_by_rate = self._waited > self._latencies.seconds / 4
        slowdown, doubt = self._latencies.slowdown(at_fewest=self.now == FEWEST_IN_FLIGHT)
        self._waited = 0.0
        self._latencies.clear()
        self._failures.end_window()
        self._doubling &= slowdown <= _ROOMY
        if slowdown / doubt > _CROWDED:
            self._shrink(max(0.5, _ROOMY * doubt / slowdown))
        elif not (held_by_rate or self._failures.resting):
            self._change_to(self.now + self._step(slowdown))

    def _step(self, slowdown: float) -> int:
        if slowdown <= _ROOMY:
            return self.now if self._doubling else 1 + self.now // 8
        # One more call shows whether this is a queue. With the fewest it cannot be, and the best has yet to rise.
        return 1 if self.now > FEWEST_IN_FLIGHT else 0

    def _shrink(self, factor: float) -> None:
        self._change_to(int(self.now * factor))
        self._doubling = False

    def _change_to(self, wanted: int) -> None:
        if (width := max(FEWEST_IN_FLIGHT, min(MOST_IN_FLIGHT, wanted))) != self.now:
            self._stale, self.now, self._waited = self.now, width, 0.0
            self._latencies.clear()


class _Failures:
    """Tells a limit on connections, which strikes again at the same width after a recovery, from a passing outage."""

    def __init__(self) -> None:
        self.share, self.resting = 0.0, 0
        self._blamed, self._recovered = 0, False

    def add(self, width: int, *, failed: bool) -> None:
        self.share += (failed - self.share) / max(_RECENT_CALLS, width)

    def blame(self, width: int) -> None:
        self.resting = _REST_WINDOWS if self._recovered and width <= 1.25 * self._blamed else 0
        self.share, self._blamed, self._recovered = 0.0, width, False

    def end_window(self) -> None:
        self.resting, self._recovered = max(0, self.resting - 1), True


class _Latencies:
    """Compares a window's calls with the best of their kinds. In logarithms, where one slow call counts little."""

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

    def learn_anew(self) -> None:
        """The window's kinds are no longer new, and their best may rise a little, since a server's own pace changes."""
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
            # A lucky few must not pass for the server's pace, or every later call would look slow. Over many windows
            # some are very lucky, so a best that stands is harder to beat.
            margin = (1 if at_fewest or kind not in self._best else 2) * spread / sqrt(len(logs))
            self._best[kind] = min(self._best.get(kind, inf), means[kind] + margin)
            taken += exp(means[kind]) * len(logs)
            needed += exp(self._best[kind]) * len(logs)
        return taken / needed, exp(spread / sqrt(self.count))
