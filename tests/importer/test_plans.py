import re
import uuid

import pytest

from migrate.system.shipped_files import SAMPLES
from tests.support.billing import amounts
from tests.support.command import Migrate
from tests.support.export import CASE_FILES
from tests.support.server import Server

BY_TRANSFER = ("--default", "gateway=wire_transfer")  # so that a balance needs promo credit


def statuses(result):
    return {need["id"]: need["status"] for need in result.json["needs"]}


def test_plans_are_shown_made_once_and_then_exist(migrate, sandbox):
    shown = migrate("plans", *CASE_FILES, "--json")
    assert (shown.code, shown.counts, sandbox.writes) == (1, {"missing": 13}, 0)
    assert migrate.create_plans(CASE_FILES).counts == {"created": 13}
    writes = sandbox.writes
    again = migrate("plans", *CASE_FILES, "--create", "--json")
    assert (again.code, again.counts, sandbox.writes) == (0, {"exists": 13}, writes)


def test_creating_asks_first(migrate, sandbox):
    result = migrate("plans", *CASE_FILES, "--create")
    assert (result.code, sandbox.writes) == (2, 0)
    assert "price_basic" in result.err and "--yes" in result.err


@pytest.mark.parametrize("route", ["product/new", "plan/new", "discount/new", "credit/new_config"])
def test_a_lost_reply_makes_nothing_twice(route, migrate, sandbox):
    sandbox.faults.once(route, "lose_reply")
    assert migrate.create_plans(CASE_FILES, *BY_TRANSFER).counts == {"created": 14}
    made = {name: sandbox.calls[name] for name in ("product/new", "plan/new", "discount/new", "credit/new_config")}
    assert made == {"product/new": 2, "plan/new": 11, "discount/new": 2, "credit/new_config": 1}


def test_a_price_met_at_two_amounts_needs_two_plans(migrate, sandbox, export):
    export.add("old", amount="15.00").add("new")
    assert set(statuses(migrate.create_plans(export.files))) == {"price_basic", "price_basic-1500eur-1month"}
    del export.subscriptions[1]
    assert migrate.run(export.files[:2]).counts == {"imported": 1}
    assert migrate.run(export.add("new").files).counts == {"imported": 1, "unchanged": 1}
    assert (amounts(sandbox, "old")[0], amounts(sandbox, "new")[0]) == (1500, 1900)


@pytest.mark.parametrize("difference", [{"amount": 2000}, {"currency": "USD"}, {"intervalCount": 3}, {"type": 2}])
def test_a_plan_that_differs_in_unibee_is_left_alone_and_holds_its_rows(difference, migrate, sandbox, export):
    api = Server(sandbox.url, sandbox.key)
    plan = {
        "planName": "Basic",
        "externalPlanId": "price_basic",
        "amount": 1900,
        "currency": "EUR",
        "intervalUnit": "month",
        "intervalCount": 1,
    }
    api.call("plan/activate", planId=api.call("plan/new", **plan | difference)["data"]["plan"]["id"])
    files, writes = export.add("it").files, sandbox.writes
    assert statuses(migrate.create_plans(files)) == {"price_basic": "differs"}
    assert (migrate.run(files).reasons("it"), sandbox.writes) == (["plan_differs"], writes)


def test_what_unibee_cannot_have_is_held_unless_an_unread_cloud_may_have_it(migrate, offline, export):
    export.add_price("price_dkk", currency="dkk").add_price("price_2y", interval="year", interval_count=2)
    export.add("dkk", price="price_dkk").add("long", price="price_2y", current_period_end="2028-02-02 09:30")
    codes = [["currency_unsupported"], ["interval_unsupported"]]
    assert offline(export.files).counts == {"held": 2}
    foretold = offline(export.files, "--edition", "cloud")
    assert (foretold.counts, [foretold.warnings("dkk"), foretold.warnings("long")]) == ({"ready": 2}, codes)
    result = migrate.move(export.files)
    assert [result.reasons("dkk"), result.reasons("long")] == codes


def test_an_existing_credit_setup_is_not_changed(migrate, sandbox, export):
    api = Server(sandbox.url, sandbox.key)
    api.call("credit/new_config", type=2, currency="EUR", exchangeRate=100, recurring=0, payoutEnable=1, name="Theirs")
    files = export.add("it", details={"account_balance": "-5.00"}).files
    assert statuses(migrate.create_plans(files, *BY_TRANSFER))["EUR"] == "differs"
    assert migrate.run(files, *BY_TRANSFER).reasons("it") == ["setting_conflict"]


def test_a_price_list_alone_is_read_with_its_decimal_comma(tmp_path, export):
    export.prices = [
        export.prices[0] | {"Amount": "178,20"},
        export.prices[1] | {"Amount": "25,00", "Interval": "", "Interval Count": ""},
    ]
    needs = Migrate(tmp_path)("plans", export.add("it").files[2], "--json").json["needs"]
    assert [(need["amount"], need["status"]) for need in needs] == [(17820, "needed"), (2500, "not_needed")]


def test_a_product_name_too_long_for_unibee_is_cut_and_the_product_found_again(migrate, sandbox, export):
    export.prices[0] |= {"Product Name": "Q" * 250}
    assert migrate.create_plans(export.add("it").files).counts == {"created": 1}
    export.add_price("price_more", amount="29.00").subscriptions.clear()
    assert migrate.move(export.add("more", price="price_more").files).counts == {"imported": 1}
    assert sandbox.calls["product/new"] == 1


def test_the_id_of_a_deleted_draft_goes_to_the_new_plan(server, tmp_path, export):
    price = f"price_{uuid.uuid4().hex[:8]}"
    terms = {"amount": 5, "currency": "EUR", "intervalUnit": "week", "intervalCount": 1}
    draft = server.call("plan/new", planName="Wrong", externalPlanId=price, **terms)["data"]["plan"]["id"]
    server.call("plan/delete", planId=draft)
    result = Migrate(tmp_path, server).create_plans(export.add_price(price).add("it", price=price).files)
    assert (result.code, result.counts, result.json["refusals"]) == (0, {"created": 1}, [])
    made = server.call("plan/detail", externalPlanId=price)["data"]["plan"]["plan"]
    assert (made["amount"], made["intervalUnit"], made["status"]) == (1900, "month", 2)
    assert draft not in [row["plan"]["id"] for row in server.call("plan/list", count=200)["data"]["plans"] or []]


def test_an_error_that_stays_is_shown_and_repeating_is_not_the_advice(migrate, sandbox, export):
    too_long = "price_" + "x" * 200
    files = export.add_price(too_long).add("long", price=too_long).add("it").files
    result = migrate("plans", *files, "--create", "--yes")
    said = " ".join(result.out.split())
    assert result.code == 1 and re.search(r"Failed at plan/new: Server Error.* this one has 206 \(for price_x", said)
    assert "remove the cause shown above" in said and "--create" not in said
    assert migrate.run(files).outcomes == {"sub_long": "held", "sub_it": "imported"}


def test_a_server_error_is_tried_a_few_times_and_then_shown_with_its_request_id(migrate, sandbox, export):
    for _ in range(4):
        sandbox.faults.once("product/new", "database_error")
    (problem,) = migrate.create_plans(export.add("it").files).json["refusals"]
    assert re.fullmatch(r"product/new: .*Error.* under request \w+ \(for .+\)", problem)
    assert migrate.create_plans(export.files).counts == {"created": 1}


def test_the_plans_of_the_chargebee_sample_can_be_made(migrate, sandbox):
    result = migrate.create_plans([*(SAMPLES / "chargebee").iterdir()], "--as-of", "2026-02-10T12:00")
    assert (result.code, set(result.counts), result.json["refusals"]) == (0, {"created"}, [])
