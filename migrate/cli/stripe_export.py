"""`migrate stripe export`: save every subscription from Stripe's API to a file."""

import json
import shlex
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click
from rich.console import Console

from migrate.cli import options
from migrate.cli.command_output import connect_stripe
from migrate.stripe.export_file import export_subscriptions
from migrate.stripe.reader import StripeReader

_LOG_EVERY = 1000


@click.command("export")
@click.argument("path", type=click.Path(dir_okay=False, path_type=Path), default="exports/stripe.jsonl")
@click.option(
    "--include-ended/--live-only",
    default=True,
    help="Ended subscriptions are included by default, so that `migrate reconcile` can see what has stopped.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the result as one JSON object.")
@options.stripe_account
def command(path: Path, include_ended: bool, as_json: bool, stripe_account: str | None) -> None:
    """Save every subscription from Stripe's API to PATH (default: exports/stripe.jsonl).

    The file has what the dashboard's CSV lacks: billing anchor, card, address, tax, discounts, schedules and balance.
    This only reads from Stripe. The key comes from STRIPE_API_KEY, and is not stored.

    \b
    Example:
      migrate stripe export
      migrate run exports/stripe.jsonl --dry-run
    """
    if str(path) == "-":
        raise click.BadParameter("name a file, as an export that broke off must not look whole", param_hint="PATH")
    connection = connect_stripe({"stripe_account": stripe_account})
    with _progress() as show:
        counts = export_subscriptions(StripeReader(connection), path, include_ended=include_ended, on_progress=show)
    if as_json:
        result = {"path": str(path), "total": counts.total(), "counts": counts, "test_mode": connection.is_test}
        click.echo(json.dumps(result))
        return
    click.echo(f"Saved {counts.total():,} subscription{'' if counts.total() == 1 else 's'} to {path}")
    for status, count in counts.most_common():
        click.echo(f"{count:>9,}  {status}")
    if counts:
        name = shlex.quote(str(path))
        click.echo(f"\nTo migrate them:      migrate run {name} --dry-run")
        click.echo(f"After `stripe stop`:  migrate reconcile {name} --expect-stopped")
    else:
        click.echo("Check that the key belongs to the right Stripe account.")


@contextmanager
def _progress() -> Iterator[Callable[[int], None]]:
    """A running count, since Stripe does not say how many there are."""
    console = Console(stderr=True)
    with console.status("Reading from Stripe") as status:

        def show(count: int) -> None:
            message = f"Read {count:,} subscriptions from Stripe"
            if console.is_terminal:
                status.update(message)
            elif count % _LOG_EVERY == 0:
                click.echo(message, err=True)

        yield show
