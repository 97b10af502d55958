"""`migrate undo`: give subscriptions back to their source."""

import os
from contextlib import nullcontext
from functools import partial
from typing import Any

import click

from migrate.cli import cutover_output, options
from migrate.cli.screen import Screen, plural
from migrate.cli.stripe_access import connect_stripe
from migrate.cli.terminal import TerminalProgress, ask
from migrate.cutover.rollback import Undo
from migrate.cutover.stop_resume import Cutover
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Stage
from migrate.model.reasons import Code
from migrate.reports.cutover_result import CutoverResult
from migrate.sources import open_export

_AFTER_UNDO = "They bill at the source again, until `migrate run` or `stripe sync --retry-failed` moves them anew."
_MEANINGS = {
    "undone": "cancelled in UniBee",
    "ready": "to be cancelled in UniBee",
    "unchanged": "undone before, or never sent",
    "skipped": "kept as history",
}
_MOST_LISTED = 20
_UNSEEN = "No export was given. If the source was stopped by hand, nobody will bill these: restart it there first."


@click.command("undo")
@options.dry_run
@options.yes
@options.only
@options.as_json
@options.files(required=False)
@options.stripe_rate
@options.stripe_account
@options.target
@options.settle
@options.ledger
def command(**given: Any) -> None:
    """Roll back what this ledger created and UniBee has not charged: resume it at Stripe, then cancel it in UniBee.

    It changes nothing for a subscription that cannot go back, or that nobody would bill afterwards. With STRIPE_API_KEY
    set it asks Stripe about that; for other billers give FILE..., a fresh export. Carried credit is taken back, and
    customers, plans and discount codes stay. Only a customer whose renewal invoice is voided gets an e-mail.

    \b
    Examples:
      migrate undo --dry-run
      migrate undo --only sub_123
    """
    with (
        Ledger(given["ledger"], write=not given["dry_run"]) as ledger,
        open_export(given["files"], options.read_options(given)) if given["files"] else nullcontext() as export,
        options.connect(given) as unibee,
    ):
        billers = {bool(entry.stripe_id) for entry in ledger.entries() if entry.stage != Stage.UNSENT}
        asks_stripe = True in billers and bool(os.environ.get("STRIPE_API_KEY"))
        cutover = Cutover(connect_stripe(given), ledger, given["dry_run"]) if asks_stripe else None
        checked = bool(export) or (asks_stripe and False not in billers)
        confirm = partial(_confirm, yes=given["yes"], source_checked=checked, resumes=asks_stripe)
        undo = Undo(unibee, ledger, given["dry_run"], given["settle"], TerminalProgress(), confirm, cutover)
        done = undo.run(export, given["only"])
    closing = _AFTER_UNDO if done.counts["undone"] else ""
    closing = _locked(done) if done.dry_run else closing
    cutover_output.conclude(
        done, given, _MEANINGS, nothing="This ledger has created nothing in UniBee.", closing=closing
    )


def _locked(plan: CutoverResult) -> str:
    ids = plan.warned_of(Code.CANNOT_RETURN)
    rest = f" and {len(ids) - _MOST_LISTED:,} more (--dry-run --json lists all)" if len(ids) > _MOST_LISTED else ""
    return f"If migrated again, these get new ids in UniBee: {', '.join(ids[:_MOST_LISTED])}{rest}." if ids else ""


def _confirm(plan: CutoverResult, count: int, *, yes: bool, source_checked: bool, resumes: bool) -> None:
    screen = Screen(err=True)
    if not yes:
        cutover_output.show(screen, plan, _MEANINGS)
        screen.say()
    for warning in filter(None, (_locked(plan), "" if source_checked else _UNSEEN)):
        screen.say(warning, fg="yellow")
    first = " Any that were stopped at Stripe are resumed there first." * resumes
    voided = len(plan.warned_of(Code.INVOICE_VOIDED))
    mail = f"and UniBee e-mails {plural(voided, 'customer')} that their invoice is void" if voided else "without e-mail"
    ask(f"This cancels {plural(count, 'subscription')} in UniBee now, {mail}.{first}", yes=yes)
