"""`migrate show`: show one subscription's history."""

from pathlib import Path
from typing import Any

import click

from migrate.cli import options
from migrate.cli.screen import Screen, print_json
from migrate.ledger.entries import Attempt, Entry
from migrate.ledger.ledger import Ledger
from migrate.model import dates, money
from migrate.model.decisions import NEEDS_ATTENTION, Outcome
from migrate.model.errors import InputError
from migrate.model.reasons import Code
from migrate.model.records import card_of, gateway_of
from migrate.unibee.import_requests import request_for


@click.command("show")
@click.argument("subscription_id", metavar="ID")
@options.as_json
@options.ledger
def command(subscription_id: str, as_json: bool, ledger: Path) -> None:
    """Show one subscription: its outcome, its next bill, and every write with UniBee's answer and request id.

    \b
    Example:
      migrate show sub_123 --json
    """
    with Ledger(ledger) as opened:
        entry, attempts = opened.entry(subscription_id), opened.attempts(subscription_id)
    if entry is None:
        raise InputError(f"{ledger} has no subscription {subscription_id}. Give its id at the source.")
    if as_json:
        print_json(_as_json(entry, attempts))
    else:
        _show(entry, attempts)
    raise click.exceptions.Exit(int(entry.outcome in NEEDS_ATTENTION))


def _as_json(entry: Entry, attempts: list[Attempt]) -> dict[str, Any]:

    return {
        "counts": {entry.outcome: 1},
        "id": entry.id,
        "outcome": entry.outcome,
        "unibee_id": entry.unibee_id or None,
        "stopped_at_source": entry.stop is not None,
        "reasons": [reason._asdict() for reason in entry.reasons],
        "warnings": [warning._asdict() for warning in entry.warnings],
        "request": request_for(entry.subscription, entry.spec).body() if entry.subscription and entry.spec else None,
        "attempts": [
            {
                "at": attempt.sent_at.isoformat(),
                "step": attempt.step,
                "route": attempt.route,
                "result": attempt.result,
                "message": attempt.message,
                "request_id": attempt.request_id,
            }
            for attempt in attempts
        ],
    }


def _show(entry: Entry, attempts: list[Attempt]) -> None:

    screen = Screen()
    screen.say(f"{entry.id}: {entry.outcome}", bold=True)
    screen.table([(name, value) for name, value in _facts(entry).items() if value])
    for title, reasons in (("Reasons", entry.reasons), ("Warnings", entry.warnings)):
        if reasons:
            screen.heading(title)
        for code, message in reasons:
            screen.say(f"{code}: {message.rstrip('.')}. {Code(code).next_step}", lead="  ", hang=4)
    if attempts:
        screen.heading("Writes (UTC)")
    for each in attempts:
        answer = " ".join(part for part in (each.result, each.request_id, each.message) if part)
        screen.say(answer, lead=f"  {each.sent_at:%Y-%m-%d %H:%M:%S}  {each.step:<9} ", hang=4)


def _facts(entry: Entry) -> dict[str, str]:

    sub, spec = entry.subscription, entry.spec
    facts = {"Read from": "; ".join(f"{row.file}, line {row.line}" for row in entry.rows), "In UniBee": entry.unibee_id}
    if sub and spec:
        terms, renews = spec.terms, dates.show(spec.renews_at)
        total = terms.total(0)
        facts |= {
            "Customer": f"{sub.customer.id} {sub.customer.email}".strip(),
            "Plan": f"{terms.main.quantity} x {terms.main.plan.external_id or terms.main.plan.id}",
            "Next bill": f"none; it ends {renews}"
            if total is None
            else f"{money.show(total, terms.currency)} on {renews}",
            "Pays by": card_of(sub.payment) or gateway_of(sub.payment),
            "Finish by": dates.show(spec.deadline) if entry.outcome == Outcome.UNFINISHED else "",
        }
    return facts | {"At Stripe": entry.stop or ""}
