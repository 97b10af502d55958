"""`migrate retry`: try failed and unfinished rows again."""

from dataclasses import replace
from typing import Any

import click

from migrate.cli import options, run
from migrate.importer.retry_source import RetrySource
from migrate.ledger.ledger import Ledger


@click.command("retry")
@options.yes
@options.only
@options.report
@options.as_json
@options.allow_email
@options.target
@options.settle
@options.ledger
def command(**given: Any) -> None:
    """Try failed and unfinished rows again, from the ledger alone, with the choices of the last run.

    \b
    Example:
      migrate retry --yes
    """
    migration, output = run.prepare(given)
    with Ledger(given["ledger"], write=True) as ledger:
        choices, edition = ledger.last_choices()
        migration.choices = replace(choices, allow_customer_email=True) if given["allow_customer_email"] else choices
        with options.connect(given | {"edition": given["edition"] or edition}) as unibee:
            summary = migration.carry_out(RetrySource(ledger), unibee, ledger, "retry")
        if waiting := ledger.count_unsent():
            summary.notices.append(f"{waiting:,} more were never started; `migrate run` sends those.")
    run.conclude(output, summary, given)
