"""Picks the rows that `--limit` would send, so that a dry run can name them."""

import heapq

from migrate.model.decisions import Decision, Outcome


class TrialBatch:
    """Keeps the ready rows in the order of the ledger's queue: those already begun, then by soonest renewal."""

    def __init__(self, limit: int) -> None:
        self._limit = limit
        self._last_first: list[tuple[tuple[bool, float, int], str]] = []

    def add(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            sub, spec = decision.subscription, decision.spec
            if spec and decision.outcome == Outcome.READY:
                begun = decision.earlier is not None and not decision.earlier.undone
                rank = (begun, -spec.renews_at.timestamp(), -sub.position)
                keep = heapq.heappush if len(self._last_first) < self._limit else heapq.heappushpop
                keep(self._last_first, (rank, sub.id))

    @property
    def ids(self) -> list[str]:
        return [row[1] for row in sorted(self._last_first, reverse=True)]
