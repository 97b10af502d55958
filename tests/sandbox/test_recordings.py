"""Replays what was recorded on a real UniBee server, and expects the same answers."""

import json
import re
from datetime import UTC, datetime
from pathlib import Path

import httpx

from migrate.sandbox import Sandbox

RECORDINGS = Path(__file__).parent.parent / "recordings"
SIGNED_UP = {"gateways": ["stripe", "wire_transfer"], "merchant_id": 15673}
MADE_UP_ID = re.compile(r"(?:subup|sub|pay|ev)202[67]\w+|81(?:79|80)\d{10,}")
ID_TABLES = {
    "planId": "plan",
    "newPlanId": "plan",
    "updatePlanId": "plan",
    "addonPlanId": "plan",
    "productId": "product",
    "productIds": "product",
    "userId": "user",
    "gatewayId": "gateway",
}
ROW_MARKS = {"planName": "plan", "productName": "product", "externalUserId": "user", "billingType": "discount"}

# Wherever the real server gave one of these, the sandbox must give it too. Other fields are compared if it has them.
BILLING = set(
    """
    APIRateLimit Currency Scale UserPromoCreditAccount addonData addonIds addonParams addonPlan addonPlanId addons
    amount amountExcludingTax billingCycleAnchor cancelAtPeriodEnd cancelOrExpireTime cancelReason config
    creditAccounts creditAmount creditConfig creditTransactions currencyAmount currentPeriodEnd currentPeriodStart
    cycleLimit defaultPaymentMethodId deltaAmount discount discountAmount discountCode discountPercentage discountType
    discounts dunningTime effectImmediate effectTime exchangeRate externalPlanId externalSubscriptionId externalUserId
    firstPaidTime gatewayName gateways intervalCount intervalUnit invoice invoiceName latestInvoice latestInvoiceId
    lines nextPeriodInvoice originAmount originalPeriodEnd paid paymentMethod pendingUpdateId plan planId plans
    productId products promoCreditAccounts promoCreditDiscountAmount promoCreditPayout prorationAmount prorationScale
    quantity status subscription subscriptionId subscriptionPendingUpdate subscriptionPendingUpdateDetails
    subscriptions tax taxAmount taxPercentage total totalAmount totalAmountExcludingTax trialEnd
    unfinishedSubscriptionPendingUpdate unitAmountExcludingTax updateAddonData updateAddons updateAmount updatePlanId
    updateQuantity user userAccounts vATNumber vatCountryList vatNumber
    """.split()  # noqa: SIM905
)
STAMPS = {"createTime", "lastUpdateTime", "firstPaidTime", "prorationDate", "periodStart", "currentPeriodStart"}
NOT_COMPARED = re.compile(
    r"""
    \.link$ | \.merchant\.email$ | \.sendGridKey$ | \.finishTime$ | \.NextApplyData$
    # The real server fills these in from a queue, a moment after its reply.
    | \.user\.subscriptionStatus$
    # It shows the id of an invoice that it then does not issue.
    | \.subscriptionPendingUpdate\.invoiceId$
    """,
    re.VERBOSE,
)


class Replay:
    def __init__(self):
        self.ids = {("product", 0): 0, ("gateway", 0): 0, ("plan", 0): 0, ("user", 0): 0, ("user", 1): 1}
        self.differences = []
        self.compared = 0

    def translate(self, value, name="", table=None):
        if isinstance(value, dict):
            return {key: self.translate(item, key, table) for key, item in value.items()}
        if isinstance(value, list):
            return [self.translate(item, name, table) for item in value]
        if name in ID_TABLES or name == "id":
            return self.ids[ID_TABLES.get(name, table), value]
        return self.ids.get(value, value)

    def compare(self, real, ours, where, now, table=None):
        if NOT_COMPARED.search(where):
            return
        if isinstance(real, dict) and isinstance(ours, dict):
            table = next((table for mark, table in ROW_MARKS.items() if mark in real and "lines" not in real), None)
            for key, value in real.items():
                if key in ours:
                    self.compare(value, ours[key], f"{where}.{key}", now, table)
                elif key in BILLING or where.endswith(".metadata"):
                    self.compare(value, "(missing)", f"{where}.{key}", now, table)
        elif isinstance(real, list) and isinstance(ours, list) and len(real) == len(ours):
            for real_item, our_item in zip(in_id_order(real), in_id_order(ours), strict=True):
                self.compare(real_item, our_item, where, now)
        else:
            self.compared += 1
            if not self.agree(real, ours, where.rpartition(".")[2], now, table):
                self.differences.append(f"{where}: UniBee {real!r}, sandbox {ours!r}"[:300])

    def agree(self, real, ours, name, now, table):
        if name in ID_TABLES or (name == "id" and table):
            return self.ids.setdefault((ID_TABLES.get(name, table), real), ours) == ours
        if name == "id":
            return bool(real) == bool(ours)
        if isinstance(real, str) and isinstance(ours, str):
            real_ids, our_ids = MADE_UP_ID.findall(real), MADE_UP_ID.findall(ours)
            same_ids = all(self.ids.setdefault(a, b) == b for a, b in zip(real_ids, our_ids, strict=False))
            real = re.sub(r'(?<="addonPlanId":)\d+', lambda match: str(self.ids["plan", int(match[0])]), real)
            return same_ids and MADE_UP_ID.sub("ID", real) == MADE_UP_ID.sub("ID", ours)
        if isinstance(real, int) and isinstance(ours, int) and (name in STAMPS or abs(real - now) < 100):
            return abs(real - ours) < 100  # Stamped by each server's own ticking clock.
        return real == ours


def in_id_order(items):
    """Rows made in the same second come back in no particular order."""
    if not all(isinstance(item, dict) for item in items):
        return items
    return sorted(items, key=lambda item: item.get("id") or ("product" in item and item["plan"]["id"]) or 0)


def send(client, line, body):
    wrong_key = {"Authorization": "Bearer wrong"} if line["status"] == 401 else {}
    fields = {"params": body} if line["method"] == "GET" else {"json": body}
    return client.request(line["method"], line["path"], headers=wrong_key, **fields)


def replay_on_a_new_sandbox(pattern, **settings):
    """Sends the calls of the matching recordings at their recorded times. Returns the sandbox and the replay."""
    lines = [
        (f"{path.name}:{number}", json.loads(text))
        for path in sorted(RECORDINGS.glob(pattern))
        for number, text in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1)
    ]
    replay = Replay()
    with (
        Sandbox(now=datetime.fromtimestamp(lines[0][1]["at"], UTC), **settings) as sandbox,
        httpx.Client(base_url=sandbox.url, headers={"Authorization": "Bearer sandbox"}, trust_env=False) as client,
    ):
        for where, line in lines:
            sandbox.advance_to(datetime.fromtimestamp(line["at"], UTC))
            reply = send(client, line, replay.translate(line["request"], table="discount"))
            if line["path"].endswith("test_clock_walk"):
                assert reply.json()["code"] == 0, where
                continue
            assert reply.status_code == line["status"], (where, reply.text)
            if isinstance(line["response"], str):
                assert reply.text == line["response"]
                continue
            for part in ("code", "message", "data"):
                replay.compare(line["response"][part], reply.json()[part], f"{where} .{part}", line["at"])
    assert not replay.differences, "\n".join(replay.differences)
    return sandbox, replay


def mail_to(sandbox, name):
    return [email.kind for email in sandbox.emails if email.to == f"{name}@example.com"]


def test_a_bare_merchant_is_answered_as_on_the_real_server():
    sandbox, replay = replay_on_a_new_sandbox("0[1-7]-*.jsonl", gateways=["stripe"], merchant_id=46455, signed_up=False)
    assert replay.compared > 4000
    assert [(charge.customer, charge.amount, charge.card, charge.paid) for charge in sandbox.charges] == [
        ("cus_ann", 2000, "pm_ann", True),
        ("cus_hal", 3570, "pm_hal", True),
        ("cus_jo", 3000, "pm_jo", True),
    ]


def test_switches_seats_and_three_renewals_are_billed_as_by_the_real_cron():
    sandbox, replay = replay_on_a_new_sandbox("08-*.jsonl", **SIGNED_UP)
    assert replay.compared > 1000
    # The server's mail, as it was caught: none for the scheduled update that the first renewal applied.
    assert mail_to(sandbox, "di") == ["updated", *["invoice", "invoice_paid"] * 3]


def test_settings_cards_and_a_free_plan_behave_as_on_a_production_server():
    sandbox, replay = replay_on_a_new_sandbox("09-*.jsonl", **SIGNED_UP)
    assert replay.compared > 1500
    assert mail_to(sandbox, "gil") == ["invoice", *["payment_failed"] * 5, "invoice_voided"]
    assert {email.name for email in sandbox.emails if email.to == "fay@example.com"} == {"Fay Lee"}


def test_the_card_pays_the_sum_of_the_lines_that_the_real_server_sent_to_stripe():
    sandbox, _ = replay_on_a_new_sandbox("10-*.jsonl", **SIGNED_UP)
    assert sorted(charge.amount for charge in sandbox.charges) == [1699, 1785, 2165]
    assert sorted(charge.amount for charge in sandbox.stripe.charges) == [849 + 849, 893 + 893, 1082 + 1083]
