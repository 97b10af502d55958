import pytest

from tests.support.billing import amounts
from tests.support.command import Migrate
from tests.support.export import CASE_FILES
from tests.support.server import Server


def statuses(result):
    return {need["id"]: need["status"] for need in result.json["needs"]}


def test_plans_are_shown_made_once_and_then_exist(migrate, sandbox):
    shown = migrate("plans", *CASE_FILES, "--json")
    assert (shown.code, shown.counts, sandbox.writes) == (1, {"missing": 14}, 0)
    assert migrate.create_plans(CASE_FILES).counts == {"created": 14}
    writes = sandbox.writes
    again = migrate("plans", *CASE_FILES, "--create", "--json")
    assert (again.code, again.counts, sandbox.writes) == (0, {"exists": 14}, writes)


def test_creating_asks_first(migrate, sandbox):
    result = migrate("plans", *CASE_FILES, "--create")
    assert (result.code, sandbox.writes) == (2, 0)
    assert "price_basic" in result.err and "--yes" in result.err


@pytest.mark.parametrize("route", ["product/new", "plan/new", "discount/new", "credit/new_config"])
def test_a_lost_reply_makes_nothing_twice(route, migrate, sandbox):
    sandbox.faults.once(route, "lose_reply")
    assert migrate.create_plans(CASE_FILES).counts == {"created": 14}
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


def test_what_unibee_cannot_have_is_a_warning_offline_and_a_reason_with_a_target(migrate, offline, export):
    export.add_price("price_dkk", currency="dkk").add_price("price_2y", interval="year", interval_count=2)
    export.add("dkk", price="price_dkk").add("long", price="price_2y", current_period_end="2028-02-02 09:30")
    codes = [["currency_unsupported"], ["interval_unsupported"]]
    foretold = offline(export.files)
    assert (foretold.counts, [foretold.warnings("dkk"), foretold.warnings("long")]) == ({"ready": 2}, codes)
    result = migrate.move(export.files)
    assert [result.reasons("dkk"), result.reasons("long")] == codes


def test_an_existing_credit_setup_is_not_changed(migrate, sandbox, export):
    api = Server(sandbox.url, sandbox.key)
    api.call("credit/new_config", type=2, currency="EUR", exchangeRate=100, recurring=0, payoutEnable=1, name="Theirs")
    files = export.add("it", details={"account_balance": "-5.00"}).files
    assert statuses(migrate.create_plans(files))["EUR"] == "differs"
    assert migrate.run(files).reasons("it") == ["setting_conflict"]


def test_a_price_list_alone_is_read_with_its_decimal_comma(tmp_path, export):
    export.prices = [
        export.prices[0] | {"Amount": "178,20"},
        export.prices[1] | {"Amount": "25,00", "Interval": "", "Interval Count": ""},
    ]
    needs = Migrate(tmp_path)("plans", export.add("it").files[2], "--json").json["needs"]
    assert [(need["amount"], need["status"]) for need in needs] == [(17820, "needed"), (2500, "not_needed")]
