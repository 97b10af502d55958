"""`migrate rejects`: save held and failed rows, to fix and run again."""

from functools import partial
from typing import Any

import click

from migrate.cli import options
from migrate.cli.screen import Screen, plural, print_json
from migrate.ledger.ledger import Ledger
from migrate.reports.rejects_file import OPENINGS, REJECTED, write_rejects
from migrate.sources.overwriting import check_replaceable


@click.command("rejects")
@click.argument("path", type=click.Path(dir_okay=False, allow_dash=True))
@options.as_json
@options.ledger
def command(**given: Any) -> None:
    """Write the held and failed rows to PATH, in the source's own columns with the reasons in front.

    Fix the file and give it to `migrate run` in place of the subscriptions export, with the same companions. Rows that
    came from JSON are written as JSON Lines.

    \b
    Example:
      migrate rejects rejects.csv
      migrate run rejects.csv exports/customers.csv exports/prices.csv exports/coupons.csv
    """
    options.check_outputs(given, "path")
    with Ledger(given["ledger"]) as ledger:
        check = partial(check_replaceable, read_before=ledger.source_files(), own_openings=OPENINGS)
        counts, paths = write_rejects(ledger.entries(REJECTED, with_rows=True), given["path"], check)
    if given["as_json"]:
        print_json({"counts": dict(counts), "files": paths})
    elif given["path"] != "-":
        screen = Screen()
        screen.say(f"Wrote {plural(counts.total(), 'held or failed subscription')} to {' and '.join(paths)}.")
        if counts:
            screen.next_step(
                "the migrate_next_step column says what each needs; some only need a later export. Then "
                f"`migrate run {paths[0]}` with the same companion files and options. Make each correction at the "
                "source too, or later exports will differ from what was imported."
            )
