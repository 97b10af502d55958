"""The totals of a run: outcomes, reasons, e-mails, and the revenue that moves or stays."""

import re
from collections import Counter, defaultdict
from datetime import date, datetime
from typing import Any

from migrate.model.confirmation import confirmed_by_stripe
from migrate.model.decisions import MOVING, NEEDS_ATTENTION, Decision, Outcome
from migrate.model.errors import MigrateError, exit_code
from migrate.model.import_spec import ImportSpec, Step
from migrate.model.outlook import movable_from, outlook_of
from migrate.model.reasons import IN_STRIPES_API, PASSING, Code, Outlook
from migrate.model.records import Reason, Subscription, Unit
from migrate.model.requirements import Requirement
from migrate.reports.fixes import Fix, best_fix
from migrate.reports.reason_groups import ReasonGroups
from migrate.reports.revenue import Bill, RevenueTotal, bills_of, planned_bills
from migrate.reports.trial_batch import TrialBatch
from migrate.sources import InputFile

LIVE_STRIPE = "Stripe's API"  # the title of the source that `stripe sync` reads
_BY_HAND_IN_RUN = re.compile(r"export again|`migrate retry`|`migrate plans[^`]*`", re.IGNORECASE)


class RunSummary:
    def __init__(self, now: datetime, limit: int | None = None) -> None:
        self.now = now
        self.limit, self.batch = limit, TrialBatch(limit) if limit else None
        self.differences_from_stripe: list[str] = []
        self.source, self.target, self.rows = "", "", 0
        self.dry_run = False
        self.notices: list[str] = []
        self.files: list[InputFile] = []
        self.counts: Counter[Outcome] = Counter()
        self.not_charged: Counter[Outcome] = Counter()  # of those, rows that UniBee may not charge by itself
        self.reasons, self.warnings = ReasonGroups(), ReasonGroups()
        self.mails: Counter[str] = Counter()  # customers, by kind of e-mail
        self.needs: Counter[Requirement] = Counter()  # subscriptions, by what they need in UniBee
        self.confirmed = 0  # moving rows whose next bill Stripe's preview shows too
        self.first_renewal: datetime | None = None
        self.error: MigrateError | None = None  # what stopped the upload early
        self.interrupted = self.input_changed = False
        self.moving = RevenueTotal()
        self.staying = {outlook: RevenueTotal() for outlook in Outlook}
        self.movable_on: Counter[date | None] = Counter()  # rows that wait, by the day from which they can move
        self._to_send: dict[tuple[tuple[Step, ...], Unit | None], int] = defaultdict(int)
        self._held_for: Counter[frozenset[str]] = Counter()

    def add(self, decisions: list[Decision]) -> None:
        """One customer's decisions."""
        mails: tuple[str, ...] = ()
        for decision in decisions:
            sub, outcome, reasons, warnings, spec, steps = decision[:6]
            self.counts[outcome] += 1
            if reasons:
                self.reasons.add(reasons, outcome, sub.position, sub.id)
            if steps and spec and (not reasons or {reason.code for reason in reasons} <= PASSING):
                mails += decision.mails
                self._to_send[steps, spec.terms.plan_unit] += 1
            if spec and not spec.auto_charge:
                self.not_charged[outcome] += 1
            if outcome in MOVING:
                self.moving.add(bills_of(decision))
                if warnings:
                    self.warnings.add(warnings, outcome, sub.position, sub.id)
                if sub.source_invoice and confirmed_by_stripe(decision):
                    self.confirmed += 1
                if spec and (self.first_renewal is None or spec.renews_at < self.first_renewal) and spec.terms.totals:
                    self.first_renewal = spec.renews_at
            elif outcome != Outcome.SKIPPED:
                self._count_staying(bills_of(decision), outcome, reasons, sub)
        if self.batch:
            self.batch.add(decisions)
        for mail in dict.fromkeys(mails) if mails else ():
            self.mails[mail] += 1

    def revise(
        self, subscription_id: str, position: int, spec: ImportSpec, outcome: Outcome, reasons: tuple[Reason, ...]
    ) -> None:
        """What became of a row that was ready."""
        self.counts[Outcome.READY] -= 1
        self.counts[outcome] += 1
        if not spec.auto_charge:
            self.not_charged.update({Outcome.READY: -1, outcome: 1})
        if outcome not in MOVING:
            self.reasons.add(reasons, outcome, position, subscription_id)
            self.moving.add(planned_bills(spec), -1)
            self._count_staying(planned_bills(spec), outcome, reasons, None)

    def _count_staying(
        self, bills: list[Bill], outcome: Outcome, reasons: tuple[Reason, ...], sub: Subscription | None
    ) -> None:
        codes = frozenset(reason.code for reason in reasons)
        outlook = outlook_of(codes)
        self.staying[outlook].add(bills)
        if outcome == Outcome.HELD:
            self._held_for[codes] += 1
        if outlook == Outlook.WAITS:
            time = movable_from(sub, codes, self.now) if sub else None
            self.movable_on[time and time.date()] += 1

    @property
    def steps_to_send(self) -> Counter[Step]:
        """For the rows that are ready, or held only for a missing plan or for consent to e-mail."""
        total: Counter[Step] = Counter()
        for (steps, _), count in self._to_send.items():
            total.update(dict.fromkeys(steps, count))
        return total

    @property
    def yearly_to_send(self) -> int:
        return sum(count for (steps, unit), count in self._to_send.items() if unit == "year" and Step.END not in steps)

    def best_fix(self) -> Fix | None:
        return best_fix(self._held_for)

    def advice_for(self, code: Code) -> str:
        """A code's next step, with Stripe's API export as a further way out for those who used its dashboard."""
        if self.source == LIVE_STRIPE:
            return advice_in_sync(code)
        from_dashboard = self.source.startswith("Stripe") and "API" not in self.source
        use_api = " `migrate stripe export` fetches this from Stripe, if Stripe has it."
        return code.next_step + use_api * (from_dashboard and code in IN_STRIPES_API)

    def revenue(self) -> dict[str, tuple[int, int]]:
        """By currency, what a month's bills come to: (of the rows that move, of those that stay), in minor units."""
        moving, staying = self.moving.monthly(), Counter[str]()
        for total in self.staying.values():
            staying.update(total.monthly())
        return {currency: (moving.get(currency, 0), staying[currency]) for currency in sorted({*moving, *staying})}

    def shares(self, total: RevenueTotal) -> dict[str, float]:
        """By currency, the share of all recurring revenue, from 0 to 1."""
        whole = self.revenue()
        return {code: amount / sum(whole[code]) for code, amount in total.monthly().items() if sum(whole[code])}

    @property
    def exit_code(self) -> int:
        attention = self.input_changed or any(self.counts[outcome] for outcome in NEEDS_ATTENTION)
        return exit_code(self.error, self.interrupted, attention)

    def as_json(self) -> dict[str, Any]:
        return {
            "counts": {outcome.value: self.counts[outcome] for outcome in Outcome if self.counts[outcome]},
            "not_charged_automatically": sum(self.not_charged[outcome] for outcome in MOVING),
            "dry_run": self.dry_run,
            "source": self.source,
            "target": self.target or None,
            "rows": self.rows,
            "files": [file._asdict() for file in self.files],
            "subscriptions": self.counts.total(),
            "reasons": self.reasons.as_json(self.advice_for),
            "warnings": self.warnings.as_json(self.advice_for),
            "monthly_revenue": {code: {"moving": a, "staying": b} for code, (a, b) in self.revenue().items()},
            "staying": {outlook.value: self._staying_as_json(outlook) for outlook in Outlook},
            "batch": self.batch and self.batch.ids,
            "confirmed_by_stripe": self.confirmed,
            "first_renewal": self.first_renewal and self.first_renewal.isoformat(),
            "customer_emails": dict(self.mails),
            "notices": self.notices,
            "differences_from_stripe": self.differences_from_stripe,
            "stopped": str(self.error) if self.error else "interrupted" if self.interrupted else None,
        }

    def _staying_as_json(self, outlook: Outlook) -> dict[str, Any]:
        total = self.staying[outlook]
        shares = {code: round(share, 4) for code, share in self.shares(total).items()}
        found: dict[str, Any] = {"count": total.count, "monthly_revenue": total.monthly(), "revenue_share": shares}
        if outlook == Outlook.WAITS:
            found["by_date"] = dict(sorted((str(day or "unknown"), count) for day, count in self.movable_on.items()))
        return found


def advice_in_sync(code: Code) -> str:
    """A pass of `stripe sync` exports, makes plans and retries by itself."""
    if code.outlook == Outlook.WAITS:
        return "Nothing to do. A later pass moves it."
    if code.next_step == Code.BANK_DEBIT.next_step:  # a --default for one pass would be taken back by the next
        return "Ask for a card, or set it to be paid by invoice at Stripe. A later pass then moves it."
    verbs = {"export again": "run ", "Export again": "Run "}
    return _BY_HAND_IN_RUN.sub(lambda found: verbs.get(found[0], "") + "`migrate stripe sync`", code.next_step)
