"""The sums of a run: outcomes, reasons, revenue and e-mails."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any

from migrate.model import money
from migrate.model.decisions import NEEDS_ATTENTION, Decision, Outcome
from migrate.model.errors import MigrateError, exit_code
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import PASSING, Code
from migrate.model.records import Interval, Reason
from migrate.model.requirements import Requirement

_MOVING = frozenset({Outcome.READY, Outcome.IMPORTED, Outcome.UNCHANGED})


@dataclass(slots=True)
class ReasonGroup:
    """The rows that share a reason, and the first of them as an example."""

    code: Code
    outcome: Outcome
    count: int
    position: int
    id: str
    message: str


class ReasonGroups(dict[str, ReasonGroup]):
    def add(self, reasons: Iterable[Reason], outcome: Outcome, position: int, subscription_id: str) -> None:
        last = None
        for code, message in sorted(reasons, key=lambda reason: reason.code):
            if code == last:
                continue
            group, last = self.get(code), code
            if group is None:
                self[code] = ReasonGroup(Code(code), outcome, 1, position, subscription_id, message)
                continue
            group.count += 1
            if position < group.position:
                group.position, group.id, group.message = position, subscription_id, message

    def largest_first(self) -> list[ReasonGroup]:
        return sorted(self.values(), key=lambda group: (-group.count, group.position, group.code))

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {
                "code": g.code,
                "count": g.count,
                "example": {"id": g.id, "message": g.message},
                "next_step": g.code.next_step,
            }
            for g in self.largest_first()
        ]


class RunSummary:
    def __init__(self) -> None:
        self.source, self.target, self.rows = "", "", 0
        self.dry_run = False
        self.notices: list[str] = []
        self.counts: Counter[Outcome] = Counter()
        self.reasons, self.warnings = ReasonGroups(), ReasonGroups()
        self.mails: Counter[str] = Counter()  # customers, by kind of e-mail
        self.needs: Counter[Requirement] = Counter()  # subscriptions, by what they need in UniBee
        self.first_renewal: datetime | None = None
        self.error: MigrateError | None = None  # what stopped the upload early
        self.interrupted = self.input_changed = False
        self._revenue: dict[tuple[bool, str, Interval], int] = defaultdict(int)

    def add(self, decisions: list[Decision]) -> None:
        """One customer's decisions."""
        mails: tuple[str, ...] = ()
        for decision in decisions:
            sub, outcome, reasons, warnings, spec = decision[:5]
            moving = outcome in _MOVING
            if decision.mails and (not reasons or {reason.code for reason in reasons} <= PASSING):
                mails += decision.mails
            self.counts[outcome] += 1
            if reasons:
                self.reasons.add(reasons, outcome, sub.position, sub.id)
            if warnings and moving:
                self.warnings.add(warnings, outcome, sub.position, sub.id)
            if spec:
                self._count_revenue(spec, moving, 1)
                sooner = self.first_renewal is None or spec.renews_at < self.first_renewal
                if sooner and moving and spec.terms.totals:
                    self.first_renewal = spec.renews_at
            elif outcome != Outcome.SKIPPED:
                self._count_list_prices(decision)
        for mail in dict.fromkeys(mails) if mails else ():
            self.mails[mail] += 1

    def revise(
        self, subscription_id: str, position: int, spec: ImportSpec, outcome: Outcome, reasons: Iterable[Reason]
    ) -> None:
        """What became of a row that was ready."""
        self.counts[Outcome.READY] -= 1
        self.counts[outcome] += 1
        if outcome not in _MOVING:
            self.reasons.add(reasons, outcome, position, subscription_id)
            self._count_revenue(spec, True, -1)
            self._count_revenue(spec, False, 1)

    def _count_revenue(self, spec: ImportSpec, moving: bool, sign: int) -> None:
        terms = spec.terms
        amount, currency, interval = terms.recurring, terms.currency, terms.interval
        if amount and interval and currency:
            self._revenue[moving, currency, interval] += sign * amount

    def _count_list_prices(self, decision: Decision) -> None:
        for price, quantity in decision.subscription.items:
            if price.scheme == "flat" and price.amount and price.interval and price.currency:
                self._revenue[False, price.currency, price.interval] += price.amount * quantity

    def revenue(self) -> dict[str, tuple[int, int]]:
        """By currency, what a month's bills come to: (of the rows that move, of those that stay), in minor units."""
        sums: dict[str, list[Decimal]] = {}
        for (moving, currency, interval), amount in sorted(self._revenue.items(), key=lambda entry: entry[0][1]):
            sums.setdefault(currency, [Decimal(0), Decimal(0)])[not moving] += money.monthly(amount, interval)
        return {currency: (money.round_half_up(a), money.round_half_up(b)) for currency, (a, b) in sums.items()}

    @property
    def exit_code(self) -> int:
        attention = self.input_changed or any(self.counts[outcome] for outcome in NEEDS_ATTENTION)
        return exit_code(self.error, self.interrupted, attention)

    def as_json(self) -> dict[str, Any]:
        return {
            "counts": {outcome.value: self.counts[outcome] for outcome in Outcome if self.counts[outcome]},
            "dry_run": self.dry_run,
            "source": self.source,
            "target": self.target or None,
            "rows": self.rows,
            "subscriptions": self.counts.total(),
            "reasons": self.reasons.as_json(),
            "warnings": self.warnings.as_json(),
            "monthly_revenue": {code: {"moving": a, "staying": b} for code, (a, b) in self.revenue().items()},
            "first_renewal": self.first_renewal and self.first_renewal.isoformat(),
            "customer_emails": dict(self.mails),
            "notices": self.notices,
            "stopped": str(self.error) if self.error else "interrupted" if self.interrupted else None,
        }
