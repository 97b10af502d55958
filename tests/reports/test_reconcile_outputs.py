import json

import pytest

from migrate.sources.files.formula_guard import unguard
from tests.support.browser import NASTY, needs_browser, probe
from tests.support.export import CASE_FILES, read_csv

PROBE = """
  const table = () => [...element("problems").tBodies[0].rows].map(row => row.cells[5].textContent);
  seen.first = table();
  element("next").click(); seen.second = element("shown").textContent;
  dispatchEvent(new Event("beforeprint")); seen.printed = table().length; dispatchEvent(new Event("afterprint"));
  set("search", "N17@EXAMPLE"); seen.searched = table().length;
  set("search", ""); set("kind", "card"); seen.filtered = table();
  set("outcome", "warning"); seen.none = element("shown").textContent;
  seen.images = document.images.length;
  seen.bars = document.querySelectorAll("svg g").length;
"""


@pytest.fixture
def with_nasty_card(migrate, sandbox, export):
    def make(count):
        for number in range(count):
            export.add(f"n{number}")
        migrate.move(export.files, "--no-customer-details")
        sandbox.tamper_user("cus_n0", paymentMethod=NASTY)

    return make


def test_the_revenue_gap_is_explained_to_the_cent_and_agrees_with_the_run(migrate, sandbox, reconcile):
    moved = migrate.move(CASE_FILES).json["monthly_revenue"]
    clean = reconcile().json["monthly_revenue"]
    assert {currency: (sums["after"], sums["before"] - sums["after"]) for currency, sums in clean.items()} == {
        currency: (sums["moving"], sums["staying"]) for currency, sums in moved.items()
    }
    sandbox.remove("sub_yearly")
    sandbox.duplicate("sub_plain")
    sandbox.tamper("sub_three", quantity=1)
    euros = reconcile().json["monthly_revenue"]["EUR"]
    gaps = {gap["reason"]: gap["amount"] for gap in euros["gap"]}
    assert (gaps["not_in_unibee"], gaps["duplicate"], gaps["quantity"], gaps["unpaid"]) == (1583, -1900, 5000, 1900)
    assert euros["before"] - sum(gaps.values()) == euros["after"]


def test_users_text_stays_text_in_the_terminal_and_the_csv(migrate, with_nasty_card):
    with_nasty_card(2)
    result = migrate("reconcile", "--csv", "out.csv")
    assert "\x1b" not in result.out and "[bold]\\x1b[2J" in result.out
    assert result.out.splitlines()[-1].startswith("Verdict: 1 of 2 subscriptions needs attention. Both systems")
    rows = read_csv(migrate.folder / "out.csv")
    assert [(row["id"], row["outcome"], row["severity"], row["code"]) for row in rows] == [
        ("sub_n0", "differs", "difference", "card"),
        ("sub_n0", "differs", "warning", "double_billing"),
        ("sub_n1", "match", "warning", "double_billing"),
    ]
    assert (rows[0]["actual"][0], unguard(rows[0]["actual"])) == ("'", NASTY)
    assert (migrate.folder / "out.csv").stat().st_mode & 0o077 == 0


def test_a_report_on_standard_output_has_it_alone_and_never_replaces_the_ledger(migrate, with_nasty_card):
    with_nasty_card(2)
    assert [json.loads(line)["id"] for line in migrate("reconcile", "--report", "-").out.splitlines()] == [
        "sub_n0",
        "sub_n1",
    ]
    assert migrate("reconcile", "--html", "state.db").code == 2


def test_a_ledger_that_sent_nothing_has_a_page_that_says_so(migrate, export):
    migrate.run(export.add("over", status="canceled").files)
    assert migrate("reconcile", "--html", "out.html").code == 0
    assert "Nothing has been imported" in (migrate.folder / "out.html").read_text()


@needs_browser
def test_the_page_pages_searches_filters_and_prints_in_a_browser(migrate, with_nasty_card):
    with_nasty_card(55)
    migrate("reconcile", "--quick", "--html", "out.html")
    seen = probe(migrate.folder / "out.html", PROBE)
    first = seen.pop("first")
    assert (len(first), first[0]) == (50, NASTY)
    assert seen == {
        "second": "Rows 51 to 56 of 56",
        "printed": 56,
        "searched": 1,
        "filtered": [NASTY],
        "none": "No row fits.",
        "images": 0,
        "bars": 1,
    }
