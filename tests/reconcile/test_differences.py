import json

import pytest

from migrate.sandbox import Sandbox
from migrate.sandbox.stripe import StripeStandIn
from migrate.unibee import connection
from tests.reconcile.report_rows import problems, told, warned
from tests.support.command import Migrate
from tests.support.export import CASE_FILES, NOW, Export, at
from tests.support.server import Server


def remote(sandbox, name):
    return next(row for row in sandbox.subscriptions() if row["externalSubscriptionId"] == f"sub_{name}")


def add(export, *names, **columns):
    for name in names:
        export.add(name, **columns)
    return export


def test_a_clean_migration_matches_at_every_point_of_a_year_and_writes_nothing(migrate, sandbox, reconcile):
    migrate.move(CASE_FILES, "--include-history")
    ledger, writes = migrate.ledger.read_bytes(), sandbox.writes
    # Imported; invoiced; paid two hours ahead; renewed; invoiced again; a year on.
    for time in ("2026-02-10 13:00", "2026-02-28", "2026-03-02 08:00", "2026-03-03", "2026-04-01", "2027-03-05"):
        sandbox.advance_to(at(time))
        for files in ((), CASE_FILES):
            result = reconcile(*files)
            assert (problems(result), result.counts, result.code) == ({}, {"match": 21}, 0), time
    assert sum(result.json["staying_at_source"].values()) == 12
    assert (migrate.ledger.read_bytes(), sandbox.writes) == (ledger, writes)


def test_each_planted_difference_is_reported_and_nothing_else(migrate, sandbox, export, reconcile, tmp_path):
    plain = "fine gone twice cancelled incomplete stranger frozen plan quantity addons currency period start anchor"
    # Add-ons are only scheduled without e-mail, and a balance becomes promo credit only if Stripe is not charged.
    migrate.create_plans(export.add("pending").add("pending", price="price_seat").files)
    migrate.run(export.files)
    export.subscriptions.clear()
    migrate.move(
        export.add("hascredit", details={"account_balance": "-5.00"}).files, "--default", "gateway=wire_transfer"
    )
    export.subscriptions.clear()
    add(export, *plain.split(), "ending", "card", "gateway", "tax", "invoiceless", "oldcopy", "credit")
    export.add("discount", coupon=export.coupons[0]["id"])
    export.add("dearer", price="price_pro").add("early", cancel_at_period_end="true")
    export.add("revived", cancel_at_period_end="true")
    assert migrate.move(export.files).code == 0
    (tmp_path / "other").mkdir()
    Migrate(tmp_path / "other", sandbox).run(Export(tmp_path / "other").add("foreign").add("born").files)

    server, pending = Server(sandbox.url, sandbox.key), remote(sandbox, "pending")
    sandbox.remove("sub_gone")
    sandbox.duplicate("sub_twice")
    sandbox.duplicate("sub_oldcopy")
    server.call("subscription/cancel", subscriptionId=sandbox.subscriptions()[-1]["subscriptionId"])
    for name in ("cancelled", "early"):
        server.call("subscription/cancel", subscriptionId=remote(sandbox, name)["subscriptionId"])
    server.call(
        "credit/promo_credit_decrement", userId=remote(sandbox, "hascredit")["userId"], currency="EUR", amount=1
    )
    for name, fields in {
        "incomplete": {"status": 7},
        "plan": {"planId": remote(sandbox, "dearer")["planId"]},
        "quantity": {"quantity": 2},
        "addons": {"addonData": json.dumps([{"addonPlanId": pending["planId"], "quantity": 1}])},
        "currency": {"currency": "USD"},
        "period": {"currentPeriodEnd": at("2026-04-02 09:30")},
        "start": {"currentPeriodStart": at("2026-02-03 09:30")},
        "anchor": {"billingCycleAnchor": at("2026-01-20 09:30")},
        "ending": {"cancelAtPeriodEnd": 1},
        "revived": {"cancelAtPeriodEnd": 0},
        "invoiceless": {"latestInvoiceId": ""},
        "discount": {"discountCode": ""},
        "pending": {"pendingUpdateId": ""},
        "born": {"externalSubscriptionId": ""},
    }.items():
        sandbox.tamper(f"sub_{name}", **fields)
    for name, fields in {
        "stranger": {"externalUserId": "cus_other"},
        "frozen": {"status": 2},
        "card": {"paymentMethod": "pm_other"},
        "gateway": {"gatewayId": 0},
        "tax": {"taxPercentage": 1900},
    }.items():
        sandbox.tamper_user(f"cus_{name}", **fields)

    result = reconcile()
    expected = {
        "gone": ("missing", "not_in_unibee"),
        "twice": ("duplicate", "duplicate"),
        "foreign": ("extra", "not_sent_by_ledger"),
        **dict.fromkeys(("cancelled", "incomplete", "early"), ("differs", "status")),
        **dict.fromkeys(("stranger", "frozen"), ("differs", "customer")),
        **dict.fromkeys(("ending", "revived"), ("differs", "cancel_flag")),
        **dict.fromkeys(("card", "gateway"), ("differs", "card")),
        **{
            name: ("differs", name, "next_invoice")
            for name in ("plan", "quantity", "addons", "currency", "period", "anchor", "tax", "discount")
        },
        "start": ("differs", "period"),
        "pending": ("differs", "pending_update", "next_invoice"),
        "invoiceless": ("differs", "half_imported"),
        "hascredit": ("differs", "next_invoice"),
    }
    assert problems(result) == expected
    assert (result.code, result.json["born_in_unibee"]) == (1, 1)
    assert told(result, "quantity") == [("1", "2"), ("19.00 EUR", "38.00 EUR")]
    assert told(result, "card") == [("pm_card", "pm_other")]

    previews = sandbox.calls["subscription/preview_subscription_next_invoice"]
    quick = reconcile("--quick")
    del expected["hascredit"]
    assert problems(quick) == {name: found[:2] for name, found in expected.items()}
    assert sandbox.calls["subscription/preview_subscription_next_invoice"] == previews > 0
    assert "Quick mode" in quick.json["notices"][0]


def test_a_renewal_that_went_unpaid_or_billed_another_amount_differs_weeks_later(migrate, sandbox, export, reconcile):
    migrate.move(add(export, "fine", "declined", "dearer").files)
    sandbox.decline("cus_declined")
    sandbox.tamper("sub_dearer", quantity=2)
    sandbox.advance_to(at("2026-03-02 10:00"))
    sandbox.tamper("sub_dearer", quantity=1)
    for time in ("2026-03-02 11:00", "2026-05-10"):
        sandbox.advance_to(at(time))
        result = reconcile()
        assert problems(result) == {"declined": ("differs", "renewal_unpaid"), "dearer": ("differs", "renewal_differs")}
        assert told(result, "dearer") == [("19.00 EUR for the renewal of 2026-03-02", "38.00 EUR")]


def test_a_renewal_that_unibee_never_invoices_is_unpaid(migrate, sandbox, export, reconcile):
    migrate.move(export.add("ann").files)
    query = {"subscriptionId": remote(sandbox, "ann")["subscriptionId"]}
    sandbox.tamper("sub_ann", dunningTime=at("2027-01-01"))
    sandbox.advance_to(at("2026-03-02 12:00"))
    assert Server(sandbox.url, sandbox.key).call("subscription/detail", **query)["data"]["subscription"]["status"] == 2
    assert told(reconcile(), "ann") == [("19.00 EUR paid by 2026-03-02 09:30 UTC", "no invoice")]


@pytest.mark.parametrize("target", [{}, {"edition": "cloud", "vat_rates": {"DE": 1900}}], ids=["plain", "cloud, VAT"])
def test_timed_discounts_and_credit_run_out_and_scheduled_changes_arrive_as_planned(tmp_path, short_waits, target):
    with Sandbox(now=NOW, switch_lag_s=0.03, **target) as sandbox, StripeStandIn(now=NOW) as stripe:
        coupon = {"id": "TWO", "percent_off": 50, "duration": "repeating", "end": at("2026-04-15")}
        yearly = {"price": "price_year", "amount": 19000, "interval": "year"}
        for name, terms in {
            "timed": {"coupon": coupon, "tax_percent": 19},
            "rich": {"balance": -4500, "country": "US"},
            "upgrade": {"schedule": yearly, "tax_percent": 19},
        }.items():
            stripe.add(f"sub_{name}", period_end=at("2026-03-02 09:30"), **terms)
        migrate = Migrate(tmp_path, sandbox)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        migrate("stripe", "export", "stripe.jsonl")
        assert migrate.move(["stripe.jsonl"]).counts == {"imported": 3}
        for time in ("2026-02-11", "2026-03-01", "2026-03-03", "2026-04-01", "2026-04-03", "2026-05-01", "2026-06-03"):
            sandbox.advance_to(at(time))
            assert problems(migrate("reconcile", "stripe.jsonl", "--report", "report.jsonl")) == {}, time


def test_failed_rows_are_missing_unfinished_ones_differ_and_unsent_ones_stay(migrate, sandbox, export, reconcile):
    add(export, "failed", "unfinished", customer_name="Ann Example").add("later", current_period_end="2026-03-02 09:31")
    migrate.create_plans(export.files)

    def meddle(route, body, _):
        if route.endswith("_import") and body["externalSubscriptionId"] == "sub_failed":
            body["externalPlanId"], body["planId"] = "nothing", 0
        if route == "user/update":
            body["userId"] = 999

    sandbox.on_call = meddle
    assert migrate.run(export.files, "--limit", 2).counts == {"failed": 1, "unfinished": 1, "ready": 1}
    result = reconcile(*export.files)
    assert problems(result) == {"failed": ("missing", "import_failed"), "unfinished": ("differs", "half_imported")}
    assert result.json["staying_at_source"] == {"not_sent": 1}


def test_before_the_source_is_stopped_rows_match_and_the_verdict_warns(migrate, export, reconcile):
    export.add("ann").add("ending", cancel_at_period_end="true")
    export.add("soon", current_period_start="2026-01-20 09:30", current_period_end="2026-02-20 09:30")
    migrate.move(export.files)
    for result in (reconcile(), reconcile(*export.files)):
        assert (result.counts, result.code, warned(result)) == ({"match": 3}, 0, {"ann", "soon"})
        assert "Both systems are set to bill 2 of them, the first on 2026-02-20" in result.json["verdict"]
        (group,) = result.json["warnings"]
        assert (group["code"], [row["id"] for row in group["subscriptions"]]) == (
            "double_billing",
            ["sub_soon", "sub_ann"],
        )
    strict = reconcile(*export.files, "--expect-stopped")
    assert (problems(strict), strict.code) == (dict.fromkeys(("ann", "soon"), ("differs", "double_billing")), 1)


def test_a_fresh_export_shows_what_happened_at_the_source(migrate, sandbox, export, reconcile):
    add(export, "same", "left", "quit", "mirrored", "seats", "card", "late", "renewed", "orphan", "absent")
    export.add("back", cancel_at_period_end="true").add("held", status="past_due")
    export.add("heldending", status="past_due", cancel_at_period_end="true")
    export.add("heldbare", price="price_meter")
    migrate.move(export.files)
    for name in ("left", "mirrored", "orphan", "held", "heldbare"):
        export.change(name, cancel_at_period_end="true")
    export.change("quit", status="canceled", ended_at="2026-02-10 11:00").change("seats", quantity=3)
    export.change("card", details={"card_id": "pm_new"}).change("late", status="past_due")
    export.change("renewed", current_period_start="2026-03-02 09:30", current_period_end="2026-04-02 09:30")
    export.change("back", cancel_at_period_end="false").add("new").add("newandover", status="canceled")
    export.subscriptions = [row for row in export.subscriptions if row["id"] != "sub_absent"]
    sandbox.tamper("sub_mirrored", cancelAtPeriodEnd=1)
    sandbox.remove("sub_orphan")

    result = reconcile(*export.files)
    assert problems(result) == {
        **dict.fromkeys(("left", "quit"), ("differs", "cancelled_at_source")),
        **dict.fromkeys(("seats", "card", "late", "back"), ("differs", "changed_at_source")),
        **dict.fromkeys(("held", "heldbare"), ("missing", "nobody_billing")),
        "renewed": ("differs", "double_billing"),
        "orphan": ("missing", "nobody_billing", "not_in_unibee"),
        "new": ("missing", "new_at_source"),
    }
    assert told(result, "seats") == [("quantity 1", "3 at the source")]
    assert any("The export lacks 1 " in notice for notice in result.json["notices"])


def test_a_source_stopped_by_hand_is_clean_once_that_is_expected(migrate, export, reconcile):
    migrate.move(add(export, "ann", "quit").files)
    export.change("ann", cancel_at_period_end="true").change("quit", status="canceled", ended_at="2026-02-10 11:00")
    assert problems(reconcile(*export.files, "--expect-stopped")) == {"quit": ("differs", "cancelled_at_source")}


def test_the_imported_export_matches_after_a_run_of_one_row_and_not_without_its_companions(migrate, reconcile):
    migrate.create_plans(CASE_FILES)
    migrate.run(CASE_FILES, "--only", "sub_plain")
    assert reconcile(*CASE_FILES).counts == {"match": 1}
    migrate.run(CASE_FILES, "--allow-customer-email")
    thin = reconcile(CASE_FILES[0])
    assert {code for _, *codes in problems(thin).values() for code in codes} == {"not_compared"}
    assert told(thin, "plain") == [("card pm_plain", "not shown")]


def test_a_change_that_a_later_run_had_to_hold_differs_without_the_files(migrate, export, reconcile):
    migrate.move(export.add("ann").files)
    assert migrate.run(export.change("ann", status="canceled").files).counts == {"held": 1}
    assert problems(reconcile()) == {"ann": ("differs", "changed_at_source")}


def test_only_looks_at_the_named_rows(migrate, sandbox, export, reconcile):
    migrate.move(add(export, "ann", "bo", "cy").files)
    sandbox.remove("sub_bo")
    sandbox.remove("sub_cy")
    assert reconcile("--only", "SUB_ANN", "--only", "sub_bo").outcomes == {"sub_ann": "match", "sub_bo": "missing"}
    unknown = reconcile("--only", "sub_nobody")
    assert (unknown.code, "no subscription sub_nobody" in unknown.err) == (2, True)


def meddle_with_list(monkeypatch, change):
    """Alters the replies to the list of all subscriptions, after they have come over HTTP."""
    read = connection.Connection.read

    def altered(self, route, body=None, **settings):
        data = read(self, route, body, **settings)
        return change(data, body) if route == "subscription/list" and body.keys() == {"page", "count"} else data

    monkeypatch.setattr(connection.Connection, "read", altered)


@pytest.mark.parametrize(
    "change",
    [
        lambda data, _: {"total": 0, "subscriptions": None},
        lambda data, _: data | {"subscriptions": data["subscriptions"][1:]},
    ],
    ids=["empty", "short"],
)
def test_a_list_that_does_not_add_up_gives_no_verdict(migrate, export, reconcile, monkeypatch, change):
    migrate.move(add(export, "ann", "bo").files)
    meddle_with_list(monkeypatch, change)
    result = reconcile()
    assert (result.code, result.out, result.rows) == (3, "", {})
    assert "does not add up" in result.err


def test_a_row_lost_between_pages_is_found_with_pages_of_another_size(migrate, export, reconcile, monkeypatch):
    migrate.move(add(export, "ann", "bo").files)
    meddle_with_list(
        monkeypatch, lambda data, body: data | {"subscriptions": data["subscriptions"][body["count"] == 200 :]}
    )
    assert reconcile().counts == {"match": 2}


def test_a_row_that_the_list_leaves_out_is_looked_up_before_it_is_called_missing(
    migrate, export, reconcile, monkeypatch
):
    migrate.move(add(export, "ann", "bo").files)
    meddle_with_list(monkeypatch, lambda data, _: {"subscriptions": data["subscriptions"][1:], "total": 1})
    assert reconcile().counts == {"match": 2}


def test_a_lost_ledger_is_rebuilt_by_a_run(migrate, reconcile):
    migrate.move(CASE_FILES)
    migrate.lose_ledger()
    lost = reconcile(*CASE_FILES)
    assert (lost.code, "rebuilds it, by adopting" in lost.err, migrate.ledger.exists()) == (2, True, False)
    migrate.run(CASE_FILES)
    assert reconcile(*CASE_FILES).counts == {"match": 20}


def test_the_ledger_of_another_target_is_refused(migrate, export, tmp_path):
    migrate.move(export.add("ann").files)
    with Sandbox() as other:
        result = Migrate(tmp_path, other)("reconcile")
    assert (result.code, "belongs to merchant" in result.err) == (2, True)
