from datetime import UTC, datetime
from decimal import Decimal

import pytest

from migrate.model.records import Discount, Interval, Item, Payment, Price, SourceRow, Status, Tax
from migrate.sources.stripe import stripe_subscription

START, END, LATER, LAST = (int(datetime(2026, month, 3, tzinfo=UTC).timestamp()) for month in (2, 3, 4, 5))
PERIOD = {"current_period_start": START, "current_period_end": END}
PRICE = {"id": "price_a", "currency": "eur", "unit_amount": 1900, "product": "prod_a"}
PRICE |= {"recurring": {"interval": "month", "interval_count": 1}}
CUSTOMER = {"object": "customer", "id": "cus_a", "email": "ann@example.com", "address": {"country": "DE"}}
COUPON = {"id": "TEN", "percent_off": 10, "duration": "repeating"}
DISCOUNT = {"id": "di_a", "source": {"coupon": COUPON}, "end": LAST}
VAT = {"id": "txr_a", "percentage": 19, "inclusive": False}


def at(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def line(price=(), **fields):
    return {"price": PRICE | dict(price), "quantity": 2, **PERIOD, **fields}


def read(lines=None, payer=(), companion=None, defaults=(), **fields):
    obj = {"object": "subscription", "id": "sub_a", "status": "active", "currency": "eur", "default_tax_rates": []}
    obj |= {"customer": CUSTOMER | dict(payer), "items": {"data": lines or [line()]}, "billing_cycle_anchor": START}
    return stripe_subscription.subscription(obj | fields, companion, 0, SourceRow("s.json", 7, (), []), dict(defaults))


def schedule(*coming, **fields):
    first = {"start_date": START, "end_date": END, "items": [{"price": "price_a", "quantity": 2}]}
    dates = [{"start_date": END, "end_date": LATER}, {"start_date": LATER, "end_date": LAST}]
    phases = [first, *(first | when | phase for when, phase in zip(dates, coming, strict=False))]
    past = {"start_date": 1, "end_date": START, "items": []}
    return {"id": "sched", "status": "active", "current_phase": first, "phases": [past, *phases], **fields}


def seats(quantity, price="price_a"):
    return {"items": [{"price": price, "quantity": quantity}]}


def test_every_api_version_gives_the_same_record():
    plan = {"id": "price_a", "currency": "eur", "amount": 1900, "product": "prod_a", "interval": "month"}
    whole = {"id": "di_a", "coupon": COUPON, "end": LAST}
    clover = read(discounts=[DISCOUNT], default_tax_rates=[VAT])
    basil = read(discounts=[whole], default_tax_rates=[VAT])
    before = read(
        [{"price": PRICE, "quantity": 2}], discount=whole, discounts=["di_a"], default_tax_rates=[VAT], **PERIOD
    )
    oldest = read([{"plan": plan, "quantity": 2}], discount=whole, tax_percent=19, **PERIOD)
    assert clover == basil == before == oldest
    assert clover.items == (Item(Price("price_a", 1900, "EUR", Interval("month"), "prod_a"), 2),)
    assert (clover.period_start, clover.period_end, clover.anchor) == (at(START), at(END), at(START))
    assert clover.discounts == (Discount("TEN", "repeating", Decimal(10), ends_at=at(LAST)),)
    assert (clover.tax, clover.problems) == (Tax(Decimal(19)), ())


def test_the_card_is_chosen_in_stripes_order():
    own = {"default_payment_method": {"id": "pm_1", "type": "card"}, "default_source": "card_2"}
    payer = {
        "invoice_settings": {"default_payment_method": "pm_3"},
        "default_source": {"id": "card_4", "object": "card"},
    }
    chosen = []
    for holder in (own, own, payer, payer):
        chosen.append(read(payer=payer, **own).payment.stripe_method)
        del holder[next(iter(holder))]
    assert chosen == ["pm_1", "card_2", "pm_3", "card_4"]
    assert read().payment == Payment(stripe_customer="cus_a")


def test_a_method_that_is_no_card_is_held_until_the_user_chooses_a_gateway():
    debit = {"default_payment_method": {"id": "pm_1", "type": "link"}, "default_source": "card_2"}
    wire = {"gateway": "wire_transfer"}
    assert [(p.code, "link" in p.message) for p in read(**debit).problems] == [("gateway_unknown", True)]
    chosen = read(defaults=wire, **debit)
    assert (chosen.payment, chosen.problems) == (Payment("wire_transfer", "cus_a"), ())
    assert read(defaults=wire, default_source="card_2").payment == Payment("stripe", "cus_a", "card_2")
    invoiced = read(collection_method="send_invoice", **debit)
    assert (invoiced.payment.by_invoice, invoiced.problems) == (True, ())


def test_a_debit_payment_terms_and_the_customers_coupon_are_recorded():
    fallback = {"invoice_settings": {"default_payment_method": {"id": "pm_1", "type": "us_bank_account"}}}
    assert read(payer=fallback, defaults={"gateway": "stripe"}).payment.bank_debit
    assert not read(payer=fallback, default_source="card_2").payment.bank_debit
    assert read(collection_method="send_invoice", days_until_due=30).payment.days_until_due == 30
    replaced = read(payer={"discount": {"id": "di_b", "coupon": COUPON | {"id": "ALL"}}}, discounts=[DISCOUNT])
    assert (replaced.customer.coupon.code, [each.code for each in replaced.discounts]) == ("ALL", ["TEN"])


def test_an_unexpanded_customer_is_joined_or_else_warned_of():
    assert read(customer="cus_a", companion=CUSTOMER) == read()
    alone = read(customer="cus_a", defaults={"country": "France"})
    assert (alone.customer[:3], alone.warnings[0].code) == (("cus_a", "", "FR"), "left_behind")


def test_the_country_comes_from_the_address_then_shipping_then_the_card_then_the_default():
    card = {"id": "pm_1", "type": "card", "billing_details": {"address": {"country": "IT"}}}
    shipping = {"shipping": {"address": {"country": "ES"}}}
    payers = (shipping, shipping | {"address": None}, {"address": None})
    found = [read(payer=payer, default_payment_method=card, defaults={"country": "FR"}) for payer in payers]
    assert [sub.customer.country for sub in found] == ["DE", "ES", "IT"]


def test_only_a_vat_id_becomes_the_vat_number():
    ids = [{"type": "us_ein", "value": "12-3456789"}, {"type": "eu_vat", "value": "DE123456789"}]
    assert read(payer={"tax_ids": {"data": ids}}).customer.vat_number == "DE123456789"


@pytest.mark.parametrize(
    ("payer", "credit"),
    [
        ({"balance": -500, "currency": "eur"}, (500, "EUR")),
        ({"balance": 500}, (-500, "EUR")),
        ({"balance": -500, "currency": "usd", "invoice_credit_balance": {"usd": 500, "eur": 70}}, (70, "EUR")),
        ({"balance": -50000, "currency": "isk"}, (500, "ISK")),
    ],
)
def test_a_balance_keeps_its_sign_and_currency(payer, credit):
    customer = read(payer=payer).customer
    assert (customer.credit, customer.credit_currency) == credit


@pytest.mark.parametrize(
    ("currency", "amount"), [("jpy", 1900), ("isk", 19), ("ugx", 19), ("huf", 1900), ("mga", 190000)]
)
def test_amounts_are_in_iso_minor_units(currency, amount):
    assert read([line({"currency": currency})], currency=currency).items[0].price.amount == amount


@pytest.mark.parametrize(
    ("price", "scheme"),
    [
        ({"billing_scheme": "tiered", "unit_amount": None}, "tiered"),
        ({"recurring": {"interval": "month", "usage_type": "metered"}}, "metered"),
        ({"transform_quantity": {"divide_by": 5}}, "transformed"),
        ({"unit_amount": None, "unit_amount_decimal": "12.5"}, "fractional"),
    ],
)
def test_a_price_that_is_not_flat_has_a_scheme_and_no_amount(price, scheme):
    found = read([line(price)]).items[0].price
    assert (found.scheme, found.amount) == (scheme, None)


def test_a_price_and_a_coupon_are_read_in_the_subscriptions_currency():
    coupon = {"id": "OFF", "amount_off": 500, "currency": "eur", "currency_options": {"usd": {"amount_off": 600}}}
    price = {"currency_options": {"usd": {"unit_amount": 2100}}}
    sub = read([line(price)], currency="usd", discounts=[{"id": "di", "coupon": coupon}])
    assert (sub.items[0].price.amount, sub.discounts[0].amount, sub.discounts[0].currency) == (2100, 600, "USD")


@pytest.mark.parametrize(
    ("fields", "tax"),
    [
        ({}, Tax()),
        ({"lines": [line(tax_rates=[{"percentage": 7, "inclusive": True}])], "default_tax_rates": [VAT]}, Tax(7, True)),
        ({"default_tax_rates": [VAT], "payer": {"tax_exempt": "reverse"}}, Tax()),
        ({"automatic_tax": {"enabled": True}, "lines": [line({"tax_behavior": "inclusive"})]}, Tax(0, True, True)),
        ({"automatic_tax": {"enabled": True}, "payer": {"tax_exempt": "exempt"}}, Tax()),
        ({"automatic_tax": {"enabled": True}, "defaults": {"tax_percent": "21"}}, Tax(21)),
        ({"defaults": {"tax_percent": "21"}}, Tax()),
    ],
)
def test_tax_is_what_stripe_would_charge(fields, tax):
    assert read(**fields).tax == tax


def test_the_customers_discount_applies_only_without_one_of_the_subscriptions_own():
    payer = {"discount": {"id": "di_b", "coupon": COUPON | {"id": "THEIRS"}}}
    assert [found.code for found in read(payer=payer).discounts] == ["THEIRS"]
    assert [found.code for found in read(payer=payer, discounts=[DISCOUNT]).discounts] == ["TEN"]


def test_an_unexpanded_coupon_has_unknown_terms():
    assert read(discounts=[{"id": "di", "source": {"coupon": "TEN"}}]).discounts == (Discount("TEN"),)


def test_cancellations_and_pauses_are_seen_though_the_status_is_active():
    assert read(cancel_at=END).ends_at_period_end
    assert (read(cancel_at=LAST).ends_at_period_end, read(cancel_at=LAST).ends_at) == (False, at(LAST))
    assert read(pause_collection={"behavior": "void"}).status is Status.PAUSED
    ended = read(status="canceled", canceled_at=START, ended_at=END, discounts=["di_a"])
    assert (ended.status, ended.ends_at, ended.problems) == (Status.ENDED, at(END), ())


def test_a_schedule_gives_its_one_change_and_its_end():
    sub = read(schedule=schedule(seats(5), seats(5), end_behavior="cancel"))
    assert (sub.scheduled, sub.ends_at, sub.problems) == ((at(END), (Item(sub.items[0].price, 5),)), at(LAST), ())
    assert read(schedule=schedule(end_behavior="cancel")).ends_at_period_end
    assert read(schedule=schedule({})) == read(schedule=schedule(seats(5), status="released")) == read()


def test_a_coupon_for_one_product_is_judged_by_the_items_to_come():
    coupon = COUPON | {"applies_to": {"products": ["prod_b"]}}
    discounts = [{"id": "di", "coupon": coupon}]
    upgrade = schedule(seats(1, PRICE | {"id": "price_b", "product": "prod_b"}))
    assert (len(read(discounts=discounts).discounts), len(read(discounts=discounts, schedule=upgrade).discounts)) == (
        0,
        1,
    )


TIERS = [{"up_to": 5, "unit_amount": 1000, "flat_amount": 300}, {"up_to": None, "unit_amount": 800}]
NEEDS_CARD = {"status": "trialing", "trial_settings": {"end_behavior": {"missing_payment_method": "cancel"}}}
SECOND = {"id": "price_b", "product": "prod_b"}
UNSUPPORTED = {
    "application fee": {"application_fee_percent": 5},
    "pending_update": {"pending_update": {"expires_at": END}},
    "merchant of record": {"managed_payments": {"enabled": True}},
    "only some of its items;": {"items": {"data": [line()], "has_more": True}},
    "trial offer": {"lines": [line(current_trial={"end_date": END})]},
    "different dates": {"lines": [line(), line(SECOND, current_period_end=LATER)]},
    "amount in USD": {"currency": "usd"},
    "another is added": {"default_tax_rates": [VAT, {"percentage": 5, "inclusive": True}]},
    "pays in USD": {"presentment_details": {"presentment_currency": "usd"}},
    "already billed until": {"lines": [line(billed_until=LAST)]},
    "different tax rates": {"lines": [line(tax_rates=[VAT]), line(SECOND)]},
    "tax-exempt": {"default_tax_rates": [VAT | {"inclusive": True}], "payer": {"tax_exempt": "exempt"}},
    "di_a is only an id": {"discounts": ["di_a"]},
    "one-time discount": {"payer": {"discount": {"id": "di", "coupon": COUPON | {"duration": "once"}}}},
    "lacks the phases": {"schedule": "sub_sched_a"},
    "price_b is only an id": {"schedule": schedule(seats(1, "price_b"))},
}


@pytest.mark.parametrize("finding", UNSUPPORTED)
def test_terms_that_the_records_cannot_express_are_a_problem(finding):
    (problem,) = read(**UNSUPPORTED[finding]).problems
    assert problem.code == "unsupported_terms" and finding in problem.message


@pytest.mark.parametrize(
    ("price", "quantity", "total"),
    [
        ({"tiers_mode": "graduated", "tiers": TIERS}, 7, 5 * 1000 + 300 + 2 * 800),
        ({"tiers_mode": "graduated", "tiers": TIERS}, 5, 5 * 1000 + 300),
        ({"tiers_mode": "volume", "tiers": TIERS}, 7, 7 * 800),
        ({"tiers_mode": "volume", "tiers": TIERS}, 0, 300),
        ({"tiers_mode": "volume"}, 7, None),
        ({"transform_quantity": {"divide_by": 5, "round": "up"}}, 11, 3 * 1900),
        ({"transform_quantity": {"divide_by": 5, "round": "down"}}, 11, 2 * 1900),
        ({"unit_amount": None, "unit_amount_decimal": "12.5"}, 3, 38),
    ],
)
def test_a_price_that_is_not_flat_has_the_total_of_todays_quantity(price, quantity, total):
    tiered = {"billing_scheme": "tiered", "unit_amount": None} if "tiers_mode" in price else {}
    assert read([line(price | tiered, quantity=quantity)]).items[0].price.line_total == total


def test_several_rates_are_summed_and_discounts_keep_their_order_and_items():
    one_product = {"id": "di", "coupon": COUPON | {"id": "B", "applies_to": {"products": ["prod_b"]}}}
    sub = read(
        [line(discounts=[DISCOUNT]), line(SECOND)],
        discounts=[one_product, {"id": "di_c", "coupon": COUPON | {"id": "ALL"}}],
        default_tax_rates=[VAT, {"percentage": 5}],
    )
    assert [(each.code, each.prices) for each in sub.discounts] == [
        ("TEN", ("price_a",)),
        ("B", ("price_b",)),
        ("ALL", ()),
    ]
    assert (sub.tax, sub.problems) == (Tax(24, parts=(19, 5)), ())


def test_every_later_phase_is_recorded_with_what_it_changes():
    kept = {"discount": "di_a"}
    new = {"coupon": {"id": "NEW", "amount_off": 100, "duration": "repeating", "duration_in_months": 1}}
    coming = schedule(seats(3) | {"discounts": [kept]}, seats(4) | {"default_tax_rates": [VAT], "discounts": [new]})
    coming["phases"][1]["discounts"] = [kept]
    sub = read(schedule=coming, discounts=[DISCOUNT | {"source": {"coupon": COUPON | {"duration": "forever"}}}])
    first, second = sub.phases
    assert (first.at, first.changes, first.discounts, sub.scheduled) == (at(END), ("items",), sub.discounts, first[:2])
    assert (second.changes, second.items[0].quantity, second.tax) == (("items", "discount", "tax"), 4, Tax(19))
    assert second.discounts == (Discount("NEW", "repeating", amount=100, currency="EUR", ends_at=at(LAST)),)


def test_a_pause_has_its_end_and_says_whether_its_invoices_are_kept():
    assert read(pause_collection={"behavior": "void", "resumes_at": LAST}).pause == (at(LAST), "skip")
    assert read(pause_collection={"behavior": "keep_as_draft"}).pause == (None, "draft")


@pytest.mark.parametrize(
    ("fields", "codes"),
    [
        ({"latest_invoice": {"id": "in_1", "status": "draft"}}, ["renewal_pending"]),
        ({"latest_invoice": {"id": "in_1", "status": "open"}}, ["renewal_pending"]),
        ({"latest_invoice": {"id": "in_1", "status": "open"}, "collection_method": "send_invoice"}, []),
        (NEEDS_CARD, ["ends_without_card"]),
        (NEEDS_CARD | {"default_source": "card_1"}, []),
        (NEEDS_CARD | {"cancel_at_period_end": True}, []),
        (NEEDS_CARD | {"status": "active"}, []),
        ({"presentment_details": {"presentment_currency": "eur"}}, []),
    ],
)
def test_a_bill_that_is_still_open_or_may_never_come_is_a_problem(fields, codes):
    assert [problem.code for problem in read(**fields).problems] == codes


def test_a_default_rate_under_automatic_tax_is_doubted_where_stripe_may_differ():
    def taxed(price=(("tax_behavior", "exclusive"),), defaults=(), **payer):
        sub = read(
            [line(price)], payer, defaults={"tax_percent": "19", **dict(defaults)}, automatic_tax={"enabled": True}
        )
        return sub.tax, len(sub.doubts)

    assert taxed() == (Tax(19), 0)
    assert taxed(price=()) == taxed(tax_ids=[{"type": "eu_vat", "value": "FR1"}]) == (Tax(19), 1)
    assert taxed(price=(), defaults={"tax_inclusive": "true"}) == (Tax(19, inclusive=True), 0)
    assert taxed(price=(), tax={"automatic_tax": "not_collecting"}) == (Tax(), 0)


def test_an_unreadable_value_is_named_with_its_place():
    sub = read([line(quantity="two")], billing_cycle_anchor=START * 1000)
    assert [problem.message[:55] for problem in sub.problems] == [
        "s.json, line 7: items[0].quantity 'two' is not a number",
        "s.json, line 7: billing_cycle_anchor 1770076800000 is n",
    ]
