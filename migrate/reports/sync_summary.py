"""What one pass of `stripe sync` did, who bills whom after it, and when the next pass is due."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any, NamedTuple

from migrate.model.errors import exit_code
from migrate.model.reasons import Outlook
from migrate.reports.run_summary import RunSummary


class Biller(StrEnum):
    """Who is set to bill a subscription's next renewal."""

    UNIBEE = "unibee"
    STRIPE = "stripe"
    BOTH = "both"
    NEITHER = "neither"  # Stripe was stopped, and UniBee does not have it live
    ENDING = "ending"  # the customer has cancelled, and nobody will bill it


class Alert(NamedTuple):
    """A customer who will be billed wrongly unless someone acts by the deadline."""

    id: str
    customer: str
    deadline: datetime | None
    problem: str


class FollowedChange(NamedTuple):
    id: str
    changes: tuple[str, ...]  # each as "seats: 1 → 5"
    biller: Biller | None = None  # after the pass; None in a dry run


class ReplacedCopy(NamedTuple):
    """A subscription that had to be imported anew, and so has another id in UniBee."""

    id: str
    old_unibee_id: str
    unibee_id: str


class SyncWork(NamedTuple):
    """What a pass sets out to do, in numbers of subscriptions."""

    hand_over: int = 0
    follow: int = 0  # in UniBee already, and changed at Stripe or unfinished
    stop: int = 0  # in UniBee already, and not known to be stopped at Stripe
    make_plans: bool = False


@dataclass
class SyncSummary:
    run: RunSummary
    work: SyncWork
    billers: Counter[Biller] = field(default_factory=Counter)
    followed: list[FollowedChange] = field(default_factory=list)
    replaced: list[ReplacedCopy] = field(default_factory=list)
    alerts: list[Alert] = field(default_factory=list)  # soonest deadline first
    next_pass: datetime | None = None  # None where no later pass has anything to do

    @property
    def exit_code(self) -> int:
        """0 where all that is left only needs time."""
        stuck = any(total.count for outlook, total in self.run.staying.items() if outlook != Outlook.WAITS)
        return exit_code(self.run.error, self.run.interrupted, stuck or bool(self.alerts))

    def as_json(self) -> dict[str, Any]:
        return self.run.as_json() | {
            "billed_by": {biller.value: self.billers[biller] for biller in Biller if self.billers[biller]},
            "followed": [
                {"id": each.id, "changes": list(each.changes), "billed_by": each.biller} for each in self.followed
            ],
            "replaced": [each._asdict() for each in self.replaced],
            "alerts": [
                alert._asdict() | {"deadline": alert.deadline and alert.deadline.isoformat()} for alert in self.alerts
            ],
            "next_pass": self.next_pass and self.next_pass.isoformat(),
        }
