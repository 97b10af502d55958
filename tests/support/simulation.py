"""Imagined servers on an imagined clock, to try the number of calls in flight on in moments."""

import heapq
from itertools import count
from math import inf

from migrate.unibee.concurrency_limit import ConcurrencyLimit


def widths_against(latency_at, *, calls=3000, width=None, kinds=("import", "card"), slots=inf, failures=None):
    """The width after each call. `latency_at` is given the calls in flight, and returns None for a quick failure.

    A call beyond the server's `slots` fails too. `failures` collects the times at which any did.
    """
    width, widths, flying, numbers, now = width or ConcurrencyLimit(), [], [], count(), 0.0
    for _ in range(calls):
        while len(flying) < width.now:
            served = sum(latency is not None for *_, latency in flying)
            latency = latency_at(served + 1) if served < slots else None
            heapq.heappush(flying, (now + (latency or 0.01), next(numbers), latency))
        now, number, latency = heapq.heappop(flying)
        if latency is None:
            width.failed()
            if failures is not None:
                failures.append(now)
        else:
            width.answered(kinds[number % len(kinds)], latency)
        widths.append(width.now)
    return widths
