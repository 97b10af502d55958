"""`migrate stripe export`: save every subscription from Stripe's API to a file."""

import json
import shlex
from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from migrate.cli import options
from migrate.cli.screen import plural
from migrate.cli.stripe_access import connect_stripe
from migrate.sources.overwriting import check_replaceable
from migrate.stripe.export_file import export_subscriptions
from migrate.stripe.previews import InvoicePreviewer
from migrate.stripe.reader import StripeReader

_LOG_EVERY = 1000


@click.command("export")
@click.argument("path", type=click.Path(dir_okay=False, path_type=Path), default="exports/stripe.jsonl")
@click.option(
    "--include-ended/--live-only",
    default=True,
    help="Ended subscriptions are included by default, so that `migrate reconcile` can see what has stopped.",
)
@click.option(
    "--previews/--no-previews",
    default=True,
    help="Stripe's preview of each next invoice is fetched by default, to check every bill. It takes one call each.",
)
@options.as_json
@options.stripe_rate
@options.stripe_account
def command(path: Path, include_ended: bool, previews: bool, as_json: bool, **given: Any) -> None:
    """Save every subscription from Stripe's API to PATH (default: exports/stripe.jsonl).

    The file has what the dashboard's CSV lacks: billing anchor, card, address, tax, discounts, schedules, balance
    and Stripe's preview of the next invoice.
    This changes nothing at Stripe. The key comes from STRIPE_API_KEY, and is not stored.

    \b
    Example:
      migrate stripe export
      migrate run exports/stripe.jsonl --dry-run
    """
    if str(path) == "-":
        raise click.BadParameter("name a file, as an export that broke off must not look whole", param_hint="PATH")
    check_replaceable(path, own_openings=('{"',))  # an earlier export is replaced on purpose
    connection = connect_stripe(given)
    previewer = InvoicePreviewer(connection, stops_in_outage=True) if previews else None
    progress = _ExportProgress()
    with progress.bars:
        counts = export_subscriptions(
            StripeReader(connection),
            path,
            include_ended=include_ended,
            on_progress=progress.listed,
            previewer=previewer,
            on_preview=progress.previewed,
        )
    notices = previewer.notices if previewer else []
    for notice in notices:
        click.echo(notice, err=True)
    if as_json:
        result = {"path": str(path), "total": counts.total(), "counts": counts, "test_mode": connection.is_test}
        click.echo(json.dumps(result | {"notices": notices}))
        return
    click.echo(f"Saved {plural(counts.total(), 'subscription')} to {path}")
    for status, count in counts.most_common():
        click.echo(f"{count:>9,}  {status}")
    if counts:
        name = shlex.quote(str(path))
        click.echo(f"\nTo migrate them:      migrate run {name} --dry-run")
        click.echo(f"After `stripe stop`:  migrate reconcile {name} --expect-stopped")
    else:
        click.echo("Check that the key belongs to the right Stripe account.")


class _ExportProgress:
    """A bar on a terminal, and a line now and then in a log. Stripe does not say how many subscriptions there are."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = (TextColumn("{task.description}"), BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        self.bars = Progress(*columns, console=console, transient=True, disable=not console.is_terminal)
        self._task = self.bars.add_task("Reading from Stripe", total=None)

    def listed(self, count: int) -> None:
        self.bars.update(self._task, completed=count)
        self._log(count, f"Read {count:,} subscriptions from Stripe")

    def previewed(self, done: int, total: int) -> None:
        self.bars.update(self._task, description="Previewing next invoices", completed=done, total=total)
        self._log(done, f"Previewed the next invoices of {done:,} of {total:,} subscriptions")

    def _log(self, count: int, message: str) -> None:
        if self.bars.disable and count % _LOG_EVERY == 0:
            click.echo(message, err=True)
