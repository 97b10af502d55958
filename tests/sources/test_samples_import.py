"""Every shipped sample, with the options that docs/sources.md gives for it, goes all the way into UniBee."""

import pytest

from migrate.system.shipped_files import SAMPLES

BY_INVOICE = ["--default", "gateway=wire_transfer"]
OPTIONS = {
    "chargebee": BY_INVOICE,
    "recurly": BY_INVOICE,
    "paddle": BY_INVOICE,
    "stripe-short": ["--default", "country=DE"],
    "home-made": ["--mapping", SAMPLES / "home-made" / "members.toml"],
}
PLANS_FROM = {"unibee-workbook": "generic"}  # the workbook names plans and has no prices
HELD = {"stripe-api": {"sub_metered"}}
NAMES = sorted(path.name for path in SAMPLES.iterdir() if path.is_dir() and path.name != "demo")  # it has its own tests


def files_of(name):
    return sorted(path for path in (SAMPLES / name).iterdir() if path.suffix != ".toml")


@pytest.mark.parametrize("name", NAMES)
def test_the_sample_imports(migrate, name):
    options = OPTIONS.get(name, [])
    assert migrate.create_plans(files_of(PLANS_FROM.get(name, name)), *options).code == 0
    outcomes = migrate.run(files_of(name), "--allow-customer-email", *options).outcomes
    assert {id_ for id_, outcome in outcomes.items() if outcome not in ("imported", "skipped")} == HELD.get(name, set())
    assert list(outcomes.values()).count("imported") >= 3
