"""What is already in UniBee is never overwritten, and what changed at the source follows only where that is safe."""

import pytest

from tests.support.billing import amounts, charged_until
from tests.support.export import at

BY_INVOICE = ("--default", "gateway=wire_transfer")


def held_without_a_write(migrate, sandbox, files, name="it"):
    migrate.create_plans(files)
    writes = sandbox.writes
    foretold, result = (run(files, "--allow-customer-email") for run in (migrate.dry_run, migrate.run))
    assert (result.outcomes[f"sub_{name}"], sandbox.writes) == ("held", writes)
    assert foretold.rows[f"sub_{name}"] == result.rows[f"sub_{name}"]
    return result.reasons(name)


@pytest.mark.parametrize(
    ("change", "bills"),
    [
        ({"quantity": 3}, [5700] * 3),
        ({"plan": "price_pro", "amount": "25.00"}, [2500] * 3),
        ({"exclusive_tax_rate": 19}, [2261] * 3),
        ({"coupon": "LOYAL20"}, [1520] * 3),
    ],
)
def test_a_change_at_the_source_follows(change, bills, migrate, sandbox, export):
    migrate.move(export.add("it").files)
    assert migrate.move(export.change("it", **change).files).counts == {"imported": 1}
    assert len(sandbox.subscriptions()) == 1
    assert amounts(sandbox, "it") == bills


def test_a_new_card_and_new_metadata_follow(migrate, sandbox, export):
    migrate.move(export.add("it", **{"crm (metadata)": "1"}).files)
    export.change("it", details={"card_id": "pm_second"}, **{"crm (metadata)": "2"})
    assert migrate.run(export.files).counts == {"imported": 1}
    assert sandbox.subscriptions()[0]["metadata"]["crm"] == "2"
    assert charged_until(sandbox, "2026-03-03")["sub_it"] == [(at("2026-03-02 09:30"), 1900, "pm_second")]


def test_an_update_that_is_queued_and_not_sent_is_not_forgotten(migrate, sandbox, export):
    migrate.move(export.add("a").add("b").files)
    export.change("a", quantity=2).change("b", quantity=2)
    assert migrate.run(export.files, "--limit", 1).counts["imported"] == 1
    assert migrate.run(export.change("b", quantity=3).files).counts == {"imported": 1, "unchanged": 1}
    assert (amounts(sandbox, "a")[0], amounts(sandbox, "b")[0]) == (3800, 5700)


@pytest.mark.parametrize(
    ("first", "change"),
    [
        ({"exclusive_tax_rate": 19, "quantity": 3}, {"quantity": 2}),
        ({}, {"cancel_at_period_end": "true"}),
        ({"cancel_at_period_end": "true"}, {"cancel_at_period_end": "false"}),
        ({}, {"status": "canceled"}),
        ({}, {"status": "past_due"}),
    ],
)
def test_a_change_that_cannot_follow_safely_is_held(first, change, migrate, sandbox, export):
    migrate.move(export.add("it", **first).files)
    assert "changed_at_source" in held_without_a_write(migrate, sandbox, export.change("it", **change).files)


def test_a_new_balance_is_held_where_it_would_have_been_carried_as_credit(migrate, export):
    migrate.move(export.add("it").files, *BY_INVOICE)
    export.change("it", details={"account_balance": "-5.00"})
    assert migrate.move(export.files, *BY_INVOICE).reasons("it") == ["changed_at_source"]


def test_a_held_change_that_is_taken_back_is_imported_again_in_the_ledger(migrate, export):
    migrate.move(export.add("it").files)
    migrate.run(export.change("it", status="past_due").files)
    assert migrate.run(export.change("it", status="active").files).counts == {"unchanged": 1}
    assert migrate("status", "--json").counts == {"imported": 1}


def test_a_stop_at_the_source_never_ends_it_in_unibee_even_without_the_ledger(migrate, sandbox, export):
    migrate.move(export.add("it").files)
    migrate.lose_ledger()
    files = export.change("it", cancel_at_period_end="true").files
    assert held_without_a_write(migrate, sandbox, files) == ["changed_in_unibee"]


@pytest.mark.parametrize("with_ledger", [True, False])
@pytest.mark.parametrize("meddling", [{"status": 4}, {"quantity": 9}, {"cancelAtPeriodEnd": 1}])
def test_what_was_changed_in_unibee_is_never_overwritten(meddling, with_ledger, migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sandbox.tamper("sub_it", **meddling)
    if not with_ledger:
        migrate.lose_ledger()
    assert held_without_a_write(migrate, sandbox, export.change("it", quantity=2).files) == ["changed_in_unibee"]


def test_what_unibee_has_renewed_is_never_overwritten(migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sandbox.advance_to(at("2026-03-05"))
    assert migrate.run(export.files).counts == {"unchanged": 1}
    export.change("it", current_period_start="2026-03-02 09:30", current_period_end="2026-04-02 09:30")
    assert held_without_a_write(migrate, sandbox, export.files) == ["changed_at_source"]


def test_a_card_that_the_customer_changed_in_unibee_stays(migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sandbox.tamper_user("cus_it", paymentMethod="pm_chosen_in_unibee")
    migrate.lose_ledger()
    assert held_without_a_write(migrate, sandbox, export.files) == ["card_conflict"]


def test_a_duplicate_in_unibee_is_reported_and_left_alone(migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sandbox.duplicate("sub_it")
    migrate.lose_ledger()
    assert held_without_a_write(migrate, sandbox, export.files) == ["duplicate_in_unibee"]


@pytest.mark.parametrize(
    ("later", "reason"),
    [
        ({"customer": "other", "customer_email": "FIRST@example.com"}, "email_taken"),
        ({"customer": "first", "price": "price_pro"}, "second_in_product"),
        ({"customer": "first", "price": "price_backup", "exclusive_tax_rate": 19}, "tax_conflict"),
    ],
)
def test_a_later_file_is_weighed_against_what_unibee_holds(later, reason, migrate, sandbox, export):
    migrate.move(export.add("first").files)
    export.subscriptions.clear()
    assert held_without_a_write(migrate, sandbox, export.add("it", **later).files) == [reason]


def test_credit_is_not_carried_again_with_the_customers_next_subscription(migrate, sandbox, export):
    migrate.move(export.add("first", details={"account_balance": "-5.00"}).files, *BY_INVOICE)
    export.subscriptions.clear()
    export.add(
        "it",
        customer="first",
        price="price_backup",
        current_period_start="2026-02-09 09:30",
        current_period_end="2026-03-09 09:30",
    )
    assert migrate.move(export.files, *BY_INVOICE).counts == {"imported": 1}
    assert sandbox.credit_of("cus_first") == 500


def test_customer_details_fill_blanks_only(migrate, sandbox, export):
    migrate.move(export.add("kept").files)
    sandbox.tamper_user("cus_kept", firstName="Chosen", countryCode="FR")
    export.subscriptions.clear()
    export.add("second", customer="kept", price="price_backup", customer_name="Source Name").add(
        "new", customer_name="Ann van Example"
    )
    result = migrate.move(export.files)
    users = {
        user["externalUserId"]: (user["firstName"], user["lastName"], user["countryCode"]) for user in sandbox.users()
    }
    assert users == {"cus_kept": ("Chosen", "", "FR"), "cus_new": ("Ann van", "Example", "DE")}
    assert result.warnings("second") == ["kept_in_unibee"]


def test_an_empty_list_from_unibee_does_not_pass_for_nothing_there(migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sandbox.tamper("sub_it", status=4)
    migrate.lose_ledger()
    for _ in range(2):
        sandbox.faults.once("subscription/list", "empty_list")
    assert migrate.run(export.files).reasons("it") == ["changed_in_unibee"]


def test_an_update_keeps_the_features_and_metadata_that_were_edited_in_unibee(migrate, sandbox, export):
    migrate.move(export.add("it", **{"crm (metadata)": "1", "tier (metadata)": "a"}).files)
    sandbox.tamper("sub_it", features='{"seats": 9}', metadata={"crm": "1", "tier": "edited", "note": "added"})
    assert migrate.run(export.change("it", quantity=2, **{"crm (metadata)": "2"}).files).counts == {"imported": 1}
    (kept,) = sandbox.subscriptions()
    assert (kept["quantity"], kept["features"]) == (2, '{"seats": 9}')
    assert {"crm": "2", "tier": "edited", "note": "added"}.items() <= kept["metadata"].items()


@pytest.mark.parametrize("first_is_now", [{"cancel_at_period_end": "true"}, {"status": "canceled"}])
def test_a_new_subscription_never_changes_the_tax_on_one_in_unibee(first_is_now, migrate, sandbox, export):
    migrate.move(export.add("first").files)
    export.change("first", **first_is_now).add("it", customer="first", price="price_backup", exclusive_tax_rate=19)
    assert held_without_a_write(migrate, sandbox, export.files) == ["tax_conflict"]


@pytest.mark.parametrize(
    "change", [{"status": "canceled"}, {"cancel_at_period_end": "true"}, {"exclusive_tax_rate": 19}]
)
def test_retry_does_not_finish_what_the_source_has_since_changed(change, migrate, sandbox, export):
    sandbox.on_call = lambda route, body, _: route == "user/update" and body.update(userId=999)
    assert migrate.move(export.add("it", customer_name="Ann Example").files).counts == {"unfinished": 1}
    sandbox.on_call = None
    migrate.create_plans(export.change("it", **change).files)
    assert migrate.run(export.files).counts == {"unfinished": 1}
    writes = sandbox.writes
    assert (migrate("retry", "--yes", "--json").counts, sandbox.writes) == ({"unfinished": 1}, writes)


@pytest.mark.parametrize(
    "fault", [{"customer_email": "nonsense"}, {"amount": "19.0O"}, {"current_period_start": "soon"}]
)
def test_the_uncorrected_export_does_not_unsettle_a_row_imported_from_its_correction(fault, migrate, sandbox, export):
    migrate.move(export.add("it").files)
    sent, writes = migrate("show", "sub_it", "--json").json, sandbox.writes
    result = migrate.run(export.change("it", **fault).files)
    assert (result.counts, result.warnings("it"), sandbox.writes) == ({"unchanged": 1}, ["as_imported"], writes)
    assert migrate("show", "sub_it", "--json").json == sent
    assert migrate("reconcile", "--json").counts == {"match": 1}
    assert "changed_at_source" in migrate.run(export.change("it", cancel_at_period_end="true").files).reasons("it")
