"""Sets the demo up: a folder of its own, and stand-ins for UniBee and Stripe in place of the user's accounts."""

import os
from collections.abc import Iterator
from contextlib import chdir, contextmanager
from datetime import UTC, datetime
from pathlib import Path

from migrate.demo.company import subscribe_everyone
from migrate.model.errors import InputError
from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn

_MARK = ".demo"
_LEDGER, _KEPT_LEDGER = "state.db", "demo.db"


@contextmanager
def stand_ins(folder: Path) -> Iterator[Sandbox]:
    """Inside, the working directory and the environment are the demo's, so no real address or key can be used."""
    _prepare(folder)
    now = datetime.now(UTC).replace(microsecond=0)
    with StripeStandIn(now) as stripe, Sandbox(now=now, stripe=stripe) as unibee, chdir(folder):
        subscribe_everyone(stripe)
        settings = {"UNIBEE_URL": unibee.url, "UNIBEE_API_KEY": unibee.key}
        with _environment(settings | {"STRIPE_API_BASE": stripe.url, "STRIPE_API_KEY": stripe.key}):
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
        folder.mkdir(parents=True, exist_ok=True)
        (folder / _MARK).touch()
        for earlier in folder.glob(f"{_LEDGER}*"):
            earlier.unlink()
    except OSError as error:
        raise InputError(
            f"The demo cannot write to {folder} ({error.strerror}). Choose another with --folder."
        ) from None
