import json
import sqlite3
from contextlib import closing

import pytest

from tests.support.command import Migrate
from tests.support.export import read_csv


@pytest.fixture
def moved(migrate, export):
    """One plain, one with an add-on, one on a net price, and one that is held."""
    export.add("plain").add("extra").add("extra", price="price_seat", quantity=2).add("late", status="past_due")
    migrate.move(export.add("gross", price="price_gross", inclusive_tax_rate=20).files)
    return export


def in_unibee(sandbox):
    """What the file should say, from the sandbox's own rows."""
    rows = set()
    for sub in sandbox.subscriptions():
        ids = (sub["externalSubscriptionId"], sub["subscriptionId"], str(sub["userId"]))
        addons = json.loads(sub["addonData"] or "[]") or []
        rows |= {(*ids, str(plan)) for plan in (sub["planId"], *(addon["addonPlanId"] for addon in addons))}
    return rows


def in_file(path):
    names = ("subscription_id", "unibee_subscription_id", "unibee_user_id", "unibee_plan_id")
    return {tuple(row[name] for name in names) for row in read_csv(path)}


def test_ids_are_those_that_unibee_has_also_after_a_lost_ledger(migrate, sandbox, moved, tmp_path):
    assert Migrate(tmp_path)("ids", "ids.csv", "--json").counts == {"imported": 3}
    assert in_file(tmp_path / "ids.csv") == in_unibee(sandbox)
    assert [(row["customer_id"], row["price_id"], row["role"]) for row in read_csv(tmp_path / "ids.csv")] == [
        ("cus_plain", "price_basic", "main"),
        ("cus_extra", "price_basic", "main"),
        ("cus_extra", "price_seat", "addon"),
        ("cus_gross", "price_gross", "main"),
    ]
    migrate.lose_ledger()
    migrate.move(moved.files)
    assert Migrate(tmp_path)("ids", "again.csv").code == 0
    assert read_csv(tmp_path / "again.csv") == read_csv(tmp_path / "ids.csv")
    lines = Migrate(tmp_path)("ids", "-", "--format", "jsonl").out.splitlines()
    assert [{name: str(value) for name, value in json.loads(line).items()} for line in lines] == read_csv(
        tmp_path / "ids.csv"
    )


def test_ids_that_an_older_ledger_lacks_are_named_and_then_looked_up(migrate, sandbox, moved, tmp_path):
    with closing(sqlite3.connect(migrate.ledger)) as ledger, ledger:
        ledger.execute("UPDATE subscriptions SET unibee_customer_id = NULL")
    offline = Migrate(tmp_path)("ids", "ids.csv")
    assert (offline.code, "missing for 3 of them. Add --url" in offline.out) == (1, True)
    assert migrate("ids", "ids.csv").code == 0
    assert in_file(tmp_path / "ids.csv") == in_unibee(sandbox)
