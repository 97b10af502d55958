"""`migrate plans`: show or create the plans that an export needs."""

import sys
from collections import Counter
from contextlib import ExitStack, closing
from datetime import UTC, datetime
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click

from migrate.cli import options, suggest
from migrate.cli.screen import Screen, plural, print_json
from migrate.cli.terminal import TerminalProgress, ask
from migrate.importer import catalogue_listing
from migrate.model.unibee_state import Catalogue, Edition
from migrate.sources import open_export

if TYPE_CHECKING:
    from migrate.importer.catalogue_setup import SetupResult

ListingLines = list[dict[str, Any]]
_TO_MAKE = ("missing", "draft")
_TOTALS = {"exists": "in UniBee already", "differs": "with other terms"}


@click.command("plans")
@click.option("--create", is_flag=True, help="Make and activate what is missing.")
@options.yes
@options.as_json
@options.choices
@options.files()
@options.target
@options.ledger
@options.as_of
def command(**given: Any) -> None:
    """Show the products, plans, discount codes and credit setup that the export needs, and which of them UniBee has.

    --create makes the missing ones. It changes nothing that is in use, and can be repeated. Give it the same files and
    options as `migrate run`.

    \b
    Example:
      migrate plans exports/*.csv --create
    """
    # These load the HTTP client, and an offline dry run loads this module to suggest the command.
    from migrate.importer.catalogue_setup import SetupResult, create
    from migrate.importer.customer_lookup import CustomerLookup

    with ExitStack() as stack:
        export = stack.enter_context(open_export(given["files"], options.read_options(given)))
        unibee = stack.enter_context(options.connect(given)) if given["url"] or given["create"] else None
        before = unibee.catalogue() if unibee else Catalogue(edition=options.edition_from(given) or Edition.SELF_HOSTED)
        setup = SetupResult(before, [])
        now = given["as_of"] or (unibee.now() if unibee else datetime.now(UTC))
        choices, lookup = options.choices_from(given), None
        if unibee and choices.accept_product_copy:
            lookup = stack.enter_context(closing(CustomerLookup(unibee, export.rows)))
        needs = catalogue_listing.needs_of(export, before, choices, now, TerminalProgress(), lookup)
        if unibee and given["create"]:
            _confirm(catalogue_listing.listing(needs, before, before), unibee.merchant.url, given["yes"])
            setup = create(needs, unibee, before)
        lines = catalogue_listing.listing(needs, before, setup.catalogue) + (
            [] if export.rows else catalogue_listing.without_plans(export.price_list)
        )
    _conclude(lines, setup, given)


def _confirm(lines: ListingLines, url: str, yes: bool) -> None:
    if (missing := [line for line in lines if line["status"] in _TO_MAKE]) and not yes:
        _show(Screen(err=True), missing)
        kinds = ", ".join(plural(count, kind) for kind, count in Counter(line["kind"] for line in missing).items())
        ask(f"This makes {kinds} and any missing product in UniBee at {url}. No customer is touched.", yes=False)


def _conclude(lines: ListingLines, setup: "SetupResult", given: options.Options) -> None:
    counts = Counter(line["status"] for line in lines)
    if given["as_json"]:
        print_json({"counts": dict(counts), "needs": lines, "refusals": setup.problems})
    else:
        screen = Screen()
        just_listed = given["create"] and not given["yes"] and sys.stdout.isatty()
        if not (just_listed and set(counts) == {"created"}):
            _show(screen, lines)
        for problem in setup.problems:
            screen.say(f"Failed at {problem}", fg="red")
        totals = ", ".join(
            f"{count:,} {_TOTALS.get(status, status.replace('_', ' '))}" for status, count in counts.items()
        )
        screen.say(f"{totals or 'Nothing is needed'}.", bold=True)
        screen.next_step(*_next_step(counts, setup, given))
    raise click.exceptions.Exit(int(any(counts[status] for status in (*_TO_MAKE, "differs", "unsupported"))))


def _next_step(counts: Counter[str], setup: "SetupResult", given: options.Options) -> tuple[str, str]:
    if not given["url"]:
        return "add --url to see which of these UniBee has, and --create to make the rest.", ""
    if setup.unanswered:
        return "UniBee's answers did not arrive. Check the connection, then repeat.", suggest.command(
            "plans", "--create"
        )
    if (counts["missing"] or counts["draft"]) and not given["create"]:
        return "make what is missing.", suggest.command("plans", "--create")
    if counts["missing"] or counts["draft"]:
        advice = "remove the cause shown above, or make the rest in UniBee's portal with these ids."
        return f"{advice} Until then, only the rows that need them are held.", suggest.command("run", "--dry-run")
    return "check the export against UniBee.", suggest.command("run", "--dry-run")


def _show(screen: Screen, lines: ListingLines) -> None:
    for title, group in groupby(
        lines, key=lambda line: f"Product {line['product']}" if "product" in line else line["kind"].capitalize()
    ):
        members = list(group)
        screen.say(title, bold=True)
        screen.table([(line["id"], line["terms"], _used_by(line), _standing(line)) for line in members], right=(2,))
    if any(line.get("role") == "twin" for line in lines):
        screen.say()
        screen.say("A -twin plan is a stepping stone for carrying tax, a discount or add-ons. Nobody stays on it.")
    screen.say()


def _used_by(line: dict[str, Any]) -> str:
    return f"used by {line['subscriptions']:,}" if line["subscriptions"] else ""


def _standing(line: dict[str, Any]) -> str:
    status: str = line["status"].replace("_", " ")
    return f"{status}: {line['remark']}" if line["remark"] else status
