"""Rows of a CSV that name no price, and give an amount and an interval."""

from tests.support.billing import amounts


def test_rows_on_the_same_terms_share_a_plan_and_each_pays_its_own_amount(migrate, sandbox, export):
    export.add("one", plan="").add("same", plan="").add("dearer", plan="", amount="25.00")
    result = migrate.move(export.files)
    plans = {name: row["request"]["externalPlanId"] for name, row in result.rows.items()}
    assert plans["sub_one"] == plans["sub_same"] != plans["sub_dearer"]
    assert plans["sub_dearer"].endswith("-2500eur-1month")
    migrate.lose_ledger()
    assert migrate.run(export.files).counts == {"unchanged": 3}
    assert [amounts(sandbox, name)[0] for name in ("one", "dearer")] == [1900, 2500]
