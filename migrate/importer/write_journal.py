"""Sends a write with its intent recorded before and its outcome after, and keeps track of writes in doubt."""

import time
from collections.abc import Collection

from migrate.ledger.entries import Attempt, AttemptResult
from migrate.ledger.ledger import Ledger
from migrate.steps import HANDLERS
from migrate.unibee.client import UniBee
from migrate.unibee.connection import GivenUp
from migrate.unibee.replies import CallError, Faulted, Lost, Refused, Reply, TimedOut
from migrate.unibee.writes import Write

_RESULTS = (
    (TimedOut, AttemptResult.TIMED_OUT),
    (Lost, AttemptResult.LOST),
    (Faulted, AttemptResult.FAULTED),
    (Refused, AttemptResult.REFUSED),
)
_HARMLESS_TWICE = {step for step, handler in HANDLERS.items() if handler.safe_to_repeat}


class WriteJournal:
    """One subscription's writes."""

    def __init__(self, unibee: UniBee, ledger: Ledger, subscription_id: str, settle_s: float) -> None:
        self._unibee, self._ledger, self._id, self._settle_s = unibee, ledger, subscription_id, settle_s
        self.doubts: dict[Attempt, float] = {}  # each with the time until which it may land
        self.gave_up = False  # a write that never showed was sent again, so it may yet be there twice

    def recall(self) -> None:
        """Loads from the ledger the writes whose outcome was never learnt.

        The wait starts now: a write can leave long after its intent is recorded, and hang for long before it fails.
        """
        self.doubts = {
            doubt: self.doubts.get(doubt, time.monotonic() + self._patience(doubt))
            for doubt in self._ledger.attempts(self._id, in_doubt=True)
        }

    def send(self, step: str, write: Write, *, begins: bool = False, creates: bool = False) -> Reply:
        attempt_id = self._ledger.intend(self._id, step, write.route, begins=begins, creates=creates)
        try:
            reply = self._unibee.send(write)
        except (CallError, GivenUp) as failure:
            error = failure.last if isinstance(failure, GivenUp) else failure
            result = next((result for kind, result in _RESULTS if isinstance(error, kind)), AttemptResult.NOT_SENT)
            self._ledger.conclude(attempt_id, result, str(error), error.request_id)
            if isinstance(error, Lost):
                self.recall()
            raise
        self._ledger.conclude(attempt_id, AttemptResult.OK, "", reply.request_id)
        return reply

    def has_succeeded(self, step: str) -> bool:
        """Whether any run has sent this step for the subscription and seen it succeed."""
        succeeded = (AttemptResult.OK, AttemptResult.LANDED)
        return any(each.step == step and each.result in succeeded for each in self._ledger.attempts(self._id))

    def wait_needed(self, undone_steps: Collection[str]) -> float:
        """Seconds for which a write in doubt may still land. Sending it again before then could apply it twice."""
        longest, open_doubts = 0.0, {}
        for doubt, until in self.doubts.items():
            left = until - time.monotonic()
            if doubt.step not in undone_steps:
                self._ledger.conclude(doubt.id, AttemptResult.LANDED)
            elif left > 0:
                longest = max(longest, left)
                open_doubts[doubt] = until
            else:
                self._ledger.conclude(doubt.id, AttemptResult.GIVEN_UP)
                self.gave_up |= doubt.step not in _HARMLESS_TWICE
        self.doubts = open_doubts
        return longest

    def _patience(self, doubt: Attempt) -> float:
        if doubt.step in _HARMLESS_TWICE:
            return 0
        timeout = self._unibee.connection.timeout
        return max(timeout, self._settle_s) if doubt.result == AttemptResult.TIMED_OUT else self._settle_s
