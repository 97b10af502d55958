"""The ledger's rows as values: one subscription, and one attempted write."""

from datetime import datetime
from enum import StrEnum
from typing import NamedTuple

from migrate.model.changes import Change
from migrate.model.decisions import Outcome, SentImport, Stage
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import Code
from migrate.model.records import Reason, SourceRow, Subscription


class AttemptResult(StrEnum):
    """What became of one write."""

    SENT = "sent"  # recorded before the call; still so if the process died
    OK = "ok"
    REFUSED = "refused"
    FAULTED = "faulted"
    NOT_SENT = "not sent"
    LOST = "lost"
    TIMED_OUT = "timed out"
    LANDED = "landed"  # the reply was lost, and the write was found afterwards
    GIVEN_UP = "given up"  # the reply was lost, and the write never showed


IN_DOUBT = (AttemptResult.SENT, AttemptResult.LOST, AttemptResult.TIMED_OUT)


class Stop(StrEnum):
    """How far the stop of a subscription's renewals at the source has got."""

    STOPPING = "stopping"
    STOPPED = "stopped"
    RESUMING = "resuming"
    BY_HAND = "by hand"  # the user stopped it, and said so with --expect-stopped


STOP_DONE = frozenset({Stop.STOPPED, Stop.BY_HAND})
STOP_STEP, RESUME_STEP = "stop", "resume"


class Attempt(NamedTuple):
    id: int
    step: str
    route: str
    sent_at: datetime
    result: AttemptResult
    message: str
    request_id: str


class Entry(NamedTuple):
    id: str
    account: str
    position: int
    outcome: Outcome
    stage: Stage
    reasons: tuple[Reason, ...]
    warnings: tuple[Reason, ...]
    subscription: Subscription | None  # as it was sent, or else as it was held
    spec: ImportSpec | None
    earlier: SentImport | None
    rows: tuple[SourceRow, ...]  # as the latest run read them
    unibee_id: str
    created: bool  # by this ledger, rather than adopted
    look_first: bool
    stop: Stop | None
    unibee_customer_id: int | None = None
    changes: tuple[Change, ...] = ()  # at the source, as the latest run saw them, and not carried into UniBee

    @property
    def stripe_id(self) -> str:
        return stripe_id_of(self.subscription) if self.subscription else ""

    @property
    def may_be_taken_over(self) -> bool:
        """A new ledger adopts only what still runs at the source on UniBee's terms, but UniBee bills the others too."""
        seen_in_unibee = any(reason.code in (Code.TAKEN_OVER, Code.CHANGED_IN_UNIBEE) for reason in self.reasons)
        stopped = bool(self.subscription and self.subscription.stopped_by_us)
        return self.stage == Stage.UNSENT and (seen_in_unibee or stopped)


def stripe_id_of(sub: Subscription) -> str:
    """Its id at Stripe, without the user's id prefix. Empty if Stripe does not bill it.

    The customer's id decides, since Paddle's subscription ids begin with `sub_` too.
    """
    prefix, found, rest = sub.id.rpartition("sub_")
    customer = sub.customer.id.removeprefix(prefix)
    at_stripe = not customer or customer.startswith("cus_") or customer == sub.payment.stripe_customer
    return found + rest if found and at_stripe else ""
