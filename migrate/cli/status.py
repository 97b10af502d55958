"""`migrate status`: show progress by outcome and reason."""

from operator import attrgetter
from pathlib import Path

import click

from migrate.cli import options, run_output
from migrate.cli.screen import Screen, plural, print_json
from migrate.ledger.ledger import Ledger
from migrate.model import dates
from migrate.model.decisions import NEEDS_ATTENTION, Outcome
from migrate.model.reasons import Code
from migrate.reports.reason_groups import ReasonGroups
from migrate.reports.run_summary import advice_in_sync

_MOST_LISTED = 20


@click.command("status")
@options.as_json
@options.ledger
def command(as_json: bool, ledger: Path) -> None:
    """Show where every subscription in the ledger stands. It can be used while a run is going.

    \b
    Example:
      migrate status
    """
    reasons, unfinished = ReasonGroups(), []
    with Ledger(ledger) as opened:
        counts, target, stopped = opened.counts(), opened.target(), opened.count_stopped()
        in_sync = opened.last_import_was_sync()
        for entry in opened.entries(NEEDS_ATTENTION):
            reasons.add(entry.reasons, entry.outcome, entry.position, entry.id)
            if entry.outcome == Outcome.UNFINISHED and entry.spec:
                unfinished.append((entry.spec.deadline, entry.id))
    unfinished.sort()
    advice_for = advice_in_sync if in_sync else attrgetter("next_step")
    if as_json:
        due = [{"id": name, "finish_by": deadline.isoformat()} for deadline, name in unfinished]
        result = {"counts": dict(counts), "target": target and target[0], "reasons": reasons.as_json(advice_for)}
        print_json({**result, "unfinished": due, "stopped_at_source": stopped})
    else:
        screen = Screen()
        screen.say(f"{plural(counts.total(), 'subscription')} in {ledger}", bold=True)
        if target:
            screen.say(f"Target: {target[2] or target[1]} at {target[0]}")
        run_output.show_counts(screen, counts, {Outcome.IMPORTED: "in UniBee"})
        if Code.INTERRUPTED in reasons:
            screen.say("If a run is still going, the unfinished ones are those under way: leave them to it.")
        if stopped:
            screen.say(f"{stopped:,} of them are stopped at Stripe.")
        run_output.show_groups(screen, run_output.attention_title(reasons, counts), reasons, advice_for=advice_for)
        if unfinished:
            finisher = "stripe sync" if in_sync else "retry"  # a retry would not stop them at Stripe
            screen.heading(f"Unfinished: `migrate {finisher}` before UniBee invoices them as they are")
            screen.table([(f"by {dates.show(deadline)}", name) for deadline, name in unfinished[:_MOST_LISTED]])
        if len(unfinished) > _MOST_LISTED:
            screen.say(f"and {len(unfinished) - _MOST_LISTED:,} later ones; --json lists them all", lead="  ")
    raise click.exceptions.Exit(int(bool(reasons)))
