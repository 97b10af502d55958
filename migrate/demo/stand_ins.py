"""The demo's world: a folder with today's export, and stand-ins for UniBee and for the Stripe account behind it."""

import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from migrate.demo.sample_dates import copy_dated
from migrate.model.errors import InputError
from migrate.model.records import Interval, Item
from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from migrate.sources import ReadOptions, open_export
from migrate.system.shipped_files import SAMPLES

_MARK = ".demo"
_LEDGER, _KEPT_LEDGER = "state.db", "demo.db"


@contextmanager
def stage(folder: Path) -> Iterator[Sandbox]:
    """Inside, the working directory and the environment are the demo's, so no real address or key can be used."""
    _prepare(folder)
    with Sandbox() as unibee, StripeStandIn() as stripe, chdir(folder):
        _fill(stripe, Path("exports"))
        settings = {"UNIBEE_URL": "", "UNIBEE_API_KEY": "", "STRIPE_API_BASE": stripe.url, "STRIPE_API_KEY": stripe.key}
        with _environment(settings):
            yield unibee
        # This ledger belongs to a sandbox that is gone, and would be refused by the user's own.
        Path(_LEDGER).replace(_KEPT_LEDGER)
        Path(f"{_LEDGER}.lock").unlink(missing_ok=True)


@contextmanager
def _environment(settings: dict[str, str]) -> Iterator[None]:
    before = dict(os.environ)
    os.environ.update(settings)
    try:
        yield
    finally:
        os.environ.clear()
        os.environ.update(before)


def _prepare(folder: Path) -> None:
    try:
        if folder.exists() and any(folder.iterdir()) and not (folder / _MARK).exists():
            raise InputError(f"{folder} holds other files. Give the demo a folder of its own with --folder.")
        (folder / "exports").mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
        for earlier in folder.glob(f"{_LEDGER}*"):
            earlier.unlink()
        for sample in (SAMPLES / "demo").glob("*.csv"):
            copy_dated(sample, folder / "exports" / sample.name, datetime.now(UTC))
    except OSError as error:
        raise InputError(
            f"The demo cannot write to {folder} ({error.strerror}). Choose another with --folder."
        ) from None


def _fill(stripe: StripeStandIn, folder: Path) -> None:
    """Give the stand-in the subscriptions of the export, since `stripe stop` compares their terms."""
    with open_export([str(path) for path in folder.glob("*.csv")], ReadOptions()) as export:
        subs = [sub for account in export.accounts() for sub in account.subscriptions]
    for sub in subs:
        main, *extras = (_item_terms(item) for item in sub.items)
        stripe.add(
            sub.id,
            customer=sub.customer.id,
            email=sub.customer.email,
            country=sub.customer.country,
            balance=-sub.customer.credit,
            card=sub.payment.stripe_method or None,
            status=sub.source_status,
            period_start=sub.period_start,
            period_end=sub.period_end,
            trial_end=sub.trial_end,
            cancel_at_period_end=sub.ends_at_period_end,
            tax_percent=float(sub.tax.percent) if sub.tax and sub.tax.percent else None,
            tax_inclusive=bool(sub.tax and sub.tax.inclusive),
            coupon=[
                {"id": each.code, "percent_off": float(each.percent or 0), "duration": each.duration}
                for each in sub.discounts
            ],
            extra_items=extras,
            **main,
        )


def _item_terms(item: Item) -> dict[str, Any]:
    price, interval = item.price, item.price.interval or Interval("month")
    return {
        "price": price.id,
        "product": price.product_id,
        "amount": price.amount or 0,
        "currency": price.currency,
        "interval": interval.unit,
        "interval_count": interval.length,
        "quantity": item.quantity,
    }
