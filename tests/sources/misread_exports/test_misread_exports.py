"""Small invented exports that were once read wrongly. expected.json lists, for each row, the results that are right.

A result is an outcome, a next bill in minor units, "no bill", "warned", "refused" (exit 2), or a field of the request.
The right results are model-labelled.
"""

import json
from pathlib import Path

import pytest

HERE = Path(__file__).parent
CASES = json.loads((HERE / "expected.json").read_text(encoding="utf-8"))


def results_of(row):
    if row["outcome"] != "ready":
        return {row["outcome"]}
    bill, request = row["next_bill"], row["request"]
    found = {"ready", f"tax {request.get('taxPercentage')}", f"email {request.get('email')}"}
    found |= {bill["total"], f"at {bill['at'][:16]}"} if bill else {"no bill"}
    return found | ({"warned"} if {each["code"] for each in row["warnings"]} - {"mail_at_renewal"} else set())


@pytest.mark.parametrize("name", CASES)
def test_each_row_comes_out_right(offline, name):
    folder, case = HERE / name, CASES[name]
    options = [folder / each if each.endswith(".toml") else each for each in case["options"]]
    result = offline([folder], "--allow-customer-email", *options)
    for id_, right in case["right"].items():
        found = {"refused"} if result.code == 2 else results_of(result.rows[id_])
        assert found & set(right), case["about"]
