"""Prints a pass of `stripe sync`, before its question and at its end."""

import json
from copy import copy

import click

from migrate.cli import options, suggest
from migrate.cli.next_step import Advice, fix_advice
from migrate.cli.run_output import RunOutput, show_staying
from migrate.cli.screen import Screen, plural, print_json
from migrate.cli.terminal import ask
from migrate.model import dates
from migrate.model.decisions import Outcome
from migrate.model.reasons import Code, Outlook
from migrate.reports.reason_groups import ReasonGroup, ReasonGroups
from migrate.reports.sync_summary import Biller, SyncSummary, SyncWork

_COMMAND = "stripe sync"
_MOST_CHANGES_SHOWN = 20
# Repeated daily, these would reverse a later undo, and take a later cancellation for a stop by hand.
_FOR_ONE_PASS = ("retry_failed", "expect_stopped")
_OUTCOMES = {
    Outcome.IMPORTED: "handed over or updated now, with the same next bill",
    Outcome.READY: "left for a later pass",
    Outcome.UNCHANGED: "handed over before",
    Outcome.HELD: "see below",
}
_BILLERS = {
    Biller.UNIBEE: ("UniBee", "green"),
    Biller.STRIPE: ("Stripe", None),
    Biller.ENDING: ("nobody, as the customer has cancelled", None),
    Biller.BOTH: ("both Stripe and UniBee", "red"),
    Biller.NEITHER: ("neither, although the customer has not cancelled", "red"),
}
_AFTER_A_CHANGE = {
    Biller.UNIBEE: "UniBee bills it",
    Biller.STRIPE: "Stripe bills it",
    Biller.ENDING: "it does not renew",
    None: "it does not renew",
}
_WEBHOOKS = (
    "Stripe will send customer.subscription.updated now, and customer.subscription.deleted as each period ends. "
    "Make sure that neither takes a customer's access away."
)


class SyncOutput:
    def __init__(self, run_output: RunOutput, given: options.Options) -> None:
        self._run_output, self._given, self._agreed = run_output, given, given["yes"]

    def confirm(self, plan: SyncSummary) -> None:
        """With --every, one answer stands for all the passes."""
        screen, work = Screen(err=True), _described(plan.work)
        if self._agreed:
            screen.say(f"This pass {work}.")
            return
        self._show(screen, plan)
        screen.say()
        screen.say(_WEBHOOKS, fg="yellow")
        repeats = " Later passes will not ask again." if self._given["every"] else ""
        ask(f"This pass {work}. Nobody is charged now.{repeats}", yes=False)
        self._agreed = True

    def finish(self, summary: SyncSummary) -> None:
        given = self._given
        if given["as_json"] and given["every"]:
            click.echo(json.dumps(summary.as_json(), default=str))
        elif given["as_json"]:
            print_json(summary.as_json())
        else:
            screen = Screen(err="-" in (given["report"], given["html"]))
            self._show(screen, summary)
            screen.say()
            for number, (text, command) in enumerate(self._advice(summary)):
                screen.next_step(text, command, lead="Also: " if number else "Next: ")
        if summary.run.error:
            Screen(err=True).say(f"Error: {summary.run.error} The pass stopped early; the next goes on from here.")

    def _show(self, screen: Screen, summary: SyncSummary) -> None:
        run = summary.run
        meanings = _OUTCOMES | {Outcome.READY: "would be handed over or updated"} if run.dry_run else _OUTCOMES
        waiting = [group for group in run.reasons.largest_first() if group.code.outlook == Outlook.WAITS]
        urgent = copy(run)
        urgent.reasons = ReasonGroups({code: group for code, group in run.reasons.items() if group not in waiting})
        self._run_output.show(screen, urgent, meanings, in_part=False)
        if not run.dry_run:
            show_staying(screen, run)
        _show_waiting(screen, waiting)
        _show_changes(screen, summary)
        _show_new_ids(screen, summary)
        _show_billers(screen, summary)
        _show_alerts(screen, summary)

    def _advice(self, summary: SyncSummary) -> list[Advice]:
        run, given = summary.run, self._given
        if run.interrupted or run.error:
            return [("run the same command again. It goes on from here.", "")]
        advice = [(Code.SETTLE_BY_HAND.next_step, "")] if summary.alerts else []
        if given["html"] not in (None, "-"):
            advice.append((f"review the plan in {given['html']}.", ""))
        fix = run.best_fix()
        fixing = [fix_advice(fix, run, _COMMAND)] if fix and not fix.creates_plans else []
        return advice + ([*fixing, _after_dry_run(summary)] if run.dry_run else [self._after_pass(summary), *fixing])

    def _after_pass(self, summary: SyncSummary) -> Advice:
        run = summary.run
        if run.counts[Outcome.READY] and not self._given["every"]:
            return "look at these customers in UniBee, then hand over the rest.", suggest.command(_COMMAND)
        if summary.next_pass and self._given["every"]:
            return "this process will run the next pass by itself. Ctrl-C ends it.", ""
        if self._given["only"]:
            return "go on with your usual passes, since this one looked only at what --only names.", ""
        if summary.next_pass:
            command = suggest.command(_COMMAND, without=_FOR_ONE_PASS)
            return f"run it again by {dates.show(summary.next_pass)}.", command
        if any(total.count for outlook, total in run.staying.items() if outlook != Outlook.WAITS):
            return "no further pass is needed until you have dealt with what stays at Stripe.", ""
        return "nothing is left to hand over or to follow, so no further pass is needed.", ""


def _after_dry_run(summary: SyncSummary) -> Advice:
    if not summary.run.target:
        return "set UNIBEE_URL and UNIBEE_API_KEY, and check against UniBee.", suggest.command(_COMMAND, "--dry-run")
    if not any(summary.work):
        return "a pass would have nothing to do now.", ""
    if summary.run.counts[Outcome.UNCHANGED] or not summary.work.hand_over:
        return "run the pass.", suggest.command(_COMMAND)
    return "hand over a trial batch.", suggest.command(_COMMAND, f"--limit {summary.run.limit or 3}")


def _described(work: SyncWork) -> str:
    parts = (
        (work.make_plans, "makes what is missing among UniBee's plans"),
        (work.follow, f"updates or finishes {plural(work.follow, 'subscription')}"),
        (work.stop, f"checks and stops at Stripe {plural(work.stop, 'subscription')} that UniBee has"),
        (work.hand_over, f"hands {plural(work.hand_over, 'subscription')} over from Stripe to UniBee"),
    )
    return ", and ".join(text for wanted, text in parts if wanted)


def _show_changes(screen: Screen, summary: SyncSummary) -> None:
    if summary.followed:
        screen.heading("Changed at Stripe since the handover")
    unsettled = {alert.id for alert in summary.alerts}
    for name, changes, biller in summary.followed[:_MOST_CHANGES_SHOWN]:
        outcome = "not followed" if name in unsettled else "" if summary.run.dry_run else _AFTER_A_CHANGE.get(biller)
        screen.say("; ".join(changes) + (f" ({outcome})" if outcome else ""), lead=f"  {name}: ", hang=4)
    if (more := len(summary.followed) - _MOST_CHANGES_SHOWN) > 0:
        screen.say(f"and {more:,} more, which --json lists", lead="  ")


def _show_waiting(screen: Screen, groups: list[ReasonGroup]) -> None:
    if groups:
        screen.heading("Waiting for a later pass")
    screen.table([(f"{group.count:,}", group.code, group.code.summary) for group in groups], right=(0,))


def _show_new_ids(screen: Screen, summary: SyncSummary) -> None:
    if not summary.replaced:
        return
    screen.heading("Imported anew, with another id in UniBee")
    screen.table([(name, f"{old} → {new}") for name, old, new in summary.replaced[:_MOST_CHANGES_SHOWN]])
    screen.say("If your application keeps UniBee's ids, load them again from `migrate ids`.", lead="  ")


def _show_billers(screen: Screen, summary: SyncSummary) -> None:
    if not summary.billers:
        return
    screen.heading(f"Who bills the next renewal{', before this pass' if summary.run.dry_run else ''}")
    width = len(f"{max(summary.billers.values()):,}") + 2
    for biller, (name, colour) in _BILLERS.items():
        if count := summary.billers[biller]:
            screen.say(name, lead=f"{count:>{width},} ", fg=colour)


def _show_alerts(screen: Screen, summary: SyncSummary) -> None:
    """Every one is listed, since each is a customer who will be billed wrongly."""
    if summary.alerts:
        screen.heading("To settle by hand")
    for name, customer, deadline, problem in summary.alerts:
        by = f", deadline {dates.show(deadline)}" if deadline else ""
        screen.say(f"{name} ({customer}){by}: {problem}", lead="  ", hang=4, fg="red")
