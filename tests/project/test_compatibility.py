"""What a release has stored or promised must go on working. Add to these tests; never loosen them."""

import inspect
from dataclasses import fields
from pathlib import Path

import pytest

from migrate import api
from migrate.ledger.ledger import Ledger
from migrate.sources import open_export
from migrate.system.shipped_files import SAMPLES
from tests.support.command import Migrate
from tests.support.export import read_csv

FORMAT_1 = Path(__file__).parents[1] / "ledger" / "format-1.db"


def test_a_format_1_ledger_opens_whole(tmp_path):
    migrate, before = Migrate(tmp_path), FORMAT_1.read_bytes()
    assert migrate("status", "--ledger", FORMAT_1, "--json").counts == {"imported": 27, "held": 2, "skipped": 1}
    shown = migrate("show", "sub_dev", "--ledger", FORMAT_1, "--json").json
    assert (shown["request"]["expectedTotalAmount"], shown["request"]["taxPercentage"]) == (1428, 1900)
    assert [attempt["step"] for attempt in shown["attempts"]] == ["import", "switch", "card", "details"]
    migrate("rejects", "rejects.csv", "--ledger", FORMAT_1)
    assert [row["id"] for row in read_csv(tmp_path / "rejects.csv")] == ["sub_vik", "sub_yan"]
    assert FORMAT_1.read_bytes() == before


def test_a_format_1_ledger_still_knows_its_rows_as_unchanged():
    files = [str(path) for path in (SAMPLES / "demo").iterdir()]
    with Ledger(FORMAT_1) as ledger, open_export(files, api.ReadOptions()) as export:
        priors = ledger.priors([sub for account in export.accounts() for sub in account.subscriptions])
    assert [prior.settled for prior in priors.values()] == [True] * 27


@pytest.mark.parametrize(
    ("public", "names"),
    [
        (api.run, "files target dry_run ledger reading choices only limit report as_of"),
        (api.reconcile, "target files ledger reading quick expect_stopped"),
        (api.Target, "url key rate timeout allow_http edition"),
        (api.ReadOptions, "mapping defaults date_order decimal_mark encoding timezone"),
        (
            api.Choices,
            "allow_customer_email accept_tax_change accept_rounding include_history customer_details lead_hours",
        ),
    ],
)
def test_the_api_keeps_its_arguments_in_order(public, names):
    assert list(inspect.signature(public).parameters)[: len(names.split())] == names.split()


def test_the_api_raises_its_own_errors_and_hides_the_key(tmp_path, sandbox):
    files, target = list((SAMPLES / "demo").iterdir()), api.Target(sandbox.url, "not-the-key")
    assert "not-the-key" not in repr(target)
    assert [field.name for field in fields(api.Result)] == ["counts", "needs_attention", "details"]
    with pytest.raises(api.InputError):
        api.run(files)
    with pytest.raises(api.TargetError):
        api.run(files, target, ledger=tmp_path / "state.db")
    with pytest.raises(api.LedgerError):
        api.reconcile(api.Target(sandbox.url, sandbox.key), ledger=tmp_path / "state.db")
