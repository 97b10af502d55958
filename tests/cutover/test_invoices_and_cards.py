"""What the cutover makes of UniBee's open invoices, and of ways to pay that an export does not state."""

import re

from tests.support.export import at


def test_a_card_that_the_csv_did_not_name_is_stopped_if_it_is_the_only_one(migrate, export, stripe, reconcile):
    for name in ("one", "two"):
        stripe.add(name, customer=f"cus_{name}")
        export.add(name, details={"card_id": ""})
    stripe.stand_in.set_card("sub_two", "pm_second")
    assert migrate.move(export.files).code == 0
    stripe.stop()
    assert stripe.ending == {"one"}
    assert reconcile(*stripe.export(), "--expect-stopped").outcomes == {"sub_one": "match", "sub_two": "differs"}


def test_the_advice_for_a_bank_debit_in_a_csv_moves_that_row_alone_and_for_good(migrate, export, stripe):
    stripe.add("card", customer="cus_card", card="pm_card")
    stripe.add("debit", customer="cus_debit", debit="sepa_debit")
    files = export.add("card").add("debit", details={"card_id": ""}).files
    (reason,) = migrate.move(files).json["reasons"]
    advised = re.search(r"with (--.*wire_transfer)", reason["next_step"])[1].replace("ID", "sub_debit")
    assert migrate.run(files, *advised.split()).code == 0
    assert migrate.run(files).warnings("debit") == ["as_imported"]
    assert stripe.stop().counts == {"stopped": 2}
    assert stripe.paid_until("2026-03-05") == {"card": [("unibee", 1900)]}


def test_a_customer_who_pays_by_transfer_is_stopped_and_has_their_time_to_pay(sandbox, stripe, reconcile):
    sandbox.configure(incompleteExpireTime=31 * 86400)
    stripe.add("debit", debit="sepa_debit")
    stripe.add("net30", days_until_due=30)
    stripe.add("net1", days_until_due=1)
    stripe.migrate("--default", "gateway=wire_transfer")
    assert stripe.stop().counts == {"stopped": 3}
    assert reconcile(*stripe.export(), "--expect-stopped").code == 0
    sandbox.advance_to(at("2026-03-04"))
    found = reconcile()
    assert (found.reasons("net30"), found.reasons("net1")) == ([], ["renewal_unpaid"])


def test_sync_names_a_yearly_invoice_that_lost_its_code_and_says_whom_a_void_invoice_mails(sandbox, stripe, sync):
    once = {"id": "once", "percent_off": 25, "duration": "once"}
    stripe.add("year", price="price_year", interval="year", coupon=once)
    stripe.add("month", "paused")
    sync()
    sandbox.advance_to(at("2026-02-25"))
    sandbox.set_slow_queue(on=True)
    sandbox.advance_to(at("2026-02-28"))
    stripe.stand_in.pause("sub_paused")
    result = sync()
    assert any(notice.endswith("by e-mail: sub_paused.") for notice in result.json["notices"])
    assert (result.code, [alert["id"] for alert in result.json["alerts"]]) == (1, ["sub_year"])
    assert "Cancel that invoice" in result.json["alerts"][0]["problem"]

    undone = stripe.undo("--only", "sub_month")
    assert [warning["code"] for warning in undone.json["warnings"]] == ["invoice_voided"]
    assert sandbox.emails[-1].kind == "invoice_voided"


def test_a_free_plan_without_a_card_moves_whether_its_sibling_moves_with_it_or_before_it(stripe, sync):
    free = {"card": None, "product": "prod_free", "price": "price_free", "amount": 0}
    stripe.add("ann", "bob")
    stripe.add("ann_free", customer="cus_ann", **free)
    assert sync("--accept-status-change").counts == {"imported": 3}
    stripe.add("bob_free", customer="cus_bob", **free)
    later = sync("--accept-status-change")
    assert (later.reasons("bob_free"), later.json["billed_by"]) == ([], {"unibee": 4})
    assert stripe.paid_until("2026-03-05") == {"ann": [("unibee", 1900)], "bob": [("unibee", 1900)]}
