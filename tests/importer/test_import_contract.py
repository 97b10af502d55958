"""Judged through UniBee's API alone: always on the sandbox, and on a real server where one is named."""

import uuid

from benchmarks.company import Company
from tests.support.cases import CasesToday
from tests.support.command import Migrate

OUTCOMES = {"import": "imported", "carry": "imported", "hold": "held", "skip": "skipped"}
PAID, CANCELLED = 3, 4


def test_the_cases_bill_as_expected_through_two_renewals(server, tmp_path):
    cases, migrate = CasesToday(tmp_path), Migrate(tmp_path, server)
    assert migrate.create_plans(cases.files).code == 0
    foretold = migrate.dry_run(cases.files, "--allow-customer-email")
    result = migrate.run(cases.files, "--allow-customer-email")
    assert result.outcomes == {case["id"]: OUTCOMES[case["must"]] for case in cases.expected}
    assert foretold.outcomes == {name: got.replace("imported", "ready") for name, got in result.outcomes.items()}

    moved = [case for case in cases.expected if case["must"] in ("import", "carry")]
    rows = [server.row(case["customer"], case["id"]) for case in moved]
    for case, row in zip(moved, rows, strict=True):
        assert {invoice["totalAmount"] for invoice in server.invoices(row)} == {0}, case["id"]
        assert row["user"]["paymentMethod"] == case["customer"].replace("cus_", "pm_")
        if case["renews_at"]:
            assert _bill(server.preview(row)) == _expected_bill(case), case["id"]
    for case in cases.expected:
        assert case in moved or not server.rows(case["customer"]), case["id"]

    assert migrate.run(cases.files).counts["unchanged"] == len(moved)
    migrate.lose_ledger()
    assert migrate.run(cases.files).counts["unchanged"] == len(moved)

    rows = server.renew(rows)
    for case, row in zip(moved, rows, strict=True):
        if case["renews_at"]:
            assert (_bill(row["latestInvoice"]), row["latestInvoice"]["status"]) == (_expected_bill(case), PAID), case[
                "id"
            ]
        else:
            assert (row["subscription"]["status"], len(server.invoices(row))) == (CANCELLED, 1)

    renewing = [(case, row) for case, row in zip(moved, rows, strict=True) if case["renews_at"]]
    for (case, _), row in zip(renewing, server.renew([row for _, row in renewing]), strict=True):
        invoice = row["latestInvoice"]
        assert (invoice["periodStart"], invoice["totalAmount"]) == (
            _seconds(case["then_renews_at"]),
            _invoiced(case),
        ), case["id"]
        assert invoice["status"] == PAID, case["id"]


def test_credit_is_not_carried_on_top_of_credit_that_unibee_already_has(server, tmp_path):
    company = Company(60, suffix=uuid.uuid4().hex[:6])
    sub = next(sub for sub in company.subscriptions() if sub.customer.credit)
    files, migrate = company.write(tmp_path), Migrate(tmp_path, server)
    files = [*files, "--default", "gateway=wire_transfer"]  # so that the balance becomes promo credit
    assert migrate.create_plans(files).code == 0
    former = migrate.dry_run(files, "--only", sub.id).rows[sub.id]["request"] | {"externalSubscriptionId": f"{sub.id}x"}
    made = server.call("subscription/active_subscription_import", **former)["data"]["subscription"]
    assert server.call("subscription/cancel", subscriptionId=made["subscription"]["subscriptionId"])["code"] == 0
    by_hand = {"userId": made["user"]["id"], "currency": "EUR", "amount": 100, "name": "By hand"}
    assert server.call("credit/promo_credit_increment", **by_hand)["code"] == 0

    for result in (migrate.dry_run(files, "--only", sub.id), migrate.run(files, "--only", sub.id)):
        assert (result.outcomes, result.reasons(sub.customer.key)) == ({sub.id: "held"}, ["credit_differs"])
    assert len(server.rows(sub.customer.id)) == 1

    assert server.call("credit/promo_credit_decrement", **by_hand)["code"] == 0
    assert migrate.run(files, "--only", sub.id).outcomes == {sub.id: "imported"}
    assert server.preview(server.row(sub.customer.id, sub.id))["totalAmount"] == next(sub.bills(sub.renews_at))[1]


def _seconds(time):
    return int(time.timestamp())


def _bill(invoice):
    return invoice["periodStart"], invoice["periodEnd"], invoice["totalAmount"], invoice["currency"]


def _invoiced(case):
    """A balance stays at Stripe, so UniBee's invoice is for the full amount."""
    return 1900 if case["id"].startswith("sub_credit") else int(case["renewal_total"])


def _expected_bill(case):
    return _seconds(case["renews_at"]), _seconds(case["then_renews_at"]), _invoiced(case), case["currency"]
