import json
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from click.testing import CliRunner

from migrate.cli.stripe_export import command
from migrate.model.errors import InputError, TargetError
from migrate.model.records import Discount
from migrate.sources import ReadOptions, open_export
from migrate.stripe.export_file import export_subscriptions
from migrate.stripe.reader import StripeReader
from migrate.stripe.writer import StripeWriter

END = datetime(2026, 3, 10, 12, tzinfo=UTC)


@pytest.fixture
def run(stand_in, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    env = {"STRIPE_API_KEY": stand_in.key, "STRIPE_API_BASE": stand_in.url}
    return lambda *arguments: CliRunner().invoke(command, [*arguments, "--stripe-rate", "10000"], env=env)


@pytest.fixture
def exported(connection, tmp_path):
    """Exports, and reads the file as `migrate run` does."""

    def records():
        export_subscriptions(StripeReader(connection), tmp_path / "out", include_ended=True, on_progress=lambda _: None)
        with open_export([str(tmp_path / "out")], ReadOptions()) as export:
            return {sub.id: sub for each in export.accounts() for sub in each.subscriptions}

    return records


def test_the_command_writes_a_private_file_and_says_what_comes_next(stand_in, run, tmp_path):
    stand_in.add("sub_a")
    stand_in.add("sub_b", status="canceled")
    result = run()
    path = tmp_path / "exports" / "stripe.jsonl"
    assert "Saved 2 subscriptions" in result.stdout and "migrate run exports/stripe.jsonl --dry-run" in result.stdout
    assert "test key" in result.stderr
    assert path.stat().st_mode & 0o777 == 0o600
    assert stand_in.key not in path.read_text() + result.output
    assert not stand_in.writes


def test_live_only_leaves_out_what_is_over(stand_in, run):
    for status in ("active", "past_due", "canceled", "incomplete_expired"):
        stand_in.add(f"sub_{status}", status=status)
    assert json.loads(run("live.jsonl", "--live-only", "--json").stdout)["counts"] == {"active": 1, "past_due": 1}


def test_an_export_that_breaks_off_leaves_the_earlier_file_alone(stand_in, run, tmp_path):
    stand_in.add("sub_b", coupon={"id": "TEN", "percent_off": 10})
    stand_in.add("sub_a")
    stand_in.forbidden.add("coupons")
    (tmp_path / "out").write_text("earlier")
    assert isinstance(run("out").exception, TargetError)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("out", "earlier")]


def test_a_path_that_cannot_be_written_is_refused_before_any_call(stand_in, run, tmp_path):
    (tmp_path / "file").touch()
    assert isinstance(run("file/out").exception, InputError)
    assert not stand_in.requests


def test_every_page_is_read_and_a_product_is_fetched_once(stand_in, exported):
    ids = {stand_in.add(f"sub_{number}", product_name="Notes")["id"] for number in range(205)}
    stand_in.rate_limit_next = 2
    records = exported()
    assert records.keys() == ids
    assert {sub.items[0].price.product_name for sub in records.values()} == {"Notes"}
    assert [path for _, path, _ in stand_in.requests].count("/v1/products/prod_basic") == 1


def test_what_the_list_leaves_out_is_fetched(stand_in, exported):
    stand_in.add("sub_many", extra_items=[{"price": f"price_{n}", "amount": 100} for n in range(12)])
    stand_in.add("sub_dollars", currency="usd", amount=2100)
    stand_in.add("sub_changing", schedule={"price": "price_pro", "amount": 4900})
    stand_in.add("sub_item")["items"]["data"][0]["discounts"] = ["di_item"]
    stand_in.discount("di_item", {"id": "ITEM", "amount_off": 300}, "eur")
    stand_in.add("sub_inherits")
    stand_in.get("customer", "cus_inherits")["discount"] = stand_in.discount("di", {"id": "ALL", "percent_off": 5}, "")
    stand_in.add("sub_uncovered", coupon={"id": "OTHER", "percent_off": 5, "applies_to": {"products": ["prod_x"]}})
    stand_in.add("sub_deleted", coupon={"id": "GONE", "percent_off": 12.5, "deleted": True})
    records = exported()
    assert not [problem for sub in records.values() for problem in sub.problems]
    assert len(records["sub_many"].items) == 13
    assert records["sub_dollars"].items[0].price[1:3] == (2100, "USD")
    assert (records["sub_changing"].scheduled.at, records["sub_changing"].scheduled.items[0].price.amount) == (
        END,
        4900,
    )
    assert records["sub_item"].discounts == (Discount("ITEM", "forever", amount=300, currency="EUR"),)
    assert records["sub_inherits"].discounts == (Discount("ALL", "forever", Decimal(5)),)
    assert records["sub_uncovered"].discounts == ()
    assert records["sub_deleted"].discounts == (Discount("GONE", "forever", Decimal("12.5")),)


def test_coupons_on_customers_and_items_cost_no_call_for_each_row(stand_in, exported):
    ten = {"id": "TEN", "percent_off": 10}
    for number in range(20):
        stand_in.add(f"sub_{number}", **{"customer_coupon" if number % 2 else "item_coupon": ten})
    assert {sub.discounts for sub in exported().values()} == {(Discount("TEN", "forever", Decimal(10)),)}
    assert len(stand_in.requests) == 5  # pending items, subscriptions, schedules, one product and one coupon


def test_a_proration_that_waits_for_the_next_invoice_holds_its_subscription(stand_in, exported):
    for id_ in ("sub_prorated", "sub_plain"):
        stand_in.add(id_, customer="cus_a")
    stand_in.add("sub_charged", customer="cus_b")
    parent = {"subscription_details": {"subscription": "sub_prorated"}}
    stand_in.put("invoiceitem", "ii_1", customer="cus_a", amount=450, parent=parent)
    stand_in.put("invoiceitem", "ii_2", customer="cus_a", amount=450, invoice="in_1")
    stand_in.put("invoiceitem", "ii_3", customer="cus_b", amount=450, parent=None)
    assert {id_ for id_, sub in exported().items() if sub.problems} == {"sub_prorated", "sub_charged"}


def test_a_later_export_tells_our_stop_from_the_customers(stand_in, connection, exported):
    stand_in.add("sub_ours")
    stand_in.add("sub_theirs", cancel_at_period_end=True)
    StripeWriter(connection).stop(StripeReader(connection).subscription("sub_ours"))
    found = {id_: (sub.ends_at_period_end, sub.stopped_by_us, sub.metadata) for id_, sub in exported().items()}
    assert found == {"sub_ours": (True, True, None), "sub_theirs": (True, False, None)}
