"""`migrate stripe sync`: hand subscriptions over from Stripe, and follow what changes there."""

import os
import re
import time
from dataclasses import replace
from datetime import timedelta
from typing import Any

import click

from migrate.cli import options, run
from migrate.cli.screen import Screen
from migrate.cli.stripe_access import connect_stripe
from migrate.cli.sync_output import SyncOutput
from migrate.cutover.rehearsal import refuse_live_stripe_with_sandbox
from migrate.cutover.sync import StripeSync
from migrate.model.errors import InputError, TargetError
from migrate.reports.sync_summary import SyncSummary
from migrate.sources import ReadOptions

_UNITS = {"s": "seconds", "m": "minutes", "h": "hours", "d": "days"}


def _read_duration(context: click.Context, option: click.Parameter, text: str | None) -> timedelta | None:
    if text is None:
        return None
    if not (found := re.fullmatch(r"([1-9][0-9]{0,4})([smhd])", text.strip())):
        raise click.BadParameter(f"{text!r} is not a duration. Write it as 30m, 6h or 1d.")
    return timedelta(**{_UNITS[found[2]]: int(found[1])})


@click.command("sync")
@options.dry_run
@options.yes
@options.whole_number("--limit", least=1, help="Hand over only the N that renew soonest: a trial batch.")
@options.only
@click.option("--every", metavar="DURATION", callback=_read_duration, help="Repeat, as in 6h, until nothing is left.")
@click.option("--retry-failed", is_flag=True, help="Move again what an earlier pass or `migrate undo` took back.")
@click.option("--no-previews", is_flag=True, help="Do not check each bill against Stripe's invoice preview.")
@options.report
@run.plan_option
@options.as_json
@options.choices
@options.expect_stopped
@options.mapping
@options.defaults
@options.stripe_account
@options.stripe_rate
@options.target
@options.settle
@options.ledger
@options.as_of
def command(**given: Any) -> None:
    """Move subscriptions from Stripe to UniBee, and keep them in step until they have ended at Stripe.

    A pass makes missing plans, and then for each customer imports, verifies, reads Stripe again and stops Stripe's
    renewals. It also follows changes at Stripe to subscriptions that it has handed over. It charges nobody, and is safe
    to run at any time, from cron too. The keys come from STRIPE_API_KEY and UNIBEE_API_KEY.

    \b
    Examples:
      migrate stripe sync --dry-run --html plan.html
      migrate stripe sync --limit 3
      migrate stripe sync --yes --every 1h
    """
    if given["every"] and given["dry_run"]:
        raise InputError("A dry run changes nothing, so --every would never end. Leave out one of the two.")
    migration, run_output = run.prepare(given)
    output = SyncOutput(run_output, given)
    sync = StripeSync(
        connect_stripe(given),
        replace(migration, choices=options.choices_from(given), limit=given["limit"], as_of=given["as_of"]),
        ReadOptions(given["mapping"], given["defaults"]),
        retry_failed=given["retry_failed"],
        previews=not given["no_previews"],
        confirm=output.confirm,
    )
    summary = _one_pass(sync, given, output)
    sync.retry_failed = False
    while given["every"] and summary.next_pass and not summary.run.interrupted:
        _pause(given["every"])
        try:
            summary = _one_pass(sync, given, output)
        except TargetError as error:
            Screen(err=True).say(f"Error: {error} The next pass will try again.")
    raise click.exceptions.Exit(summary.exit_code)


def _one_pass(sync: StripeSync, given: options.Options, output: SyncOutput) -> SyncSummary:
    if given["dry_run"] and not given["url"]:
        summary = sync.dry_run_offline(options.edition_from(given))
    else:
        if not given["dry_run"]:
            refuse_live_stripe_with_sandbox(sync.stripe, os.environ.get("UNIBEE_API_KEY", ""))
        with options.connect(given) as unibee:
            summary = sync.run(unibee, given["ledger"], dry_run=given["dry_run"])
    output.finish(summary)
    return summary


def _pause(duration: timedelta) -> None:
    time.sleep(duration.total_seconds())
