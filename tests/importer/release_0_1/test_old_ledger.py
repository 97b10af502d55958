"""A ledger that version 0.1 (commit 8c181f8) left half done, and with rows that bill wrongly at the card.

`format-1.db` is that version's own file, from a run against the sandbox with `--default gateway=stripe`. `calls.jsonl`
has the writes that it made, with subscriptions and customers under their external ids, to rebuild UniBee's side from.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from migrate.sandbox import Sandbox
from tests.importer.release_0_1 import company
from tests.reconcile.report_rows import problems
from tests.support.billing import paid_by_card
from tests.support.command import Migrate
from tests.support.export import NOW
from tests.support.server import Server

HERE = Path(__file__).parent
EXPORT = ["stripe.jsonl"]
HALF_DONE_BILLS = {
    "half_plain": [2000, 2000],
    "half_taxed": [2380, 2380],
    "half_addon": [3000, 3000],
    "half_credit": [500, 2000],
    "half_coupon": [1500, 1500],
}


def replay(sandbox):
    api = Server(sandbox.url, sandbox.key)
    for call in map(json.loads, (HERE / "calls.jsonl").read_text().splitlines()):
        ours = {row["externalSubscriptionId"]: row["subscriptionId"] for row in sandbox.subscriptions()}
        ours |= {user["externalUserId"]: user["id"] for user in sandbox.users()}
        ids = {name: ours[call["body"][name]] for name in ("subscriptionId", "userId") if name in call["body"]}
        assert api.call(call["route"], **call["body"] | ids)["code"] == 0, call


@pytest.fixture
def left(tmp_path, short_waits):
    """The command, UniBee and Stripe as that version left them, with a fresh export."""
    with Sandbox(now=NOW, merchant_id=101, switch_lag_s=0.03) as sandbox, sandbox.stripe as stripe:
        company.fill(stripe)
        replay(sandbox)
        migrate = Migrate(tmp_path, sandbox)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        shutil.copyfile(HERE / "format-1.db", migrate.ledger)
        with closing(sqlite3.connect(migrate.ledger)) as db, db:
            db.execute("UPDATE target SET url = ?", (sandbox.url,))
            ids = [(row["subscriptionId"], row["externalSubscriptionId"]) for row in sandbox.subscriptions()]
            db.executemany("UPDATE subscriptions SET unibee_id = ? WHERE id = ? AND unibee_id IS NOT NULL", ids)
        assert migrate("stripe", "export", *EXPORT).code == 0
        yield migrate, sandbox


def named(migrate, *files):
    found = problems(migrate("reconcile", *files, "--json", "--report", "report.jsonl"))
    return {name: set(codes) - {"changed_at_source"} for name, (_, *codes) in found.items()}


def test_a_ledger_that_the_last_release_left_half_done_is_finished_and_repaired(left):
    migrate, sandbox = left
    assert named(migrate, *EXPORT) == {name: {"half_imported"} for name in company.KILLED_AT} | {
        "half_coupon": {"half_imported", "customer_coupon"},
        "credit": {"credit_twice"},
        "coupon": {"customer_coupon", "period_start"},
        "replaced": {"customer_coupon", "period_start"},
        "debit": {"bank_debit"},
        "taxed": {"period_start"},
    }
    foretold = migrate.dry_run(EXPORT, "--allow-customer-email").outcomes
    result = migrate.run(EXPORT, "--allow-customer-email")
    assert result.outcomes == {name: outcome.replace("ready", "imported") for name, outcome in foretold.items()}
    assert result.counts == {"imported": 7, "unchanged": 3, "held": 2}
    assert ("customer_coupon" in result.reasons("replaced"), "bank_debit" in result.reasons("debit")) == (True, True)
    assert {"customer_coupon", "bank_debit"} <= set.union(*named(migrate).values())

    sandbox.stripe.set_customer_coupon("sub_replaced", None)
    assert migrate("stripe", "export", *EXPORT).code == 0
    assert migrate.run(EXPORT, "--allow-customer-email", "--default", "gateway=wire_transfer").code == 0
    moved_start = {name: {"period_start"} for name in ("coupon", "replaced", "taxed", "half_coupon")}
    assert (named(migrate), sandbox.charges) == (moved_start, [])
    stop = migrate("stripe", "stop", "--yes", "--json", "--default", "gateway=wire_transfer")
    assert stop.counts == {"stopped": 12}
    assert paid_by_card(sandbox, "2026-04-03") == HALF_DONE_BILLS | {
        "plain": [2000, 2000],
        "credit": [500, 2000],
        "coupon": [1500, 1500],
        "replaced": [1800, 1800],
        "taxed": [2380, 2380],
        "addon": [3000, 3000],
    }


def test_its_rows_are_repaired_without_the_ledger_too(left):
    migrate, sandbox = left
    migrate.lose_ledger()
    assert migrate.run(EXPORT, "--allow-customer-email").counts == {"imported": 7, "unchanged": 3, "held": 2}
    for subscription in sandbox.stripe.all("subscription"):
        sandbox.stripe.cancel(subscription["id"])
    paid = paid_by_card(sandbox, "2026-04-03")
    assert {name: paid[name] for name in HALF_DONE_BILLS} == HALF_DONE_BILLS
    assert (paid["credit"], paid["coupon"]) == ([500, 2000], [1500, 1500])


def test_retry_finishes_it_and_a_moved_start_is_mended_by_undoing_the_row(left):
    migrate, sandbox = left
    assert migrate("retry", "--yes", "--json", "--settle", "0.3").counts == {"imported": 5}
    assert (sandbox.credit_of("cus_half_credit"), "customer_coupon" in named(migrate, *EXPORT)["half_coupon"]) == (
        0,
        True,
    )
    assert migrate("undo", "--only", "sub_taxed", "--yes").code == 0
    assert migrate.run(EXPORT, "--allow-customer-email", "--only", "sub_taxed").counts == {"imported": 1}
    assert "taxed" not in named(migrate, *EXPORT)
