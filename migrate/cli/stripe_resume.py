"""`migrate stripe resume`: reverse `stripe stop`."""

from functools import partial
from typing import Any

import click

from migrate.cli import cutover_output, options
from migrate.cli.screen import Screen, plural
from migrate.cli.stripe_access import connect_stripe
from migrate.cli.terminal import TerminalProgress, ask
from migrate.cutover.stop_resume import Cutover
from migrate.ledger.ledger import Ledger
from migrate.model.reasons import Code
from migrate.reports.cutover_result import CutoverResult

_MEANINGS = {"resumed": "renew at Stripe again", "ready": "to be resumed", "unchanged": "were not stopped"}
_BOTH = "Once resumed, both Stripe and UniBee will bill them, until you run `migrate undo` or `migrate stripe stop`."


@click.command("resume")
@options.dry_run
@options.yes
@options.only
@options.as_json
@options.stripe_rate
@options.stripe_account
@options.ledger
def command(**given: Any) -> None:
    """Let Stripe renew again what `migrate stripe stop` stopped, and nothing else. It does not need UniBee.

    It leaves UniBee as it is, so both will then bill. For a rollback use `migrate undo`, which does both halves.

    \b
    Example:
      migrate stripe resume --only sub_123
    """
    stripe, confirm = connect_stripe(given), partial(_confirm, yes=given["yes"])
    with Ledger(given["ledger"], write=not given["dry_run"]) as ledger:
        cutover = Cutover(stripe, ledger, given["dry_run"], TerminalProgress(), confirm)
        done = cutover.resume(given["only"])
    closing = _BOTH if done.warned_of(Code.BOTH_WILL_BILL) else ""
    cutover_output.conclude(
        done, given, _MEANINGS, nothing="This ledger has stopped nothing at Stripe.", closing=closing
    )


def _confirm(plan: CutoverResult, count: int, *, yes: bool) -> None:
    Screen(err=True).say(_BOTH, fg="yellow")
    ask(f"This lets Stripe renew {plural(count, 'subscription')} again.", yes=yes)
