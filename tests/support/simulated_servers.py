"""Imagined servers on an imagined clock, to try the number of calls in flight on in moments."""

import heapq
from itertools import count
from math import inf

from migrate.unibee.concurrency_limit import ConcurrencyLimit


def limits_against(latency_at, *, calls=3000, limit=None, kinds=("import", "card"), slots=inf, failures=None):
    """The limit after each call. `latency_at` is given the calls in flight, and returns None for a quick failure.

    A call beyond the server's `slots` fails too. `failures` collects the times at which any did.
    """
    limit, limits, flying, numbers, now = limit or ConcurrencyLimit(), [], [], count(), 0.0
    served = 0
    for _ in range(calls):
        while len(flying) < limit.current:
            latency = latency_at(served + 1) if served < slots else None
            served += latency is not None
            heapq.heappush(flying, (now + (latency or 0.01), next(numbers), latency))
        now, number, latency = heapq.heappop(flying)
        if latency is None:
            limit.failed()
            if failures is not None:
                failures.append(now)
        else:
            served -= 1
            limit.answered(kinds[number % len(kinds)], latency)
        limits.append(limit.current)
    return limits
