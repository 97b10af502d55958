"""Replies are checked field by field: the real server's all pass, and a renamed field is an error that names it."""

import json
import time
from contextlib import closing
from pathlib import Path

import httpx
import pytest

from migrate.model.unibee_state import Edition, MerchantSettings
from migrate.sandbox.http_server import HttpReply, LoopbackServer
from migrate.unibee import catalogue_models as catalogue
from migrate.unibee import reply_models as models
from migrate.unibee.client import Target, UniBee
from migrate.unibee.replies import UnexpectedReply

# The later recordings keep only some fields of a reply.
RECORDINGS = sorted((Path(__file__).parents[1] / "recordings").glob("0[1-7]-*.jsonl"))
MODELS = {
    "get": catalogue.ProfileReply,
    "get_license": catalogue.LicenceReply,
    "gateway/list": catalogue.GatewaysReply,
    "subscription/config": catalogue.SubscriptionConfigReply,
    "vat/country_list": catalogue.VatCountriesReply,
    "plan/detail": catalogue.PlanDetailReply,
    "plan/list": models.page_of(catalogue.PlanRowReply, "plans"),
    "product/list": models.page_of(catalogue.ProductReply, "products"),
    "discount/list": models.page_of(models.DiscountReply, "discounts"),
    "user/list": models.page_of(models.UserReply, "userAccounts"),
    "subscription/list": models.page_of(models.SubscriptionDetailReply, "subscriptions"),
    "subscription/detail": models.OneSubscriptionReply,
    "subscription/update_preview": models.UpdatePreviewReply,
    "subscription/pending_update_list": models.PendingUpdatesReply,
    "subscription/preview_subscription_next_invoice": models.NextInvoiceReply,
    "credit/credit_transaction_list": models.page_of(models.CreditTransactionReply, "creditTransactions"),
}


def recorded(route):
    calls = (json.loads(line) for path in RECORDINGS for line in path.read_text().splitlines())
    return [
        call["response"]["data"]
        for call in calls
        if call["path"] == f"/merchant/{route}" and call["status"] == 200 and call["response"]["code"] == 0
    ]


@pytest.fixture
def rewritten(migrate, sandbox):
    """Puts a proxy before the sandbox that replaces text in its replies, as the returned dict says."""
    replacements = {}

    def answer(request):
        content = {"params" if request.method == "GET" else "json": request.body}
        reply = upstream.request(request.method, request.path, **content)
        text = reply.text
        for old, new in replacements.items():
            text = text.replace(old, new)
        return HttpReply(reply.status_code, text.encode())

    headers = {"Authorization": f"Bearer {sandbox.key}"}
    with (
        httpx.Client(base_url=sandbox.url, headers=headers, trust_env=False, verify=False) as upstream,
        closing(LoopbackServer(0, answer, lambda: sandbox.now().timestamp())) as proxy,
    ):
        migrate.env["UNIBEE_URL"] = f"http://127.0.0.1:{proxy.port}"
        yield replacements


def test_every_recorded_reply_of_the_real_server_is_understood():
    for route, model in MODELS.items():
        assert [models.parse(model, data, route) for data in recorded(route)], route
    for data in recorded("subscription/active_subscription_import"):
        row = models.parse(models.SubscriptionDetailReply, data["subscription"], "the import")
        assert row.value().customer_id == row.user.value().id


@pytest.mark.parametrize(
    ("field", "value"),
    [("currentPeriodEnd", 10**18), ("currentPeriodEnd", None), ("quantity", "x"), ("addonData", "[")],
)
def test_a_value_of_another_kind_is_an_error_that_names_the_field_and_not_the_value(field, value):
    row = recorded("subscription/active_subscription_import")[0]["subscription"]
    row["subscription"][field] = value
    with pytest.raises(UnexpectedReply) as raised:
        models.parse(models.SubscriptionDetailReply, row, "the import")
    assert str(raised.value) == f"UniBee's reply to the import has an unexpected value in subscription.{field}"


def test_a_renamed_field_stops_the_command_or_the_row_with_a_sentence(migrate, export, rewritten):
    files = export.add("taxed", exclusive_tax_rate="19").add("plain").files
    migrate.create_plans(files)
    rewritten['"disableAutoCharge"'] = '"autoChargeOff"'
    stopped = migrate.run(files)
    assert stopped.code == 3 and "plan/list lacks the field plans.plan.disableAutoCharge" in " ".join(
        stopped.err.split()
    )

    rewritten.clear()
    rewritten['"cancelAtPeriodEnd"'] = '"endsWithPeriod"'
    result = migrate.run(files, "--allow-customer-email")
    assert result.counts == {"unfinished": 2}
    assert "lacks the field subscription.cancelAtPeriodEnd" in result.rows["sub_taxed"]["reasons"][0]["message"]
    assert migrate("reconcile").code == 3

    rewritten.clear()
    assert migrate.run(files, "--allow-customer-email").counts == {"imported": 2}


@pytest.mark.parametrize(
    ("gateway", "edition", "applied"),
    [
        ("default", Edition.SELF_HOSTED, False),
        ("default", Edition.CLOUD, True),
        ("github", Edition.CLOUD, False),
        ("vatsense", Edition.SELF_HOSTED, True),
    ],
)
def test_a_country_list_is_a_vat_gateway_only_where_the_server_applies_it(gateway, edition, applied):
    listed = {"vatCountryList": [{"gateway": gateway, "countryCode": "de", "standardTaxPercentage": 1900}]}
    vat = models.parse(catalogue.VatCountriesReply, listed, "vat/country_list").value((), edition)
    assert (vat and vat.rates) == ({"DE": 1900} if applied else None)


@pytest.mark.parametrize("endpoints_refused", [False, True])
def test_the_merchants_settings_hide_secrets_and_are_unknown_where_a_route_is_refused(endpoints_refused):
    profile = recorded("get")[0] | {"sendGridKey": ""}
    endpoint = {"webhookUrl": "https://app:secret@example.com/hooks?token=secret", "webhookEvents": ["invoice.paid"]}

    def answer(request):
        if request.path == "/merchant/get":
            return HttpReply(200, json.dumps({"code": 0, "data": profile}).encode())
        refusal = {"code": 51, "message": "no permission"}
        body = refusal if endpoints_refused else {"code": 0, "data": {"endpointList": [endpoint]}}
        return HttpReply(400 if endpoints_refused else 200, json.dumps(body).encode())

    with (
        closing(LoopbackServer(0, answer, time.time)) as server,
        UniBee(Target(f"http://127.0.0.1:{server.port}", "key", edition="self-hosted")) as unibee,
    ):
        endpoints = None if endpoints_refused else (("https://example.com/hooks", {"invoice.paid"}),)
        assert unibee.merchant_settings() == MerchantSettings(endpoints, mail_is_on=False)
