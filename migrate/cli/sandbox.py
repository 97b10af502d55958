"""`migrate sandbox`: run a stand-in for UniBee, to rehearse on."""

import contextlib
import re
import time
from datetime import datetime
from decimal import Decimal
from typing import Literal

import click

from migrate.cli.options import read_time, whole_number
from migrate.model.errors import InputError
from migrate.sandbox import Sandbox
from migrate.sandbox.faults import KINDS


def _read_vat(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, int] | None:
    rates = {}
    for pair in pairs:
        match = re.fullmatch(r"([A-Za-z]{2})=(\d{1,2}(?:\.\d{1,2})?)%?", pair)
        if not match:
            raise click.BadParameter(f"{pair!r} is not a country and a percentage. Write it as DE=19 or FI=25.5.")
        rates[match[1].upper()] = int(Decimal(match[2]) * 100)
    return rates or None


def _read_faults(context: click.Context, option: click.Parameter, pairs: tuple[str, ...]) -> dict[str, float]:

    shares = {}
    for pair in pairs:
        name, _, share = pair.partition("=")
        kind = name.replace("-", "_")
        if kind not in KINDS:
            raise click.BadParameter(f"there is no fault called {name!r}. Choose from {', '.join(KINDS)}.")
        if not re.fullmatch(r"0|0?\.\d+|1(\.0+)?", share):
            raise click.BadParameter(f"{pair!r} needs a share from 0 to 1. Write it as {kind}=0.05.")
        shares[kind] = float(share)
    return shares


@click.command("sandbox")
@whole_number("--port", least=0, most=65535, default=8089, show_default=True, help="0 picks a free port.")
@whole_number("--rate-limit", least=1, default=500, show_default=True, help="Calls a second.")
@whole_number("--latency-ms", least=0, default=0, help="Time that each call takes.")
@click.option("--as-of", metavar="TIME", callback=read_time, help="Start the clock here (UTC) instead of now.")
@click.option(
    "--edition",
    type=click.Choice(["self-hosted", "cloud"]),
    default="self-hosted",
    show_default=True,
    help="Which UniBee to act as.",
)
@click.option(
    "--vat",
    metavar="COUNTRY=PERCENT",
    multiple=True,
    callback=_read_vat,
    help="Turn on a VAT gateway with this rate, as in DE=19. Repeatable.",
)
@click.option(
    "--fail",
    metavar="KIND=SHARE",
    multiple=True,
    callback=_read_faults,
    help="Make a share of calls fail, as in lose_reply=0.05. Repeatable. Kinds: reset, http_429, database_error, "
    "html_502, lose_reply, cut_json, late_write, invoice_collision, empty_list.",
)
@whole_number("--stripe-port", least=0, most=65535, help="Also serve the stand-in for Stripe that it charges through.")
@click.option("--seed", type=int, default=0, help="Seed for --fail.")
def command(
    port: int,
    rate_limit: int,
    latency_ms: int,
    as_of: datetime | None,
    edition: Literal["self-hosted", "cloud"],
    vat: dict[str, int] | None,
    fail: dict[str, float],
    stripe_port: int | None,
    seed: int,
) -> None:
    """Run a stand-in for UniBee on this machine, to rehearse against.

    It starts empty, keeps its data in memory, and accepts the key "sandbox".

    \b
    Example:
      migrate sandbox --latency-ms 50 --fail lose_reply=0.05
    """
    sandbox = Sandbox(
        port=port, edition=edition, now=as_of, rate_limit=rate_limit, latency_ms=latency_ms, vat_rates=vat, seed=seed
    )
    sandbox.faults.set(fail)
    with contextlib.suppress(KeyboardInterrupt), contextlib.ExitStack() as running:
        try:
            running.enter_context(sandbox)
            settings = {"UNIBEE_URL": sandbox.url, "UNIBEE_API_KEY": sandbox.key}
            if stripe_port is not None:
                stripe = sandbox.stripe
                stripe.port, stripe.clock = stripe_port, lambda: sandbox.now().timestamp()
                running.enter_context(stripe)
                settings |= {"STRIPE_API_BASE": stripe.url, "STRIPE_API_KEY": stripe.key}
        except InputError as error:
            click.echo(str(error), err=True)
            raise click.exceptions.Exit(error.exit_code) from None
        exports = "".join(f"\nexport {name}={value}" for name, value in settings.items())
        click.echo(f"UniBee sandbox ({edition}) at {sandbox.url} - Ctrl-C stops it.{exports}")
        while True:
            time.sleep(3600)
