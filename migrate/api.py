"""The Python API. What `__all__` names here stays compatible; every other module is the tool's own business."""

import os
from collections.abc import Collection, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from migrate.cutover.rehearsal import refuse_live_stripe_with_sandbox
from migrate.cutover.sync import StripeSync
from migrate.importer.migration import Migration
from migrate.model.decisions import Choices
from migrate.model.errors import InputError, LedgerError, MigrateError, TargetError
from migrate.reconcile import reconcile as _reconcile
from migrate.sources import Export, ReadOptions, files_named, open_export
from migrate.sources.overwriting import check_replaceable
from migrate.stripe.sdk_connection import StripeConnection
from migrate.system.private_file import check_writable
from migrate.unibee.client import Target, UniBee

__all__ = [
    "Choices",
    "InputError",
    "LedgerError",
    "MigrateError",
    "ReadOptions",
    "Result",
    "StripeAccess",
    "Target",
    "TargetError",
    "reconcile",
    "run",
    "sync",
]

_File = str | os.PathLike[str]


@dataclass(frozen=True)
class Result:
    counts: dict[str, int]  # by outcome
    needs_attention: bool
    details: dict[str, Any]  # what the command prints with --json


@dataclass(frozen=True)
class StripeAccess:
    """How to call Stripe."""

    key: str = field(repr=False)
    account: str | None = None  # a connected account, for a platform's key
    rate: float = 15  # calls a second
    api_base: str | None = None  # for a stand-in


def run(
    files: Sequence[_File],
    target: Target | None = None,
    *,
    dry_run: bool = False,
    ledger: _File = "state.db",
    reading: ReadOptions | None = None,
    choices: Choices | None = None,
    only: Collection[str] = (),
    limit: int | None = None,
    report: _File | None = None,
    as_of: datetime | None = None,
) -> Result:
    """`migrate run`, without the question. A row's fault is counted; whatever stops the run raises MigrateError."""
    if target is None and not dry_run:
        raise InputError("A live run needs a Target.")
    if as_of and as_of.tzinfo is None:
        raise InputError("as_of needs a time zone.")
    report_path = _report_path(report, keep=[*files_named(_listed(files)), Path(ledger)])
    migration = Migration(choices or Choices(), _listed(only), limit, as_of, report_path)
    with _open(files, reading) as export:
        if target is None:
            summary = migration.dry_run_offline(export, None)
        else:
            with UniBee(target) as unibee:
                summary = migration.run(export, unibee, Path(ledger), dry_run=dry_run)
    if summary.error:
        raise summary.error
    return _result(summary.as_json(), summary.exit_code)


def reconcile(
    target: Target,
    files: Sequence[_File] = (),
    *,
    ledger: _File = "state.db",
    reading: ReadOptions | None = None,
    quick: bool = False,
    expect_stopped: bool = False,
) -> Result:
    """`migrate reconcile`. It changes nothing."""
    with _open(files, reading) if files else nullcontext() as export, UniBee(target) as unibee:
        found = _reconcile(unibee, Path(ledger), export, quick=quick, expect_stopped=expect_stopped)
    return _result(found.as_json(), found.exit_code)


def sync(
    stripe: StripeAccess,
    target: Target | None = None,
    *,
    dry_run: bool = False,
    ledger: _File = "state.db",
    reading: ReadOptions | None = None,
    choices: Choices | None = None,
    only: Collection[str] = (),
    limit: int | None = None,
    report: _File | None = None,
    retry_failed: bool = False,
    previews: bool = True,
) -> Result:
    """One pass of `migrate stripe sync`, without the question. Call it again by `details["next_pass"]`, until that is
    None. `details["alerts"]` names the customers who will be billed wrongly unless someone acts."""
    if target is None and not dry_run:
        raise InputError("A live pass needs a Target.")
    report_path = _report_path(report, keep=[Path(ledger)])
    connection = StripeConnection(stripe.key, stripe.api_base, account=stripe.account, rate=stripe.rate)
    migration = Migration(choices or Choices(), _listed(only), limit, report_path=report_path)
    one_pass = StripeSync(connection, migration, reading or ReadOptions(), retry_failed, previews)
    if target is None:
        summary = one_pass.dry_run_offline(None)
    else:
        if not dry_run:
            refuse_live_stripe_with_sandbox(connection, target.key)
        with UniBee(target) as unibee:
            summary = one_pass.run(unibee, Path(ledger), dry_run=dry_run)
    if summary.run.error:
        raise summary.run.error
    return _result(summary.as_json(), summary.exit_code)


def _listed(values: Collection[_File] | _File) -> list[str]:
    """One name given alone would otherwise be taken letter by letter."""
    return [os.fspath(values)] if isinstance(values, str | os.PathLike) else [os.fspath(value) for value in values]


def _report_path(report: _File | None, keep: Sequence[str | Path]) -> str | None:
    if not report:
        return None
    check_writable(path := os.fspath(report), keep)
    check_replaceable(path)
    return path


def _open(files: Sequence[_File], reading: ReadOptions | None) -> Export:
    return open_export(_listed(files), reading or ReadOptions())


def _result(details: dict[str, Any], exit_code: int) -> Result:
    return Result(details["counts"], bool(exit_code), details)
