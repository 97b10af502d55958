"""`migrate run`: check an export, or import it."""

from typing import Any

import click

from migrate.cli import options, suggest
from migrate.cli.run_output import RunOutput
from migrate.cli.terminal import TerminalProgress
from migrate.importer.migration import Migration
from migrate.model.decisions import Outcome
from migrate.model.reasons import Code
from migrate.reports.run_summary import RunSummary
from migrate.sources import open_export


@click.command("run")
@options.dry_run
@options.yes
@options.whole_number("--limit", least=1, help="Send only the N that renew soonest: a trial batch.")
@options.only
@options.report
@options.as_json
@options.choices
@options.files()
@options.target
@options.settle
@options.ledger
@options.as_of
def command(**given: Any) -> None:
    """Import the subscriptions whose next bill will be the same in UniBee, and hold the rest with reasons.

    FILE... is a subscriptions export and any companions (customers, prices, coupons), in any order. Running it again is
    always safe: it sends only what is missing.

    \b
    Examples:
      migrate run exports/*.csv --dry-run
      migrate run exports/*.csv --url https://billing.example.com --limit 3
    """
    migration, output = prepare(given)
    migration.choices, migration.limit, migration.as_of = options.choices_from(given), given["limit"], given["as_of"]
    with open_export(given["files"], options.read_options(given)) as export:
        if given["dry_run"] and not given["url"]:
            summary = migration.dry_run_offline(export, options.edition_from(given))
        else:
            with options.connect(given) as unibee:
                summary = migration.run(export, unibee, given["ledger"], dry_run=given["dry_run"])
    conclude(output, summary, given)


def prepare(given: options.Options) -> tuple[Migration, RunOutput]:

    options.check_outputs(given, "report")
    output = RunOutput(yes=given["yes"], mail_allowed=given["allow_customer_email"])
    migration = Migration(
        only=given["only"],
        report_path=given["report"],
        settle_s=given["settle"],
        progress=TerminalProgress(),
        confirm=output.confirm,
    )
    return migration, output


def conclude(output: RunOutput, summary: RunSummary, given: options.Options) -> None:
    next_step = _next_step(summary, given)
    output.finish(summary, as_json=given["as_json"], report_on_stdout=given["report"] == "-", next_step=next_step)
    raise click.exceptions.Exit(summary.exit_code)


def _next_step(summary: RunSummary, given: options.Options) -> tuple[str, str]:
    """What to do, and the command for it if there is just one."""
    counts, has_files = summary.counts, "files" in given
    if summary.interrupted:
        return "it was interrupted, so run the same command again. It goes on from here.", ""
    if summary.input_changed:
        return "a file changed during the run, so run the same command again to send what is new.", ""
    if has_files and (Code.PLAN_MISSING in summary.reasons or Code.SETUP_MISSING in summary.reasons):
        return "make what UniBee lacks, then run this again.", suggest.command("plans", "--create")
    if summary.dry_run and not summary.target:
        advice = "add --report PATH to list every row, or set UNIBEE_URL and UNIBEE_API_KEY and make the plans."
        return advice, suggest.command("plans", "--create")
    if summary.dry_run and not counts[Outcome.READY]:
        return "", ""
    if summary.dry_run and counts[Outcome.UNCHANGED]:
        return "send those that are ready.", suggest.command("run")
    if summary.dry_run:
        return "send a trial batch.", suggest.command("run", "--limit 3")
    if counts[Outcome.UNFINISHED] or counts[Outcome.FAILED]:
        return "`migrate status` shows what is left and by when; `migrate retry` tries it again.", ""
    if has_files and counts[Outcome.READY]:
        return "check these with `migrate reconcile`, then send the rest.", suggest.command("run")
    rejects = " `migrate rejects rejects.csv` saves the held rows to fix." if counts[Outcome.HELD] else ""
    if counts[Outcome.IMPORTED] or counts[Outcome.UNCHANGED]:
        return f"`migrate reconcile`, then stop the old biller: until then both will bill.{rejects}", ""
    return rejects.strip(), ""
