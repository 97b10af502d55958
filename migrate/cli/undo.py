"""`migrate undo`: cancel in UniBee what this ledger created."""

from contextlib import nullcontext
from functools import partial
from typing import Any

import click

from migrate.cli import command_output, options
from migrate.cli.screen import Screen, plural
from migrate.cli.terminal import TerminalProgress, ask
from migrate.cutover.rollback import Undo
from migrate.ledger.ledger import Ledger
from migrate.model.reasons import Code
from migrate.reports.command_result import CommandResult
from migrate.sources import open_export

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
@options.target
@options.settle
@options.ledger
def command(**given: Any) -> None:
    """Cancel in UniBee, without e-mail, what this ledger created and UniBee has not billed, and take back its credit.

    It refuses where nobody would bill afterwards. With FILE..., a fresh export, it checks that the source renews each
    one. Customers, plans and discount codes stay.

    \b
    Examples:
      migrate undo --dry-run
      migrate undo --only sub_123
    """
    confirm = partial(_confirm, yes=given["yes"], with_export=bool(given["files"]))
    with (
        Ledger(given["ledger"], write=not given["dry_run"]) as ledger,
        open_export(given["files"], options.read_options(given)) if given["files"] else nullcontext() as export,
        options.connect(given) as unibee,
    ):
        undo = Undo(unibee, ledger, given["dry_run"], given["settle"], TerminalProgress(), confirm)
        done = undo.run(export, given["only"])
    closing = "They bill at the source again. `migrate run` migrates them anew." if done.counts["undone"] else ""
    closing = _locked(done) if done.dry_run else closing
    command_output.conclude(
        done, given, _MEANINGS, nothing="This ledger has created nothing in UniBee.", closing=closing
    )


def _locked(plan: CommandResult) -> str:

    ids = plan.warned_of(Code.CANNOT_RETURN)
    rest = f" and {len(ids) - _MOST_LISTED:,} more (--dry-run --json lists all)" if len(ids) > _MOST_LISTED else ""
    return f"If migrated again, these get new ids in UniBee: {', '.join(ids[:_MOST_LISTED])}{rest}." if ids else ""


def _confirm(plan: CommandResult, count: int, *, yes: bool, with_export: bool) -> None:

    screen = Screen(err=True)
    if not yes:
        command_output.show(screen, plan, _MEANINGS)
        screen.say()
    for warning in filter(None, (_locked(plan), "" if with_export else _UNSEEN)):
        screen.say(warning, fg="yellow")
    ask(f"This cancels {plural(count, 'subscription')} in UniBee now, without e-mail.", yes=yes)
