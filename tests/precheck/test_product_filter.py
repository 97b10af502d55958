import pytest

from tests.support.export import read_csv


@pytest.fixture
def shared_account(export):
    """Two businesses in one account. Bob buys from both."""
    export.add_price("price_other", product_id="prod_other", product_name="Other Business")
    export.add("ann").add("other", price="price_other")
    export.add("bob").add("bob_other", customer="bob", price="price_other")
    return export


def test_either_option_chooses_by_id_or_name_and_makes_no_plan_for_the_rest(migrate, sandbox, shared_account):
    files = shared_account.files
    ours = read_csv(files[0])[0]["Product ID"]
    moved = migrate.move(files, "--exclude-product", "other business")
    assert {name for name, outcome in moved.outcomes.items() if outcome == "skipped"} == {"sub_other", "sub_bob_other"}
    assert (moved.reasons("other"), moved.outcomes["sub_bob"]) == (["other_product"], "imported")
    assert migrate.dry_run(files, "--product", ours).counts["skipped"] == 2
    assert migrate.dry_run(files).reasons("other") == ["plan_missing"]


@pytest.mark.parametrize("option", ["--product", "--exclude-product"])
def test_a_misspelt_product_is_refused(offline, shared_account, option):
    result = offline(shared_account.files, option, "Other Busness")
    assert (result.code, "Other Busness" in result.err) == (2, True)
