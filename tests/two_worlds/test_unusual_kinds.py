"""The kinds that UniBee's import cannot take as they are: through every command, and judged at the card."""

import json
from datetime import UTC, datetime, timedelta

import pytest

from migrate.model.reasons import Code, Outlook
from migrate.reports.fixes import option_for
from migrate.sandbox.stripe import StripeStandIn
from tests.support.command import Migrate
from tests.support.export import NOW, at
from tests.two_worlds.company import DrawnCompany, DrawnCustomer, Happening
from tests.two_worlds.daily_sync import OPTIONS
from tests.two_worlds.full_company import SHARES, UNIBEE_CANNOT_BILL, hand_over_daily
from tests.two_worlds.kinds import CONSENTS, Dice, Kind
from tests.two_worlds.verdict import judge
from tests.two_worlds.world import on_the_sandbox

pytestmark = pytest.mark.usefixtures("short_waits")

PLAN = {"price": "price_team", "product": "prod_app", "amount": 2000, "anchor": at("2025-06-20 09:30")}
FIRST, SECOND, THIRD = (at(f"2026-0{month}-20 09:30") for month in (2, 3, 4))
TENTH, FIFTH = {"id": "tenth", "percent_off": 10}, {"id": "fifth", "percent_off": 20}
FIVE_OFF, TWICE = {"id": "five", "amount_off": 500}, {"duration": "repeating", "end": at("2026-04-01")}
SMS = {"extra_items": [{"price": "price_sms", "product": "prod_sms", "amount": 500}]}
FREE, TIERS = {"price": "price_free", "amount": 0}, [(1, 2000), (5, 1500), (None, 1000)]
RISE, CUT = {"price": "price_plus", "amount": 3000}, {"price": "price_lite", "amount": 1000}

# The terms, the reason that holds it without consent, and the next bill.
MOVING = {
    "free": (FREE, "free_plan", (FIRST, 0)),
    "freecoupon": (
        FREE | {"customer_coupon": TENTH, "coupon": [TENTH | {"id": "a"}, TENTH | {"id": "b"}]},
        "free_plan",
        (FIRST, 0),
    ),
    "freetaxed": (FREE | {"tax_percent": 19, "coupon": TENTH}, "free_plan", (FIRST, 0)),
    "rates": ({"tax_percent": [5, 7]}, "tax_rates_merged", (FIRST, 2240)),
    "percents": ({"coupon": [TENTH, FIFTH]}, "discounts_merged", (FIRST, 1440)),
    "stacked": (
        {"coupon": [FIVE_OFF | TWICE, TENTH | TWICE | {"id": "t2"}], "tax_percent": 20},
        "discounts_merged",
        (FIRST, 1620),
    ),
    "item": ({"item_coupon": FIFTH} | SMS, "discounts_merged", (FIRST, 2100)),
    "paused": ({"paused_until": at("2026-04-05"), "tax_percent": 19}, "shown_as_active", (THIRD, 2380)),
    "shortpause": ({"paused_until": at("2026-02-12")}, "shown_as_active", (FIRST, 2000)),
    "ending": ({"cancel_at": at("2026-02-16")}, None, None),
    "unnamed": ({"price": "price_unnamed", "amount": 1234}, None, (FIRST, 1234)),
    "second": ({"quantity": 2, "coupon": TENTH}, "second_in_product", (FIRST, 3600)),
    "third": (SMS, "second_in_product", (FIRST, 2500)),
    "original": ({}, None, (FIRST, 2000)),  # Stripe lists the newest first, so this one gets the product itself
    "tiers": (
        {"price": "price_tiers", "tiers": TIERS, "quantity": 7, "tax_percent": 19},
        "price_flattened",
        (FIRST, 11900),
    ),
    "package": ({"price": "price_pack", "package": 5, "quantity": 7}, "price_flattened", (FIRST, 4000)),
    "rise": ({"schedule": RISE | {"at": THIRD}, "tax_percent": 19}, "change_shown_early", (FIRST, 2380)),
    "included": (
        {"price": "price_gross", "amount": 1900, "quantity": 2, "tax_percent": 19, "tax_inclusive": True},
        "rounding_differs",
        (FIRST, 3800),
    ),
}
CUSTOMER_OF = {"second": "original", "third": "original"}

# The terms, the reason, and the renewal or the day after which it can move.
WAITING = {
    "steps": ({"coupon": [TENTH, FIVE_OFF | TWICE]}, "discount_changes", SECOND),
    "cut": ({"schedule": CUT | {"at": THIRD}}, "changes_later", SECOND),
    "midperiod": ({"schedule": RISE | {"at": at("2026-03-05")}}, "changes_later", SECOND),
    "twochanges": ({"schedule": [{"quantity": 2}, {"quantity": 3, "at": THIRD}]}, "schedule_pending", SECOND),
    "coupon": ({"schedule": {"coupon": TENTH, "at": SECOND}}, "schedule_pending", SECOND),
    "product": ({"schedule": {"price": "price_backup", "product": "prod_backup"}}, "schedule_pending", FIRST),
    "tofree": ({"schedule": FREE | {"at": SECOND}}, "changes_later", SECOND),
    "ends": ({"cancel_at": at("2026-04-10")}, "ends_later", SECOND),
    "pausedcredit": ({"paused_until": at("2026-03-05"), "balance": -500}, "paused", at("2026-03-05")),
    "pausedtorenewal": ({"paused_until": SECOND}, "paused", SECOND),
}


def company_of(terms_by_name):
    customers = {}
    for name, terms in terms_by_name.items():
        owner = CUSTOMER_OF.get(name, name)
        customer = customers.setdefault(owner, DrawnCustomer(f"cus_{owner}", Kind(owner, 1, None, None), {}, None))
        customer.subscriptions[f"sub_{name}"] = PLAN | terms
    return DrawnCompany(NOW, list(customers.values()), [])


def export(migrate, *options):
    """Stripe's API names every price, so one id is taken out, as some dashboard exports do."""
    assert migrate("stripe", "export", "stripe.jsonl", "--stripe-rate", 10_000, *options).code == 0
    path = migrate.folder / "stripe.jsonl"
    path.write_text(path.read_text().replace(json.dumps("price_unnamed"), '""'))
    return [path]


def sync(world, *options):
    result = world.migrate("stripe", "sync", *OPTIONS, *options)
    assert result.json["alerts"] == []
    return result


def products(world):
    return {name: row["subscription"]["productId"] for name, row in world.active_in_unibee().items()}


def _through_every_command(world):
    migrate, files, count = world.migrate, export(world.migrate), len(MOVING)
    held = migrate.dry_run(files, "--allow-customer-email")
    reasons = {
        name: [code for code in held.reasons(name) if code not in ("plan_missing", "setup_missing")] for name in MOVING
    }
    assert {name: set(codes) for name, codes in reasons.items()} == {
        name: {code} - {None} for name, (_, code, _) in MOVING.items()
    }
    assert {option_for(Code(code)) for codes in reasons.values() for code in codes} >= set(CONSENTS)

    moved = migrate.move(files, *CONSENTS)
    assert moved.counts == {"imported": count}
    for name, (_, code, bill) in MOVING.items():
        row = moved.rows[f"sub_{name}"]
        assert (
            row["next_bill"] and (datetime.fromisoformat(row["next_bill"]["at"]), row["next_bill"]["total"])
        ) == bill, name
        assert (row["confirmed_by_stripe"], "reshaped" in moved.warnings(name)) == (True, bool(code)), name
    assert migrate("reconcile", *files, "--json").counts == {"match": count}
    assert migrate("stripe", "stop", "--yes", "--json", "--stripe-rate", 1000).counts == {
        "stopped": count - 1,
        "skipped": 1,
    }

    migrate.lose_ledger()
    before, files = products(world), export(migrate)
    files[0].write_text("".join(reversed(files[0].read_text().splitlines(keepends=True))))
    assert migrate.move(files, *CONSENTS).counts == {"unchanged": count}
    assert migrate("reconcile", *files, "--json").counts == {"match": count}
    assert products(world) == before
    assert (
        datetime.fromtimestamp(world.active_in_unibee()["sub_ending"]["subscription"]["billingCycleAnchor"], UTC).day
        == 16
    )

    assert migrate("stripe", "stop", "--yes", "--stripe-rate", 1000).code == 0
    assert migrate("undo", "--yes", "--json", "--stripe-rate", 1000).counts == {"undone": count - 1, "held": 1}
    assert list(world.active_in_unibee()) == ["sub_ending"]
    assert sync(world).counts == {"held": count - 1, "unchanged": 1}
    assert sync(world, "--retry-failed").counts == {"imported": count - 1, "unchanged": 1}
    assert products(world) == before


def _still_matches(world):
    assert sync(world).json["followed"] == []
    assert world.migrate("reconcile", "--json").counts == {"match": len(MOVING)}
    assert len(world.active_in_unibee()) == len(MOVING) - (world.stripe.now > at("2026-02-16"))


def test_each_kind_goes_through_run_reconcile_a_lost_ledger_undo_and_sync(tmp_path):
    later = [Happening(at(day), _still_matches) for day in ("2026-02-13", "2026-05-01")]
    company = company_of({name: terms for name, (terms, _, _) in MOVING.items()})
    with on_the_sandbox(NOW, tmp_path) as world:
        verdict = judge(company, world, [Happening(NOW, _through_every_command), *later], days=200)
    assert (verdict.wrong, verdict.charges["stripe"]) == ([], 0)


def test_a_row_that_waits_can_move_on_the_date_that_the_dry_run_gives_and_not_before(tmp_path):
    with StripeStandIn(NOW) as stripe:
        company_of({name: terms for name, (terms, _, _) in WAITING.items()}).put_into(stripe)
        migrate = Migrate(tmp_path)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}

        def dry_run_at(time):
            stripe.advance_to(time)
            return migrate.dry_run(export(migrate), "--as-of", time.isoformat(), "--allow-customer-email", *CONSENTS)

        today, dates = dry_run_at(NOW), {name: after + timedelta(hours=2) for name, (_, _, after) in WAITING.items()}
        for name, (_, code, _) in WAITING.items():
            assert (today.reasons(name)[0], today.rows[f"sub_{name}"]["movable_from"]) == (
                code,
                dates[name].isoformat(),
            ), name
            assert Code(code).outlook == Outlook.WAITS
        for date in sorted(set(dates.values())):
            for time, outcome in ((date - timedelta(hours=3), "held"), (date, "ready")):
                result, due = (
                    dry_run_at(time),
                    [
                        name
                        for name in WAITING
                        if dates[name] == date and (outcome == "ready" or name != "pausedcredit")
                    ],
                )
                assert [result.rows[f"sub_{name}"] for name in due if result.outcomes[f"sub_{name}"] != outcome] == []


def _upgrade(world, name):
    own = world.active_in_unibee()[name]["subscription"]
    paid = world.active_in_unibee()["sub_original"]["subscription"]["planId"]
    change = {"subscriptionId": own["subscriptionId"], "newPlanId": paid, "quantity": 1, "effectImmediate": 1}
    assert world.unibee.call("subscription/update_submit", **change)["code"] == 0


def test_a_free_plan_bills_from_its_upgrade_in_either_system(tmp_path):
    names = {"early": FREE, "late": FREE | {"tax_percent": 19}, "atstripe": FREE, "original": {}}
    with on_the_sandbox(NOW, tmp_path) as world:
        company_of(names).put_into(world.stripe)
        sync(world)
        world.advance_to(at("2026-02-11 09:30"))
        _upgrade(world, "sub_early")
        world.stripe.set_price("sub_atstripe", "price_team", 2000, "none")
        renews_at = world.stripe.subscription("sub_atstripe")["items"]["data"][0]["current_period_end"]
        assert [change["id"] for change in sync(world).json["followed"]] == ["sub_atstripe"]
        assert world.active_in_unibee()["sub_atstripe"]["subscription"]["currentPeriodEnd"] == renews_at
        world.advance_to(at("2026-04-03 09:30"))
        _upgrade(world, "sub_late")
        world.advance_to(at("2026-05-10"))
    paid = {
        name: [(f"{each.at:%m-%d}", each.amount) for each in world.stripe.charges if each.customer == f"cus_{name}"]
        for name in names
    }
    assert paid["early"] == [("02-11", 581), ("02-20", 2000), ("03-20", 2000), ("04-20", 2000)]  # 9 days of 31
    assert paid["late"] == [("04-03", 2380), ("05-03", 2380)]
    assert [amount for _, amount in paid["atstripe"]] == [2000] * 3


def test_plans_and_retry_use_a_copy_of_a_product_that_an_earlier_wave_has_taken(tmp_path):
    with on_the_sandbox(NOW, tmp_path) as world:
        company_of({"original": {}}).put_into(world.stripe)
        world.hand_over()
        world.advance_to(FIRST + timedelta(days=1))
        company_of({"second": {"quantity": 2}}).put_into(world.stripe)
        assert world.hand_over()[0].reasons("second") == ["second_in_product"]
        world.sandbox.on_call = lambda route, body, _: route.endswith("_import") and body.update(countryCode="UK")
        assert world.hand_over("--accept-product-copy")[0].reasons("second") == ["refused"]
        world.sandbox.on_call = None
        assert world.migrate("retry", "--yes", "--json").counts == {"imported": 1}
        assert len(set(products(world).values())) == 2


@pytest.mark.parametrize("other_id", ["", "moved-by-hand"])
def test_no_copy_is_made_beside_a_subscription_that_may_be_the_same_one(tmp_path, other_id):
    with on_the_sandbox(NOW, tmp_path) as world:
        company_of({"original": {}}).put_into(world.stripe)
        files = export(world.migrate)
        world.migrate.move(files)
        world.sandbox.tamper("sub_original", externalSubscriptionId=other_id)
        world.migrate.lose_ledger()
        assert world.migrate.move(files, *CONSENTS).reasons("original") == ["product_taken"]


def _odd_terms(dice):
    def coupons(most):
        offs = [
            ("percent_off", 12.5),
            ("percent_off", 33),
            ("percent_off", 7),
            ("amount_off", 301),
            ("amount_off", 999),
        ]
        return [{"id": f"{field}{value}", field: value} for field, value in dice.sample(offs, dice.randint(0, most))]

    amount, add_on = dice.choice([999, 1250, 4955]), {"price": "price_odd", "amount": 333, "quantity": 3}
    scheme = dice.choice([{}, {}, {"tiers": [(2, amount), (None, 777, 150)]}, {"package": 3}])
    price = {"price": "_".join(["price", str(amount), *scheme]), "amount": amount, "quantity": dice.randint(1, 9)}
    tax = {"tax_percent": dice.choice([None, 19, [5, 7], [6.25, 2.5]]), "tax_inclusive": dice.random() < 0.2}
    extra = {"extra_items": [add_on], "item_coupon": coupons(1)} if dice.random() < 0.5 else {}
    return price | scheme | tax | extra | {"coupon": coupons(2)}


def test_without_a_preview_a_merged_bill_of_odd_cents_is_stripes_or_is_held(tmp_path):
    dice = Dice(1, NOW)
    terms = {f"odd{number}": _odd_terms(dice) for number in range(200)}
    with StripeStandIn(NOW) as stripe:
        company_of(terms).put_into(stripe)
        migrate = Migrate(tmp_path)
        migrate.env |= {"STRIPE_API_KEY": stripe.key, "STRIPE_API_BASE": stripe.url}
        files = export(migrate, "--no-previews")
        rows = migrate.dry_run(files, "--as-of", NOW.isoformat(), "--allow-customer-email", *CONSENTS).rows
        ours = {name: row["next_bill"]["total"] for name, row in rows.items() if row["outcome"] == "ready"}
        assert ours == {name: stripe.preview(name)["total"] for name in ours}
    assert len(ours) > 120
    assert {reason["code"] for row in rows.values() for reason in row["reasons"]} == {"rounding_differs"}


def test_35_daily_passes_move_all_that_unibee_can_bill_and_no_card_pays_otherwise(tmp_path):
    """One customer of each kind. `python -m benchmarks whole-company` draws them in their shares."""
    with on_the_sandbox(NOW, tmp_path) as world:
        counts, left, wrong = hand_over_daily(world, 1, 1, SHARES | UNIBEE_CANNOT_BILL, judged_days=130)
    assert (wrong, left.keys()) == ([], UNIBEE_CANNOT_BILL.keys())
    assert counts["moved"] == counts["billable"] > len(SHARES)
