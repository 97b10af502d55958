"""A write in doubt gets the whole of --settle to land, however long it took to come into doubt."""

import time

import pytest

from tests.support.billing import amounts
from tests.support.export import credit_row, write_csv

IMPORT = "subscription/active_subscription_import"
CREDIT = "credit/promo_credit_increment"


@pytest.fixture
def files(migrate, sandbox, tmp_path):
    sandbox.faults.late_write_s = 0.3
    written = [write_csv(tmp_path / "rows.csv", [credit_row("it", 500)])]
    migrate.create_plans(written)
    return written


def test_a_gateway_that_hangs_for_longer_than_settle_and_then_fails_causes_no_second_credit(migrate, sandbox, files):
    sandbox.on_call = lambda route, body, phase: time.sleep(1 if (route, phase) == (CREDIT, "before") else 0)
    sandbox.faults.once(CREDIT, "late_write")
    assert migrate.run(files, "--settle", 1).counts == {"imported": 1}
    assert sandbox.calls[CREDIT] == 1
    assert amounts(sandbox, "it") == [1400, 1900, 1900]


def test_a_write_that_was_first_turned_away_for_longer_than_settle_is_still_waited_for(migrate, sandbox, files):
    sandbox.faults.once(IMPORT, "http_429")
    sandbox.faults.once(IMPORT, "late_write")
    assert migrate.run(files, "--settle", 1).counts == {"imported": 1}
    assert (sandbox.calls[IMPORT], len(sandbox.subscriptions())) == (2, 1)


def test_a_write_that_lands_even_later_is_taken_back_before_the_run_ends(migrate, sandbox, files):
    sandbox.faults.late_write_s = 600
    sandbox.faults.once(IMPORT, "late_write")

    def land_once_the_row_looks_whole(route, body, phase):
        if (route, phase) == ("subscription/preview_subscription_next_invoice", "after"):
            sandbox.on_call = None
            sandbox.duplicate("sub_it")

    sandbox.on_call = land_once_the_row_looks_whole
    assert migrate.run(files).counts == {"imported": 1}
    assert amounts(sandbox, "it") == [1400, 1900, 1900]
