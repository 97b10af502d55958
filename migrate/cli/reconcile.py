"""`migrate reconcile`: compare source, ledger and UniBee, row by row."""

from contextlib import nullcontext
from typing import Any

import click

from migrate.cli import options
from migrate.cli.screen import Screen, print_json
from migrate.cli.terminal import TerminalProgress
from migrate.ledger.ledger import Ledger
from migrate.model import money
from migrate.model.errors import LedgerError
from migrate.reconcile import Reconciliation, reconcile
from migrate.reconcile.result import DifferenceGroup
from migrate.reports.reconcile_files import write_csv, write_report
from migrate.reports.reconcile_page import write_page
from migrate.sources import open_export
from migrate.sources.overwriting import check_replaceable

_OUTPUTS = ("report", "csv", "html")
_MOST_EXAMPLES = 3
_MOST_GAPS = 4
_LONGEST_EXAMPLE = 300
_MEANINGS = {
    "match": "in UniBee as planned",
    "differs": "in UniBee, and not as planned",
    "missing": "should be in UniBee, and is not",
    "duplicate": "in UniBee more than once",
    "extra": "in UniBee, and not sent by this ledger",
}
_COLOURS = {"clean": "green", "problems": "red"}


@click.command("reconcile")
@click.option("--quick", is_flag=True, help="Skip the preview of each next invoice, which costs a call each.")
@click.option("--expect-stopped", is_flag=True, help="Count any row that the source may still bill as a difference.")
@options.only
@options.report
@click.option("--csv", metavar="PATH", help="Write a table of every difference and match, soonest first.")
@click.option("--html", metavar="PATH", help="Write one self-contained page to sign off.")
@options.as_json
@options.files(required=False)
@options.target
@options.ledger
def command(**given: Any) -> None:
    """Check that every imported subscription will bill as planned, and has so far. It changes nothing.

    With FILE..., a fresh export, it also finds double billing, nobody billing, and what has changed or been created at
    the source since.

    \b
    Examples:
      migrate reconcile
      migrate reconcile fresh.jsonl --expect-stopped --html report.html
    """
    options.check_outputs(given, *_OUTPUTS)
    result = _reconcile(given)
    for name, write in zip(_OUTPUTS, (write_report, write_csv, write_page), strict=True):
        if given[name]:
            write(result, given[name])
    if given["as_json"]:
        print_json(result.as_json(lazy=True))
    else:
        paths = [given[name] for name in _OUTPUTS if given[name]]
        _show(Screen(err="-" in paths), result, [path for path in paths if path != "-"])
    raise click.exceptions.Exit(result.exit_code)


def _reconcile(given: options.Options) -> Reconciliation:

    if given["files"] and not Ledger.exists(given["ledger"]):
        raise LedgerError(
            f"There is no ledger at {given['ledger']}. Name it with --ledger. If it is lost, `migrate run` with the "
            "export that was imported rebuilds it, by adopting what is in UniBee."
        )
    with (
        Ledger(given["ledger"]) as ledger,
        open_export(given["files"], options.read_options(given)) if given["files"] else nullcontext() as export,
        options.connect(given) as unibee,
    ):
        for path in filter(None, map(given.get, _OUTPUTS)):
            check_replaceable(path, ledger.source_files())
        settings = {name: given[name] for name in ("quick", "only", "expect_stopped")}
        return reconcile(unibee, ledger, export, progress=TerminalProgress(), **settings)


def _show(screen: Screen, result: Reconciliation, written: list[str]) -> None:
    screen.say(f"Reconciled with {result.target}", bold=True)
    counts = {outcome.value: count for outcome, count in result.counts.items()}
    width = len(f"{len(result.everything):,}") + 2
    for outcome, meaning in _MEANINGS.items():
        if outcome in counts:
            colour = "green" if outcome == "match" else "red"
            screen.count(counts[outcome], width, outcome, meaning, colour)
    if result.staying:
        screen.count(
            result.staying.total(), width, "not moved", "left at the source, which goes on billing the live ones"
        )
    _show_differences(screen, result.differences, width)
    _show_warnings(screen, result.warnings, width)
    _show_money(screen, result)
    if result.notices:
        screen.heading("Not checked")
    for notice in result.notices:
        screen.say(notice, lead="  - ")
    screen.say()
    if written:
        screen.say(f"Wrote {' and '.join(written)}.")
    screen.say(result.verdict, lead="Verdict: ", bold=True, fg=_COLOURS.get(result.standing, "yellow"))


def _show_warnings(screen: Screen, groups: list[DifferenceGroup], width: int) -> None:
    """Every migration passes through this, so it gets no list of examples."""
    if groups:
        screen.heading("Expected until the source is stopped")
    for group in groups:
        screen.say(f"{group.kind}: {group.kind.summary}. {group.fix}", lead=f"{group.size:>{width},} ")


def _show_differences(screen: Screen, groups: list[DifferenceGroup], width: int) -> None:
    if groups:
        screen.heading("Needs attention")
    indent = " " * (width + 3)
    for group in groups:
        screen.say(f"{group.kind}: {group.kind.summary}. {group.fix}", lead=f"{group.size:>{width},} ")
        for member in group.members[:_MOST_EXAMPLES]:
            finding, difference = member.finding, member.difference
            text = f"{finding.id}{f', due {finding.due:%Y-%m-%d}' if finding.due else ''}: {difference}"
            screen.say(text[:_LONGEST_EXAMPLE], lead=indent, dim=True)
        if len(group.members) > _MOST_EXAMPLES:
            screen.say(f"and {len(group.members) - _MOST_EXAMPLES:,} more; --csv lists all", lead=indent, dim=True)


def _show_money(screen: Screen, result: Reconciliation) -> None:

    if result.balances:
        screen.heading("Recurring revenue a month")
    for currency, before, after, gaps in result.balances:
        screen.say(f"{money.show(before, currency)} before, {money.show(after, currency)} in UniBee", lead="  ")
        named = [(gap.reason, gap.amount) for gap in gaps]
        if len(named) > _MOST_GAPS + 1:
            named[_MOST_GAPS:] = [("other reasons", sum(gap.amount for gap in gaps[_MOST_GAPS:]))]
        screen.table([("", f"{money.major(-amount, currency):+,}", reason) for reason, amount in named], right=(1,))
