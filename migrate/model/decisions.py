"""The precheck's verdict on a subscription, with the user's choices and the earlier import that it depends on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import Any, NamedTuple

from migrate.model.changes import Change
from migrate.model.import_spec import ImportSpec, Step
from migrate.model.records import Reason, Subscription
from migrate.model.requirements import Requirement
from migrate.model.unibee_state import RemoteSubscription


class Outcome(StrEnum):
    READY = "ready"
    IMPORTED = "imported"
    UNCHANGED = "unchanged"
    SKIPPED = "skipped"
    HELD = "held"
    FAILED = "failed"
    UNFINISHED = "unfinished"


MOVING = frozenset({Outcome.READY, Outcome.IMPORTED, Outcome.UNCHANGED})
NEEDS_ATTENTION = frozenset({Outcome.HELD, Outcome.FAILED, Outcome.UNFINISHED})


class Stage(StrEnum):
    """How far a subscription has got in UniBee. Unlike its outcome, a later run's verdict never takes this back."""

    UNSENT = "unsent"
    BEGUN = "begun"
    DONE = "done"
    UNDONE = "undone"


SENT_STAGES = frozenset({Stage.BEGUN, Stage.DONE})


@dataclass(frozen=True)
class Choices:
    """What the user has allowed or asked for."""

    allow_customer_email: bool = False
    accept_tax_change: bool = False
    accept_rounding: bool = False
    include_history: bool = False
    customer_details: bool = True
    lead_hours: float | None = None
    products: Sequence[str] = ()  # ids or names at the source; empty is all
    excluded_products: Sequence[str] = ()
    accept_payment_terms: bool = False
    allow_revert: bool = False  # an update may bring back a value that an earlier update replaced
    expect_stopped: bool = False  # the user has stopped the imported subscriptions at the source by hand
    accept_flat_terms: bool = False
    accept_status_change: bool = False
    accept_product_copy: bool = False


class SentImport(NamedTuple):
    """What a run put into UniBee, and so what a later run may replace."""

    spec: ImportSpec
    card: str
    undone: bool = False
    features: str = ""
    metadata: Mapping[str, Any] | None = None


class PriorImport(NamedTuple):
    """What the ledger remembers of a subscription that has been sent."""

    stage: Stage
    account: str
    written: SentImport
    earlier: SentImport | None  # what UniBee may still show, while an update is under way
    changes: tuple[Change, ...]  # at the source, from `record` to the row that is being decided
    stopped_at_source: bool
    record: Subscription  # as it was imported
    followed: tuple[Change, ...] = ()  # the changes that earlier updates have carried into UniBee

    @property
    def source_changed(self) -> bool:
        return bool(self.changes)

    @property
    def settled(self) -> bool:
        return self.stage == Stage.DONE and not self.changes


class Decision(NamedTuple):
    subscription: Subscription
    outcome: Outcome
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[Reason, ...] = ()
    spec: ImportSpec | None = None
    steps: tuple[Step, ...] = ()  # those still to do
    mails: tuple[str, ...] = ()
    needs: tuple[Requirement, ...] = ()
    earlier: SentImport | None = None
    present: bool = False  # UniBee knows the customer already, so the upload must look before it writes
    in_unibee: bool = False  # it is live there, whatever the outcome
    remote: RemoteSubscription | None = None  # what UniBee has under its id, where that was looked up
    stopped_by_hand: bool = False  # its end at the source is taken for the user's stop, which the ledger is to note
