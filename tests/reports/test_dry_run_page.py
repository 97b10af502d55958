import json
import re

import pytest

from migrate.sandbox import Sandbox
from tests.support.browser import NASTY, needs_browser, probe
from tests.support.export import NOW

PROBE = """
  const table = () => [...element("bills").tBodies[0].rows].map(row => [...row.cells].map(cell => cell.innerText));
  seen.shown = element("shown").textContent;
  set("search", "N17@EXAMPLE"); seen.searched = table();
  set("search", ""); set("group", "waits"); seen.waiting = table().map(row => row[1]);
  set("group", ""); set("reason", "bad_email"); seen.nasty = table()[0][0];
  seen.tiles = ["now", "waits", "decision", "stays"].map(name => element(`count-${name}`).textContent);
  seen.images = document.images.length;
  seen.bars = document.querySelectorAll("svg g").length;
"""


@pytest.fixture
def company(export):
    """Two move now, one after its renewal tomorrow, one needs consent and one is metered."""
    export.add_price("price_usage", usage_type="metered")
    export.add("plain").add("seats", quantity=3).add("taxed", exclusive_tax_rate=19).add("usage", price="price_usage")
    return export.add("soon", current_period_start="2026-01-11 09:30", current_period_end="2026-02-11 09:30")


def table_of(page):
    data = re.search(r'<script id="rows" type="application/json">(.*?)</script>', page.read_text())[1]
    return {row[0].removeprefix("sub_"): row[2:7] for row in json.loads(data)}


def test_the_plan_gives_each_next_bill_before_and_after(offline, company, tmp_path):
    offline(company.files, "--html", "plan.html", "--limit", 1)
    assert table_of(tmp_path / "plan.html") == {
        "soon": ["waits", "2026-02-11", "2026-02-11", "19.00 EUR", "19.00 EUR"],
        "plain": ["now", "", "2026-03-02", "19.00 EUR", "19.00 EUR"],
        "seats": ["now", "", "2026-03-02", "57.00 EUR", "57.00 EUR"],
        "taxed": ["decision", "", "2026-03-02", "22.61 EUR", "22.61 EUR"],
        "usage": ["stays", "", "2026-03-02", "", ""],
    }
    page = (tmp_path / "plan.html").read_text()
    assert re.findall(r'"figure">([\d.]+) EUR<small>', page) == ["76.00", "19.00", "22.61", "0.00"]
    assert '"Subscription updated"</td><td class="figure">1 customer<' in page
    assert "this run sends only 1 of them" in page


def test_the_dry_run_sorts_what_stays_with_its_share_of_revenue(offline, company):
    staying = offline(company.files).json["staying"]
    assert staying["waits"] == {
        "count": 1,
        "monthly_revenue": {"EUR": 1900},
        "revenue_share": {"EUR": 0.1616},
        "by_date": {"2026-02-11": 1},
    }
    assert (staying["decision"]["monthly_revenue"], staying["stays"]["count"]) == ({"EUR": 2261}, 1)


def test_a_plan_is_written_by_a_dry_run_only_and_never_over_an_input(migrate, sandbox, company):
    files = company.files
    assert migrate("run", *files, "--yes", "--html", "plan.html").code == 2
    assert migrate("run", *files, "--dry-run", "--html", files[0]).code == 2
    assert (sandbox.writes, (migrate.folder / "plan.html").exists()) == (0, False)


@needs_browser
def test_the_plan_searches_and_filters_in_a_browser(offline, company, tmp_path):
    for number in range(55):
        company.add(f"n{number}")
    offline(company.add("nasty", customer_email=NASTY).files, "--html", "plan.html")
    seen = probe(tmp_path / "plan.html", PROBE)
    assert seen.pop("nasty").startswith("sub_nasty\n=1+1</script><img")
    bill = ["19.00 EUR\n2026-03-02", "19.00 EUR\n2026-03-02, in UniBee"]
    assert seen == {
        "shown": "Rows 1 to 50 of 61",
        "searched": [["sub_n17\nn17@example.com", "moves now", *bill, ""]],
        "waiting": ["moves by itself on a date\nfrom 2026-02-11"],
        "tiles": ["57", "1", "2", "1"],
        "images": 0,
        "bars": 2,
    }


def test_the_plan_shows_a_bill_that_changes_as_accepted(migrate, export, tmp_path):
    with Sandbox(now=NOW, vat_rates={"DE": 1900}) as taxing:
        migrate.env["UNIBEE_URL"] = taxing.url
        files = export.add("reduced", exclusive_tax_rate=7).files
        migrate.create_plans(files, "--accept-tax-change")
        migrate.dry_run(files, "--accept-tax-change", "--html", "plan.html")
    assert table_of(tmp_path / "plan.html")["reduced"] == ["now", "", "2026-03-02", "20.33 EUR", "22.61 EUR"]
    assert "The next bill changes for 1 of them" in (tmp_path / "plan.html").read_text()
