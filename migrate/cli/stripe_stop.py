"""`migrate stripe stop`: stop Stripe from renewing what UniBee now bills."""

import os
from functools import partial
from typing import Any

import click

from migrate.cli import cutover_output, options
from migrate.cli.screen import Screen, plural
from migrate.cli.stripe_access import connect_stripe
from migrate.cli.terminal import TerminalProgress, ask
from migrate.cutover.rehearsal import refuse_live_stripe_with_sandbox
from migrate.cutover.stop_resume import Cutover
from migrate.ledger.ledger import Ledger
from migrate.reconcile import reconcile
from migrate.reports.cutover_result import CutoverResult
from migrate.sources.tables.mapping_loader import checked_defaults

_MEANINGS = {
    "stopped": "end at Stripe with their period",
    "ready": "to be stopped",
    "unchanged": "stopped before",
    "skipped": "were ending anyway, and renew in neither system",
}
_WEBHOOKS = (
    "Stripe will send its cancellation webhooks: customer.subscription.updated now, and customer.subscription.deleted "
    "as each period ends. Make sure that they do not take a customer's access away."
)
_NEXT = "Next: `migrate stripe export fresh.jsonl`, then `migrate reconcile fresh.jsonl --expect-stopped`."


@click.command("stop")
@options.dry_run
@options.yes
@options.only
@options.as_json
@options.defaults
@options.stripe_rate
@options.stripe_account
@options.target
@options.ledger
def command(**given: Any) -> None:
    """Reconcile, then set each match to end at Stripe with its current period. Nothing is refunded or prorated.

    It reads each subscription from Stripe first, and holds one whose terms are not those that were imported. Repeat any
    --default for tax that the import had. The key comes from STRIPE_API_KEY, and is not stored. Running
    it again is safe, and `migrate undo` reverses it until UniBee charges.

    \b
    Examples:
      migrate stripe stop --dry-run
      migrate stripe stop
    """
    stripe, progress, dry_run = connect_stripe(given), TerminalProgress(), given["dry_run"]
    refuse_live_stripe_with_sandbox(stripe, os.environ.get("UNIBEE_API_KEY", ""))
    with Ledger(given["ledger"], write=not dry_run) as ledger:
        with options.connect(given) as unibee:
            objections = reconcile(unibee, ledger, only=given["only"], progress=progress).objections
        confirm = partial(_confirm, unibee_url=unibee.merchant.url, yes=given["yes"])
        done = Cutover(stripe, ledger, dry_run, progress, confirm, checked_defaults(given["defaults"])).stop(
            objections, given["only"]
        )
    closing = _WEBHOOKS if done.counts["ready"] else _NEXT if done.counts["stopped"] else ""
    cutover_output.conclude(
        done, given, _MEANINGS, nothing="Nothing has been imported, so there is nothing to stop.", closing=closing
    )


def _confirm(plan: CutoverResult, count: int, *, unibee_url: str, yes: bool) -> None:
    screen = Screen(err=True)
    if not yes:
        cutover_output.show(screen, plan, _MEANINGS)
        screen.say()
    screen.say(_WEBHOOKS, fg="yellow")
    ending = f"This sets up to {plural(count, 'subscription')} to end at Stripe with their current period."
    ask(f"{ending} After that only UniBee at {unibee_url} bills them.", yes=yes)
