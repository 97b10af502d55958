"""`migrate ids`: write the source's ids beside UniBee's, for the application's own database."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Any

import click

from migrate.cli import options
from migrate.cli.screen import Screen, plural, print_json
from migrate.importer.customer_lookup import copy_in_unibee
from migrate.ledger.ledger import Ledger
from migrate.model.decisions import Outcome, Stage
from migrate.model.import_spec import PlanRef
from migrate.reports.id_table import OPENINGS, IdRow, id_rows, row_writer, taken_over_rows
from migrate.sources.overwriting import check_replaceable
from migrate.system.private_file import STDOUT, private_file
from migrate.unibee.client import UniBee

_OUTCOMES = {Stage.DONE: Outcome.IMPORTED, Stage.BEGUN: Outcome.UNFINISHED}
_JSON_SUFFIXES = (".jsonl", ".ndjson", ".json")


@click.command("ids")
@click.argument("path", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--format", type=click.Choice(["csv", "jsonl"]), help="Default: by the ending of PATH, or else csv.")
@options.as_json
@options.target
@options.ledger
def command(**given: Any) -> None:
    """Write the source's subscription, customer and price ids beside UniBee's, one line for each price.

    It reads the ledger. UniBee is asked only for ids that the ledger lacks, and only if its address is given.

    \b
    Examples:
      migrate ids ids.csv
      migrate ids - --format jsonl
    """
    options.check_outputs(given, "path")
    path, counts, incomplete = given["path"], Counter[str](), 0
    as_json_lines = given["format"] == "jsonl" if given["format"] else Path(path).suffix.lower() in _JSON_SUFFIXES
    with ExitStack() as stack:
        ledger = stack.enter_context(Ledger(given["ledger"]))
        check_replaceable(path, ledger.source_files(), OPENINGS)
        write = row_writer(stack.enter_context(private_file(path)), as_json_lines=as_json_lines)
        connect = cache(lambda: _checked(stack.enter_context(options.connect(given)), ledger)) if given["url"] else None
        for rows in _rows_by_subscription(ledger, connect):
            counts[rows[0].outcome] += 1
            incomplete += not (rows[0].unibee_subscription_id and rows[0].unibee_user_id)
            for row in rows:
                write(row)
    if given["as_json"]:
        print_json({"counts": dict(counts), "file": path, "without_unibee_ids": incomplete})
    else:
        screen = Screen(err=path == STDOUT)
        screen.say(
            f"Wrote the ids of {plural(counts.total(), 'subscription')}" + f" to {path}" * (path != STDOUT) + "."
        )
        if incomplete:
            fix = "`migrate reconcile` says why." if given["url"] else "Add --url to look them up."
            screen.say(f"UniBee's ids are missing for {incomplete:,} of them. {fix}", fg="yellow")
    raise click.exceptions.Exit(int(bool(incomplete)))


def _checked(unibee: UniBee, ledger: Ledger) -> UniBee:
    ledger.check_target(unibee.merchant.url, unibee.merchant.id)
    return unibee


def _rows_by_subscription(ledger: Ledger, connect: Callable[[], UniBee] | None) -> Iterator[list[IdRow]]:
    catalogue = cache(UniBee.catalogue)
    for entry in ledger.entries():
        sent = entry.stage in _OUTCOMES and entry.spec
        if not (entry.subscription and (sent or entry.may_be_taken_over)):
            continue
        has_ids = sent and entry.unibee_id and entry.unibee_customer_id
        remote = copy_in_unibee(entry, connect()) if connect and not has_ids else None
        found = entry._replace(unibee_id=remote.id, unibee_customer_id=remote.customer_id) if remote else entry
        if sent:
            yield list(id_rows(found, _OUTCOMES[entry.stage]))
        elif not connect:
            yield list(taken_over_rows(entry, []))
        elif remote and remote.live:
            plans = ((catalogue(connect()).plan(plan_id), plan_id) for plan_id, _ in remote.lines)
            yield list(taken_over_rows(found, [PlanRef(plan.external_id if plan else "", id_) for plan, id_ in plans]))
