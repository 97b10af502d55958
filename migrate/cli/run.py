"""`migrate run`: check an export, or import it."""

from typing import Any

import click

from migrate.cli import options
from migrate.cli.next_step import next_steps
from migrate.cli.run_output import RunOutput
from migrate.cli.terminal import TerminalProgress
from migrate.importer.migration import Migration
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
    advice = [] if given["as_json"] or summary.error else next_steps(summary, given)
    output.finish(summary, as_json=given["as_json"], report_on_stdout=given["report"] == "-", advice=advice)
    raise click.exceptions.Exit(summary.exit_code)
