"""`migrate run`: check an export, or import it."""

from typing import Any

import click

from migrate.cli import options
from migrate.cli.next_step import next_steps
from migrate.cli.run_output import RunOutput
from migrate.cli.terminal import TerminalProgress
from migrate.importer.migration import Migration
from migrate.model.errors import InputError
from migrate.reports.run_summary import RunSummary
from migrate.sources import open_export
from migrate.sources.overwriting import check_replaceable

plan_option = click.option("--html", metavar="PATH", help="With --dry-run, write the plan as one page to review.")


@click.command("run")
@options.dry_run
@options.yes
@options.whole_number("--limit", least=1, help="Send only the N that renew soonest: a trial batch.")
@options.only
@options.report
@plan_option
@options.as_json
@options.choices
@options.later_exports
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

    plan_path = given.get("html")
    if plan_path and not given["dry_run"]:
        raise InputError("--html writes the plan, so it needs --dry-run. `migrate reconcile --html` shows the result.")
    options.check_outputs(given, "report", *["html"] * bool(plan_path))
    for path in filter(None, (given["report"], plan_path)):
        check_replaceable(path)
    output = RunOutput(yes=given["yes"], mail_allowed=given["allow_customer_email"])
    migration = Migration(
        only=given["only"],
        report_path=given["report"],
        plan_path=plan_path,
        settle_s=given["settle"],
        progress=TerminalProgress(),
        confirm=output.confirm,
    )
    return migration, output


def conclude(output: RunOutput, summary: RunSummary, given: options.Options) -> None:
    advice = [] if given["as_json"] or summary.error else next_steps(summary, given)
    if advice and given.get("html") not in (None, "-"):
        advice.insert(0, (f"review the plan in {given['html']}.", ""))
    output.finish(
        summary, as_json=given["as_json"], report_on_stdout="-" in (given["report"], given.get("html")), advice=advice
    )
    raise click.exceptions.Exit(summary.exit_code)
