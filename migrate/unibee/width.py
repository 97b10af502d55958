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


class Width:
    """A distant, large server needs many calls in flight to reach its limit, while a small one gets slower when pushed.

    It is judged once for each window of answers. The caller holds the lock.
    """

    def __init__(self) -> None:
        self.now = FEWEST_IN_FLIGHT
        self._latencies = _Latencies()
        self.start_over()

    def start_over(self) -> None:
        self.now, self._doubling = FEWEST_IN_FLIGHT, True
        self._waited, self._failing, self._resting, self._stale = 0.0, 0.0, 0, 0
        self._latencies.clear()

    def waited(self, seconds: float) -> None:
        """For a turn under the rate, which more calls in flight would not shorten."""
        self._waited += seconds

    def answered(self, kind: str, latency: float) -> None:
        if self._counts(failed=False):
            self._latencies.add(kind, latency)
            if self._latencies.count >= max(self.now, 4 if self._doubling else 12):
                self._judge_window()

    def failed(self) -> None:
        if not self._counts(failed=True) or self._failing < _FAILING:
            return
        if self.now == FEWEST_IN_FLIGHT:  # so it is an outage, and none of our doing
            self.start_over()
        else:
            self._shrink(0.75)
            self._failing, self._resting = 0.0, _REST_WINDOWS

    def _counts(self, *, failed: bool) -> bool:
        """Calls that were under way at the last change say nothing about it."""
        if self._stale:
            self._stale -= 1
            return False
        self._failing += (failed - self._failing) / max(_RECENT_CALLS, self.now)
        return True

    def _judge_window(self) -> None:
        if self.now == FEWEST_IN_FLIGHT:
            # Only here is the pace the server's own. Learnt at any other time, it would be a latency that we cause.
            self._latencies.learn()
        elif self._latencies.mostly_new():
            self._change_to(FEWEST_IN_FLIGHT)
            self._doubling = True
            return
        held_by_rate = self._waited > self._latencies.seconds / 4
        slowdown, doubt = self._latencies.slowdown()
        self._waited, self._resting = 0.0, max(0, self._resting - 1)
        self._latencies.clear()
        if slowdown / doubt > _CROWDED:
            self._shrink(max(0.5, _ROOMY * doubt / slowdown))
        elif slowdown > _ROOMY:
            self._doubling = False
        elif not (held_by_rate or self._resting):
            self._change_to(self.now * 2 if self._doubling else self.now + 1 + self.now // 8)

    def _shrink(self, factor: float) -> None:
        self._change_to(int(self.now * factor))
        self._doubling = False

    def _change_to(self, wanted: int) -> None:
        if (width := max(FEWEST_IN_FLIGHT, min(MOST_IN_FLIGHT, wanted))) != self.now:
            self._stale, self.now, self._waited = self.now, width, 0.0
            self._latencies.clear()


class _Latencies:
    """Compares a window's calls with the best of their kinds. In logarithms, where one slow call counts little."""

    def __init__(self) -> None:
        self._best: dict[str, float] = {}
        self.clear()

    def clear(self) -> None:
        self.count, self.seconds = 0, 0.0
        self._window: dict[str, list[float]] = defaultdict(list)

    def add(self, kind: str, latency: float) -> None:
        self._window[kind].append(log(max(latency, 1e-4)))
        self.count += 1
        self.seconds += latency

    def mostly_new(self) -> bool:
        return 2 * sum(len(logs) for kind, logs in self._window.items() if kind not in self._best) > self.count

    def learn(self) -> None:
        """Takes in new kinds, and lets the best of the others rise a little, since a server's own pace changes."""
        for kind in self._window:
            self._best[kind] = self._best.get(kind, inf) + log(1.1)

    def slowdown(self) -> tuple[float, float]:
        """Latency as a multiple of the best, and the factor that chance may account for."""
        known = {kind: logs for kind, logs in self._window.items() if kind in self._best}
        count = sum(map(len, known.values()))
        means = {kind: fmean(logs) for kind, logs in known.items()}
        squares = sum((each - means[kind]) ** 2 for kind, logs in known.items() for each in logs)
        spread = sqrt(squares / max(1, count - len(means)))
        excess = 0.0
        for kind, logs in known.items():
            # A lucky few must not pass for the server's pace, or every later call would look slow.
            self._best[kind] = min(self._best[kind], means[kind] + spread / sqrt(len(logs)))
            excess += (means[kind] - self._best[kind]) * len(logs)
        return exp(excess / count), exp(spread / sqrt(count))
