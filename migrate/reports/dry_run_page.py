"""Writes a dry run as one self-contained HTML page to review before the move, for `--dry-run --html`."""

from collections import Counter, defaultdict
from datetime import date, datetime

from markupsafe import Markup

from migrate.model import money
from migrate.model.decisions import MOVING, Decision, Outcome
from migrate.model.outlook import movable_from, outlook_of
from migrate.model.reasons import Code, Outlook
from migrate.reports.html_page import daily_chart, table_row, write_html
from migrate.reports.reason_groups import ReasonGroup
from migrate.reports.revenue import RevenueTotal, bills_of
from migrate.reports.run_summary import RunSummary
from migrate.system.scratch_database import scratch_database

_NOW, _SKIPPED = "now", "skipped"
_LABELS = {_NOW: "moves now", **{outlook.value: outlook.label for outlook in Outlook}, _SKIPPED: "nothing to migrate"}
_NO_BILL = "no bill"
_LONGEST_MESSAGE = 200


class DryRunPage:
    """Collects decisions as the precheck makes them. The table's rows wait on disk, to be sorted by renewal."""

    def __init__(self, path: str, now: datetime, *, mail_allowed: bool) -> None:
        self._path, self._now, self._mail_allowed = path, now, mail_allowed
        self._rows = scratch_database("CREATE TABLE rows (skipped, renews, position, row)")
        self.clear()

    def clear(self) -> None:
        self._rows.execute("DELETE FROM rows")
        self._revenue_by_code: dict[str, RevenueTotal] = defaultdict(RevenueTotal)
        self._renewals: Counter[tuple[date, bool]] = Counter()  # by day, and whether UniBee bills it
        self._different = 0

    def close(self) -> None:
        self._rows.close()

    def add(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            sub, group = decision.subscription, _group_of(decision)
            notes = decision.warnings if group == _NOW else decision.reasons
            renews = None if group == _SKIPPED else decision.spec.renews_at if decision.spec else sub.period_end
            before, after = _next_bills(decision)
            for code in {note.code for note in notes}:
                self._revenue_by_code[code].add(bills_of(decision))
            if renews and renews > self._now and before != _NO_BILL:
                self._renewals[renews.date(), group == _NOW] += 1
            self._different += group == _NOW and before not in ("", after)
            movable = movable_from(sub, (note.code for note in notes), self._now) if group == Outlook.WAITS else None
            cells = (sub.id, sub.customer.email or sub.customer.id, group, _day(movable), _day(renews), before, after)
            messages = [(code, message[:_LONGEST_MESSAGE]) for code, message in notes]
            row = str(table_row((*cells, 0, messages)))
            self._rows.execute("INSERT INTO rows VALUES (?, ?, ?, ?)", (not renews, _day(renews), sub.position, row))

    def write(self, summary: RunSummary) -> None:
        totals = {_NOW: summary.moving, **{outlook.value: total for outlook, total in summary.staying.items()}}
        monthly = {name: total.monthly() for name, total in totals.items()}
        renewals = self._renewals
        write_html(
            "plan.html",
            self._path,
            at=self._now,
            summary=summary,
            labels=_LABELS,
            totals=totals,
            earlier=summary.counts[Outcome.UNCHANGED],
            different=self._different,
            revenue={code: {name: monthly[name].get(code, 0) for name in totals} for code in summary.revenue()},
            chart=daily_chart({day: (renewals[day, True], renewals[day, False]) for day, _ in renewals}),
            reasons={outlook.value: _reasons_with(outlook, summary) for outlook in Outlook},
            revenue_by_code=self._revenue_by_code,
            summaries={code: Code(code).summary for code in self._revenue_by_code},
            movable_on=sorted((day, count) for day, count in summary.movable_on.items() if day),
            mail_allowed=self._mail_allowed,
            rows=(
                Markup(row) for (row,) in self._rows.execute("SELECT row FROM rows ORDER BY skipped, renews, position")
            ),
        )


def _group_of(decision: Decision) -> str:
    if decision.outcome in MOVING:
        return _NOW
    if decision.outcome == Outcome.SKIPPED:
        return _SKIPPED
    return outlook_of(frozenset(reason.code for reason in decision.reasons)).value


def _reasons_with(outlook: Outlook, summary: RunSummary) -> list[ReasonGroup]:
    groups = summary.reasons.largest_first()
    return [group for group in groups if group.outcome != Outcome.SKIPPED and group.code.outlook == outlook]


def _next_bills(decision: Decision) -> tuple[str, str]:
    """What the card pays at the next renewal if the source bills it, and if UniBee does. Empty where it is unknown."""
    if decision.spec is None:
        return "", ""
    terms = decision.spec.terms
    if terms.ends:
        return _NO_BILL, _NO_BILL
    charges = (terms.next_charge_at_source, terms.next_charge)
    before, after = ("" if charge is None else money.show(charge, terms.currency) for charge in charges)
    return before, after


def _day(time: datetime | None) -> str:
    return time.date().isoformat() if time else ""
