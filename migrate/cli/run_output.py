"""Prints a run's summary, before its question and at its end."""

import sys
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from datetime import date

from migrate.cli.screen import Screen, plural, print_json
from migrate.cli.terminal import ask
from migrate.model import dates, money
from migrate.model.decisions import NEEDS_ATTENTION, Outcome
from migrate.model.reasons import Code, Outlook
from migrate.reports.reason_groups import ReasonGroup, ReasonGroups
from migrate.reports.revenue import RevenueTotal
from migrate.reports.run_summary import RunSummary

_MEANINGS = {
    Outcome.IMPORTED: ("in UniBee, with the same next bill", "green"),
    Outcome.READY: ("not sent yet", "green"),
    Outcome.UNCHANGED: ("imported before", None),
    Outcome.UNFINISHED: ("begun, and must be finished before they renew", "red"),
    Outcome.FAILED: ("not in UniBee", "red"),
    Outcome.HELD: ("not sent; see below", "yellow"),
    Outcome.SKIPPED: ("nothing to migrate", None),
}
_LONGEST_EXAMPLE = 300
_MOST_NAMED = 5


def show_counts(
    screen: Screen, counts: Counter[Outcome], reworded: Mapping[Outcome, str] | None = None, not_charged: int = 0
) -> None:
    """`not_charged` of the imported rows get a line of their own, since their next bill may go unpaid."""
    width = len(f"{max(counts.values(), default=0):,}") + 2
    for outcome, (meaning, colour) in _MEANINGS.items():
        apart = not_charged if outcome == Outcome.IMPORTED else 0
        if counts[outcome] > apart:
            screen.count(counts[outcome] - apart, width, outcome, (reworded or {}).get(outcome, meaning), colour)
        if apart:
            screen.count(apart, width, outcome, "in UniBee, without a known card to charge; see the warnings", "yellow")


def show_groups(
    screen: Screen,
    title: str,
    groups: ReasonGroups,
    *,
    seen: Collection[tuple[str, int]] = (),
    advice_for: Callable[[Code], str] = lambda code: code.next_step,
) -> None:
    """`seen` has the code and size of each group that is on the screen already."""
    shown = [
        group
        for group in groups.largest_first()
        if group.outcome != Outcome.SKIPPED and (group.code, group.count) not in seen
    ]
    if shown:
        screen.heading(title)
    width = max((len(f"{group.count:,}") for group in shown), default=0) + 2
    for group in shown:
        screen.say(f"{group.code}: {advice_for(group.code)}", lead=f"{group.count:>{width},} ")
        screen.say(_example(group), lead=" " * (width + 3), dim=True)


def show_staying(screen: Screen, summary: RunSummary) -> None:
    """The rows that do not move now, by what it will take to move them."""
    totals = {outlook: total for outlook, total in summary.staying.items() if total.count}
    if totals:
        screen.heading("What stays for now")
    screen.table([(outlook.label, _size_of(total, summary, outlook)) for outlook, total in totals.items()])


def _size_of(total: RevenueTotal, summary: RunSummary, outlook: Outlook) -> str:
    shares = " and ".join(f"{share:.1%} of {currency}" for currency, share in summary.shares(total).items())
    when = _when(summary.movable_on) if outlook == Outlook.WAITS else ""
    return plural(total.count, "subscription") + (f", {shares} revenue" if shares else "") + when


def _when(movable_on: Counter[date | None]) -> str:
    days = sorted(day for day in movable_on if day)
    parts = [f"from {days[0]}" + (f", the last on {days[-1]}" if len(days) > 1 else "")] if days else []
    parts += [f"no date yet for {movable_on[None]:,}"] if movable_on[None] else []
    return f" ({'; '.join(parts)})"


def _batch_meaning(ids: list[str]) -> str:
    named = ", ".join(ids[:_MOST_NAMED]) + (" and more" if len(ids) > _MOST_NAMED else "")
    return f"{len(ids):,} would be imported now ({named}), and the rest in a later run"


def attention_title(groups: ReasonGroups, counts: Counter[Outcome]) -> str:
    listed = sum(group.count for group in groups.values() if group.outcome != Outcome.SKIPPED)
    overlap = listed > sum(counts[outcome] for outcome in NEEDS_ATTENTION)
    return "Needs attention (some have several reasons)" if overlap else "Needs attention"


def _example(group: ReasonGroup) -> str:
    text = f"{'e.g. ' if group.count > 1 else ''}{group.id}: {group.message}"
    return text if len(text) <= _LONGEST_EXAMPLE else f"{text[:_LONGEST_EXAMPLE]}..."


class RunOutput:
    """Shown before the question and at the end, where a terminal is spared what it has just seen."""

    def __init__(self, *, yes: bool, mail_allowed: bool) -> None:
        self._yes, self._mail_allowed = yes, mail_allowed
        self._seen_groups: set[tuple[str, int]] = set()
        self._seen_notices: set[str] = set()

    def confirm(self, summary: RunSummary, count: int) -> None:
        screen, ready = Screen(err=True), summary.counts[Outcome.READY]
        what = f"{plural(count, 'subscription')} into {summary.target}"
        if self._yes:
            screen.say(f"Importing {what}.")
            return
        trial = count < ready
        meaning = f"{count:,} now, by soonest renewal; the rest in a later run" if trial else "to be imported now"
        self.show(screen, summary, {Outcome.READY: meaning}, in_part=trial)
        screen.say()
        ask(f"This imports {what}. Nobody is charged now; UniBee bills them from their next renewal.", yes=False)
        if sys.stdout.isatty() and sys.stderr.isatty():
            self._seen_groups = {(g.code, g.count) for g in (*summary.reasons.values(), *summary.warnings.values())}
            self._seen_notices = set(summary.notices)

    def finish(
        self, summary: RunSummary, *, as_json: bool, report_on_stdout: bool, advice: Sequence[tuple[str, str]]
    ) -> None:
        if as_json:
            print_json(summary.as_json())
        else:
            screen = Screen(err=report_on_stdout)
            reworded = {Outcome.READY: "would be imported"} if summary.dry_run else {}
            if summary.dry_run and summary.batch and len(summary.batch.ids) < summary.counts[Outcome.READY]:
                reworded[Outcome.READY] = _batch_meaning(summary.batch.ids)
            if self._seen_groups:
                reworded[Outcome.HELD] = "not sent; `migrate status` says why"
            self.show(
                screen,
                summary,
                reworded,
                in_part=summary.counts[Outcome.READY] > ((summary.limit or sys.maxsize) if summary.dry_run else 0),
            )
            for number, (text, command) in enumerate(advice):
                if not number:
                    screen.say()
                screen.next_step(text, command, lead="Also: " if number else "Next: ")
        if summary.error:
            Screen(err=True).say(f"Error: {summary.error} The run stopped early; running it again goes on from here.")

    def show(self, screen: Screen, summary: RunSummary, reworded: Mapping[Outcome, str], *, in_part: bool) -> None:
        size = f"{plural(summary.counts.total(), 'subscription')} from {summary.source}"
        size += f" ({plural(summary.rows, 'row')})" if summary.rows != summary.counts.total() else ""
        screen.say(f"Dry run: {size}" if summary.dry_run else size, bold=True)
        if summary.target:
            screen.say(f"Target: {summary.target}")
        show_counts(screen, summary.counts, reworded, summary.not_charged[Outcome.IMPORTED])
        show_groups(
            screen,
            attention_title(summary.reasons, summary.counts),
            summary.reasons,
            seen=self._seen_groups,
            advice_for=summary.advice_for,
        )
        show_groups(
            screen,
            "Warnings on rows that move",
            summary.warnings,
            seen=self._seen_groups,
            advice_for=summary.advice_for,
        )
        if figures := self._figures(summary):
            screen.say()
            if in_part:
                screen.say("Once every ready subscription is sent", bold=True)
        for figure in figures:
            screen.say(figure, lead="  " * in_part, hang=2 + 2 * in_part)
        if summary.dry_run:
            show_staying(screen, summary)
        if summary.differences_from_stripe:
            screen.heading("What will be different in UniBee")
            for difference in summary.differences_from_stripe:
                screen.say(difference, lead="  - ")
        if notices := [notice for notice in summary.notices if notice not in self._seen_notices]:
            screen.heading("Not checked, or assumed")
        for notice in notices:
            screen.say(notice, lead="  - ")

    def _figures(self, summary: RunSummary) -> list[str]:
        lines = []
        for currency, (moving, staying) in summary.revenue().items():
            rest = f", {money.show(staying, currency)} does not" if staying else ""
            lines.append(f"Recurring revenue: {money.show(moving, currency)} a month moves{rest}")
        if summary.moving.count and summary.source.startswith("Stripe"):
            lines.append(f"Next bills that Stripe's preview confirms: {summary.confirmed:,}")
        if summary.first_renewal:
            lines.append(f"First renewal in UniBee: {dates.show(summary.first_renewal)}")
        if summary.mails:
            mails = ", ".join(f'"{kind}" to {plural(count, "customer")}' for kind, count in summary.mails.most_common())
            lines.append(f"E-mails from UniBee{'' if self._mail_allowed else ', with --allow-customer-email'}: {mails}")
        return lines
