"""Stripe's preview of the next invoice, from the export to the verdict on each row."""

import json

import pytest
import stripe

from migrate.model.errors import TargetError
from migrate.stripe.previews import InvoicePreviewer
from migrate.stripe.reader import StripeReader
from migrate.stripe.writer import StripeWriter
from tests.sources.small_exports import Read
from tests.support.export import at

END = at("2026-03-02 09:30")
PREVIEWS = "POST /v1/invoices/create_preview"
TEN = {"id": "TEN", "percent_off": 10}


@pytest.fixture
def account(stand_in, migrate):
    class Account:
        def add(self, **rows):
            for name, terms in rows.items():
                stand_in.add(f"sub_{name}", **{"period_end": END, "amount": 2000, **terms})

        def export(self, *options):
            result = migrate("stripe", "export", "stripe.jsonl", "--stripe-rate", 10_000, *options)
            assert result.code == 0, result.err
            return result

        def edit(self, name, change):
            path = migrate.folder / "stripe.jsonl"
            subs = {sub["id"]: sub for sub in map(json.loads, path.read_text().splitlines())}
            change(subs[f"sub_{name}"])
            path.write_text("".join(json.dumps(sub) + "\n" for sub in subs.values()))

    return Account()


@pytest.fixture
def dry_run(offline):
    return lambda *options: offline(["stripe.jsonl"], "--allow-customer-email", *options)


def confirmed(result):
    return {name[4:]: row["confirmed_by_stripe"] for name, row in result.rows.items()}


def bills(result):
    return {name[4:]: row["next_bill"]["total"] for name, row in result.rows.items() if row.get("next_bill")}


def test_a_row_moves_only_if_the_preview_shows_the_same_day_and_amount(account, stand_in, dry_run):
    account.add(
        plain={}, taxed={"tax_percent": 19, "coupon": TEN}, credit={"balance": -500}, unpaid={"status": "past_due"}
    )
    account.add(ending={"cancel_at_period_end": True}, changing={"schedule": {"quantity": 3}})
    account.add(dearer={}, later={}, never={}, revived={}, owing={}, refused={})
    account.export()
    assert stand_in.calls[PREVIEWS] == 11 and not stand_in.writes
    account.edit("dearer", lambda sub: sub["next_invoice_preview"].update(total=2500, amount_due=2500))
    account.edit("later", lambda sub: sub["next_invoice_preview"].update(billed_at=int(END.timestamp()) + 86400))
    account.edit("never", lambda sub: sub.update(next_invoice_preview={"error": {"code": "invoice_upcoming_none"}}))
    account.edit("revived", lambda sub: sub.update(cancel_at_period_end=True))
    account.edit("owing", lambda sub: sub["next_invoice_preview"].update(amount_due=2300))
    account.edit("refused", lambda sub: sub.update(next_invoice_preview={"error": {"message": "No address."}}))
    result = dry_run()
    ready = {name[4:] for name, outcome in result.outcomes.items() if outcome == "ready"}
    assert ready == {"plain", "taxed", "credit", "ending", "changing"}
    assert all(confirmed(result)[name] for name in ready) and result.json["confirmed_by_stripe"] == 5
    assert (confirmed(result)["dearer"], confirmed(result)["unpaid"]) == (False, None)
    for name, figures in {
        "dearer": "shows 25.00 EUR on 2026-03-02 09:30 UTC, and its terms give 20.00 EUR on 2026-03-02",
        "later": "20.00 EUR on 2026-03-03 09:30 UTC, and its terms give 20.00 EUR on 2026-03-02",
        "never": "shows no further invoice",
        "revived": "its terms give no further invoice",
        "owing": "leaves 23.00 EUR to pay",
        "refused": "No address.",
    }.items():
        (reason,) = result.rows[f"sub_{name}"]["reasons"]
        assert reason["code"] == "preview_differs" and figures in reason["message"]


def test_the_preview_gives_the_real_rate_of_automatic_tax(account, stand_in, dry_run):
    stand_in.tax_settings["defaults"]["tax_behavior"] = "inferred_by_currency"
    automatic = {"automatic_tax": True, "tax_behavior": "exclusive"}
    account.add(
        german=automatic | {"country": "DE"},
        french=automatic | {"country": "FR"},
        reverse=automatic | {"country": "FR", "vat_id": "FR12345678901"},
        abroad=automatic | {"country": "US"},
        gross={"automatic_tax": True, "country": "DE", "price": "price_gross", "amount": 1190},
    )
    account.export()
    right = {"german": 2380, "french": 2400, "reverse": 2000, "abroad": 2000, "gross": 1190}
    assert {code for name in right for code in dry_run().reasons(name)} == {"tax_frozen"}
    for consent in (["--accept-tax-change"], ["--default", "tax_percent=19"]):
        result = dry_run(*consent)
        assert bills(result) == right and all(confirmed(result).values())
        assert result.rows["sub_gross"]["request"]["taxPercentage"] == 1900


def test_a_frozen_rate_is_handed_over_and_charged_as_stripe_would_have(account, stand_in, sandbox, migrate):
    account.add(a={"automatic_tax": True, "country": "FR"})
    account.export()
    assert migrate.move(["stripe.jsonl"], "--accept-tax-change").counts == {"imported": 1}
    assert migrate("stripe", "stop", "--yes", "--json", "--stripe-rate", 10_000).counts == {"stopped": 1}
    account.export()
    assert migrate("reconcile", "stripe.jsonl", "--expect-stopped", "--json").counts == {"match": 1}
    sandbox.advance_to(at("2026-04-03 00:00"))
    assert [(charge.by, charge.amount) for charge in stand_in.charges] == [("unibee", 2400)] * 2


def test_an_accepted_tax_change_does_not_excuse_another_difference(account, stand_in, dry_run):
    account.add(fine={"tax_percent": 8.875, "amount": 100_000}, dearer={"tax_percent": 8.875, "amount": 100_000})
    account.export()
    account.edit("dearer", lambda sub: sub["next_invoice_preview"].update(total=118_875, amount_due=118_875))
    result = dry_run("--accept-tax-change")
    assert (result.reasons("fine"), confirmed(result)["fine"]) == ([], False)
    assert result.reasons("dearer") == ["preview_differs"]


def test_the_preview_settles_how_tax_is_rounded(account, dry_run):
    account.add(a={"amount": 1003, "tax_percent": 19, "extra_items": [{"price": "price_b", "amount": 1003}]})
    account.export("--no-previews")
    assert dry_run().reasons("a") == ["rounding_differs"]
    account.export()
    account.edit("a", lambda sub: sub["next_invoice_preview"].update(total=2387, amount_due=2387))
    assert bills(dry_run()) == {"a": 2387}
    account.edit("a", lambda sub: sub["next_invoice_preview"].update(total=2388, amount_due=2388))
    assert dry_run().reasons("a") == ["rounding_differs"]


def test_without_previews_the_export_still_works_and_confirms_nothing(account, stand_in, dry_run):
    account.add(a={}, b={"automatic_tax": True})
    account.export("--no-previews")
    assert (stand_in.calls[PREVIEWS], confirmed(dry_run())) == (0, {"a": None, "b": None})
    stand_in.forbidden.add("tax_rates")
    assert "rates of automatic tax are left out" in account.export().err
    assert (dry_run().reasons("b"), confirmed(dry_run())["a"]) == (["tax_unknown"], True)
    stand_in.forbidden.add("invoices/create_preview")
    assert "previews are left out" in account.export("--json").json["notices"][0]
    assert dry_run().outcomes == {"sub_a": "ready", "sub_b": "held"}


def test_a_subscription_that_we_stopped_is_previewed_as_if_it_renewed(account, connection):
    account.add(ours={}, theirs={"cancel_at_period_end": True})
    reader, previewer = StripeReader(connection), InvoicePreviewer(connection)
    StripeWriter(connection).stop(reader.subscription("sub_ours"))
    ours, theirs = (previewer.with_preview(reader.subscription(f"sub_{name}")) for name in ("ours", "theirs"))
    assert ours["next_invoice_preview"]["total"] == 2000
    assert theirs["next_invoice_preview"]["error"]["code"] == "invoice_upcoming_none"


def test_todays_total_of_a_price_that_is_not_flat_is_what_stripe_previews(account, migrate):
    tiers = [(5, 1000, 300), (None, 800)]
    account.add(
        graduated={"price": "price_g", "tiers": tiers, "tiers_mode": "graduated", "quantity": 7},
        volume={"price": "price_v", "tiers": tiers, "tiers_mode": "volume", "quantity": 7},
        package={"price": "price_p", "package": 5, "quantity": 11},
    )
    account.export()
    totals = {
        (sub.items[0].price.line_total, sub.source_invoice.total)
        for sub in Read(migrate.folder / "stripe.jsonl").values()
    }
    assert totals == {(6900, 6900), (5600, 5600), (6000, 6000)}


def test_kinds_that_need_consent_or_time_are_held(account, stand_in, dry_run):
    second = [{"price": "price_b", "amount": 500, "product": "prod_b"}]
    account.add(
        rates={"tax_percent": [5, 7]},
        item={"item_coupon": TEN, "extra_items": second},
        phases={"schedule": [{"quantity": 2}, {"quantity": 3}]},
        discount={"schedule": {"coupon": TEN}},
    )
    stand_in.subscribe_later("sub_later", END, amount=2000)
    assert account.export("--json").json["counts"] == {"active": 4, "not_started": 1}
    found = {name: [reason["code"] for reason in row["reasons"]] for name, row in dry_run().rows.items()}
    assert sorted(found.values()) == [
        ["discounts_merged"],
        ["not_started"],
        *[["schedule_pending"]] * 2,
        ["tax_rates_merged"],
    ]


def test_a_dry_run_says_that_an_export_is_from_test_mode(account, dry_run):
    account.add(a={})
    account.export("--no-previews")
    for livemode in (False, True):
        account.edit("a", lambda sub, livemode=livemode: sub.update(livemode=livemode))
        assert any("test mode" in notice for notice in dry_run().json["notices"]) != livemode


def test_one_preview_that_keeps_failing_holds_its_row_but_an_outage_stops_the_export(account, connection, monkeypatch):
    account.add(**{name: {} for name in "abcdefg"})
    subs, failing = list(StripeReader(connection).subscriptions(include_ended=False)), {"sub_b"}
    create_preview = connection.api.invoices.create_preview

    def answer(params):
        if params["subscription"] in failing:
            raise stripe.APIError("An unknown error occurred", http_status=500)
        return create_preview(params)

    monkeypatch.setattr(connection.api.invoices, "create_preview", answer)
    previews = {sub["id"]: sub["next_invoice_preview"] for sub in InvoicePreviewer(connection).with_previews(subs)}
    assert "HTTP 500" in previews.pop("sub_b")["error"]["message"]
    assert [preview["total"] for preview in previews.values()] == [2000] * 6
    failing |= {sub["id"] for sub in subs}
    with pytest.raises(TargetError, match="HTTP 500"):
        list(InvoicePreviewer(connection, stops_in_outage=True).with_previews(subs))
    failing.remove(subs[-1]["id"])
    previews = map(InvoicePreviewer(connection).with_preview, subs)  # as in sync, which has other rows to follow
    assert [sub["next_invoice_preview"].get("total") for sub in previews] == [None] * 6 + [2000]
