"""The demo's world: a folder with today's export, and stand-ins for UniBee and for the Stripe account behind it."""

import csv
import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from migrate.demo.sample_dates import copy_dated
from migrate.model.errors import InputError
from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from migrate.system.shipped_files import SAMPLES

_MARK = ".demo"
_LEDGER, _KEPT_LEDGER = "state.db", "demo.db"


@contextmanager
def stage(folder: Path) -> Iterator[Sandbox]:
    """Inside, the working directory and the environment are the demo's, so no real address or key can be used."""
    _prepare(folder)
    with Sandbox() as unibee, StripeStandIn() as stripe, chdir(folder):
        _fill(stripe, Path("exports/subscriptions.csv"))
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


def _fill(stripe: StripeStandIn, export: Path) -> None:
    with export.open(newline="", encoding="utf-8") as file:
        rows = {row["id"]: row for row in csv.DictReader(file)}
    for row in rows.values():
        start, end = (datetime.fromisoformat(f"{row[f'Current Period {side} (UTC)']}Z") for side in ("Start", "End"))
        ends = row["Cancel At Period End"] == "true"
        stripe.add(row["id"], status=row["Status"], period_start=start, period_end=end, cancel_at_period_end=ends)
