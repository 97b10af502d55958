"""The Stripe stand-in over HTTP, called through Stripe's own SDK, and as UniBee's older client calls it."""

import json

import httpx
import pytest
import stripe as sdk

from migrate.sandbox.stripe import StripeStandIn
from tests.support.export import NOW, at

TENTH = {"id": "TENTH", "percent_off": 10}


@pytest.fixture
def account():
    with StripeStandIn(NOW) as served:
        yield served


@pytest.fixture
def api(account):
    http = sdk.RequestsClient(proxy={"http": ""})
    yield sdk.StripeClient(account.key, base_addresses={"api": account.url}, http_client=http, max_network_retries=0).v1
    http.close()


@pytest.fixture
def raw(account):
    headers = {"Authorization": f"Bearer {account.key}", "Stripe-Version": "2024-04-10"}
    with httpx.Client(base_url=f"{account.url}/v1/", headers=headers, trust_env=False, verify=False) as client:
        yield client


def unknown_fields(value, kind):
    """The fields of a reply, at any depth, that the SDK's class for it does not have."""
    if isinstance(value, list):
        return {name for member in value for name in unknown_fields(member, kind)}
    if not isinstance(value, dict):
        return set()
    if value.get("object") == "list":
        return unknown_fields(value["data"], None)
    kind = type(sdk.convert_to_stripe_object({"object": value["object"]})) if "object" in value else kind
    if kind is None:
        return set()
    unknown = {f"{kind.__name__}.{name}" for name in value.keys() - kind.__annotations__.keys()}
    return unknown.union(*(unknown_fields(member, kind._inner_class_types.get(name)) for name, member in value.items()))


def test_replies_have_only_fields_that_the_sdk_knows(account, api):
    account.add("sub_a", coupon=TENTH, tax_percent=19, tiers=[(None, 900)], schedule={"quantity": 2}, vat_id="DE1")
    account.subscribe("sub_b", price="price_b", automatic_tax=True)
    account.set_seats("sub_b", 2)
    expand = ["customer.tax", "customer.tax_ids", "default_payment_method", "discounts.source.coupon", "latest_invoice"]
    replies = [
        api.subscriptions.list({"expand": [f"data.{path}" for path in (*expand, "schedule")]}),
        api.prices.list({"expand": ["data.tiers", "data.product"]}),
        api.invoice_items.list({"pending": True}),
        api.invoices.create_preview({"subscription": "sub_a"}),
        api.tax.settings.retrieve(),
    ]
    assert unknown_fields([json.loads(reply.last_response.body) for reply in replies], None) == set()


def test_a_list_is_filtered_and_paged_past_a_cursor_that_has_left_it(account, api):
    for number in range(5):
        account.add(f"sub_{number}", customer=f"cus_{number % 2}")
    assert [sub.id for sub in api.subscriptions.list({"customer": "cus_1"})] == ["sub_3", "sub_1"]
    account.cancel_now("sub_3")
    assert [sub.id for sub in api.subscriptions.list({"starting_after": "sub_3", "limit": 2})] == ["sub_2", "sub_1"]
    assert not api.subscriptions.list({"status": "all", "created": {"gt": account.time}}).data


def test_a_preview_changes_nothing_and_can_look_past_a_stop(account, api):
    account.add("sub_a", tax_percent=19, balance=-100, coupon=TENTH | {"duration": "once"})
    preview = api.invoices.create_preview({"subscription": "sub_a"})
    assert (preview.total, preview.amount_due, preview.total_taxes[0].amount) == (2035, 1935, 325)
    assert preview.lines.data[0].period.start == at("2026-03-10 12:00").timestamp()
    assert api.invoices.create_preview({"subscription": "sub_a", "preview_mode": "recurring"}).total == 2261
    assert (account.writes, account.all("invoice")) == (0, [])
    api.subscriptions.update("sub_a", {"cancel_at_period_end": True})
    with pytest.raises(sdk.InvalidRequestError) as raised:
        api.invoices.create_preview({"subscription": "sub_a"})
    assert raised.value.code == "invoice_upcoming_none"
    revived = {"subscription": "sub_a", "subscription_details": {"cancel_at_period_end": False}}
    assert api.invoices.create_preview(revived).total == 2035


def test_a_schedule_is_ended_through_its_phases_and_loses_what_they_leave_out(account, api):
    for name in ("ended", "restored", "released"):
        sub = account.add(f"sub_{name}", coupon=TENTH, schedule={"quantity": 2})
        with pytest.raises(sdk.InvalidRequestError, match="manages"):
            api.subscriptions.update(sub["id"], {"cancel_at_period_end": True})
        dates = account.get("subscription_schedule", sub["schedule"])["current_phase"]
        current = {**dates, "items": [{"price": "price_basic", "quantity": 1}]}
        api.subscription_schedules.update(sub["schedule"], {"phases": [current], "end_behavior": "cancel"})
        assert (sub["cancel_at"], sub["discounts"]) == (dates["end_date"], [])
    later = {"items": [{"price": "price_basic", "quantity": 3}], "discounts": [{"coupon": "TENTH"}]}
    api.subscription_schedules.update("sub_sched_restored", {"phases": [current, later], "end_behavior": "release"})
    api.subscription_schedules.release("sub_sched_released")
    account.advance_to(at("2026-03-11"))
    assert {each.subscription: each.amount for each in account.charges} == {"sub_restored": 5130, "sub_released": 1900}


def one_off(raw, customer, **settings):
    invoice = raw.post("invoices", data={"customer": customer, "currency": "eur", **settings}).json()["id"]
    for amount in (1500, 500):
        raw.post("invoiceitems", data={"customer": customer, "currency": "eur", "invoice": invoice, "amount": amount})
    raw.post(f"invoices/{invoice}/finalize", content=iter([b"auto_advance", b"=true"]))
    return raw.post(f"invoices/{invoice}/pay")


def test_the_customers_balance_and_coupon_apply_to_unibees_invoice_and_pending_items_do_not(account, raw):
    account.add("sub_a", balance=-500, customer_coupon=TENTH)
    account.add_invoice_item("sub_a", 700)
    invoice = one_off(raw, "cus_a", default_payment_method="pm_cus_a").json()
    assert raw.get(f"payment_intents/{invoice['payment_intent']}").json()["status"] == "succeeded"
    assert account.charges == [("", NOW, 1300, "eur", "pm_cus_a", "cus_a", "unibee")]


def test_a_debit_stays_open_for_days_and_cannot_be_voided(account, raw):
    account.add("sub_a", debit="sepa_debit")
    invoice = one_off(raw, "cus_a").json()
    assert (invoice["status"], raw.post(f"invoices/{invoice['id']}/void").status_code) == ("open", 400)
    account.advance_to(at("2026-02-16"))
    assert (raw.get(f"invoices/{invoice['id']}").json()["status"], len(account.charges)) == ("paid", 1)


def test_voiding_a_declined_invoice_gives_the_balance_back(account, raw):
    account.add("sub_a", balance=-500, card_on="customer")
    account.decline("sub_a")
    assert (one_off(raw, "cus_a").status_code, account.get("customer", "cus_a")["balance"]) == (402, 0)
    raw.post(f"invoices/{account.all('invoice')[0]['id']}/void")
    assert (account.get("customer", "cus_a")["balance"], account.charges) == (-500, [])


def test_it_refuses_what_stripe_would(account, raw):
    account.add("sub_a")
    queries = ("colour=red", "limit=101", "status=over", "expand[]=customer", "expand[]=data.items.data.price.product")
    assert {raw.get(f"subscriptions?{query}").status_code for query in queries} == {400}
    forms = ({"cancel_at": "soon"}, {"metadata[note]": "x" * 501, "cancel_at_period_end": "true"})
    assert {raw.post("subscriptions/sub_a", data=form).status_code for form in forms} == {400}
    assert (raw.get("charges").status_code, account.writes, account.subscription("sub_a")["cancel_at"]) == (
        404,
        0,
        None,
    )


def test_an_idempotency_key_repeats_its_reply_and_refuses_other_parameters(account, raw):
    account.add("sub_a")
    sent = [
        raw.post("subscriptions/sub_a", data={"metadata[n]": number}, headers={"Idempotency-Key": "one"})
        for number in (1, 1, 2)
    ]
    assert ([reply.status_code for reply in sent], account.writes) == ([200, 200, 400], 1)


def test_a_connected_account_is_seen_only_with_its_header(account, api):
    account.add("sub_a")
    account.account_id = "acct_1"
    assert [len(api.subscriptions.list({}, options).data) for options in ({}, {"stripe_account": "acct_1"})] == [0, 1]
    with pytest.raises(sdk.PermissionError):
        api.subscriptions.list({}, {"stripe_account": "acct_2"})


def test_the_dials_limit_calls_and_the_hook_may_change_things(account, raw):
    account.add("sub_a")
    account.on_call = lambda method, path, params, phase: phase == "after" and account.cancel("sub_a")
    assert [raw.get("subscriptions/sub_a").json()["cancel_at_period_end"] for _ in range(2)] == [False, True]
    assert account.calls == {"GET /v1/subscriptions/{id}": 2}
    account.forbidden = {"POST subscriptions"}
    assert (raw.post("subscriptions/sub_a").status_code, raw.get("subscriptions/sub_a").status_code) == (403, 200)
    account.rate_limit = 0
    assert (raw.get("subscriptions").status_code, account.rate_limited) == (429, 1)
