import tomllib
from pathlib import Path
from zipfile import ZipFile

import pytest
from click.testing import CliRunner

from migrate.cli.init import command
from migrate.model.errors import InputError
from migrate.system.shipped_files import SAMPLES
from tests.sources.small_exports import Read, codes, prices_of, utc

MEMBERS = SAMPLES / "home-made" / "members.csv"
FAULTS = Path(__file__).parents[1] / "misread_exports" / "init"


@pytest.fixture
def init(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: CliRunner().invoke(command, list(map(str, arguments)), catch_exceptions=False).output


def test_a_home_made_file_is_readable_after_init_and_one_edit(init, tmp_path):
    output, written = init(MEMBERS), tmp_path / "members.toml"
    assert output.endswith("--mapping members.toml --dry-run\n")
    assert '"Leaving"' in output
    assert [codes(sub) for sub in Read(MEMBERS, mapping=written).values()] == [[], [], [], ["bad_value"]]

    written.write_text(written.read_text().replace('# "Leaving" = ""', 'Leaving = "ending"'))
    guessed, settled = Read(MEMBERS, mapping=written), Read(MEMBERS, mapping=MEMBERS.with_suffix(".toml"))
    assert [sub._replace(id="") for sub in guessed.values()] == [sub._replace(id="") for sub in settled.values()]
    assert prices_of(settled["0043"]) == [("Company", 129000, "year", 1)]


def test_units_and_last_days_are_guessed_and_marked(init, table, tmp_path):
    row = {"Subscription ID": "a1", "Contact": "a@example.com", "Plan": "gold", "price_cents": "1900", "cur": "usd"}
    path = table(row | {"Period start": "2026-02-01", "Paid until": "2026-02-28", "VAT": "0.2", "Every": "month"})
    init(path)
    marked = {line.split()[0] for line in (tmp_path / "file1.toml").read_text().splitlines() if "CHECK:" in line}
    assert {"amount_unit", "tax_unit", "period_end_is_last_day", "email", "period_end"} <= marked
    assert "id" not in marked
    sub = Read(path, mapping=tmp_path / "file1.toml").only
    assert (prices_of(sub), sub.period_end, sub.tax.percent) == ([("gold", 1900, "month", 1)], utc("2026-03-01"), 20)


def test_what_cannot_be_guessed_is_asked_for_by_name(init, table, tmp_path):
    path = table({'odd "name"\\': "x", "other\nline": "y"})
    assert "needed, but not found" in init(path)
    with pytest.raises(InputError, match="name the column for customer_id or email"):
        Read(path, mapping=tmp_path / "file1.toml")


def test_a_known_format_is_extended_not_copied(init, tmp_path):
    init(SAMPLES / "stripe" / "subscriptions.csv", "--output", "ours.toml")
    assert tomllib.loads((tmp_path / "ours.toml").read_text()) == {"version": 1, "extends": "stripe"}


def test_nothing_is_overwritten_without_force_and_the_export_never(init, table, tmp_path):
    (tmp_path / "members.toml").write_text("mine")
    with pytest.raises(InputError, match="--force"):
        init(MEMBERS)
    assert (tmp_path / "members.toml").read_text() == "mine"
    init(MEMBERS, "--force")
    assert "[columns]" in (tmp_path / "members.toml").read_text()
    path = table({"a": "1", "b": "2"})
    with pytest.raises(InputError, match="itself"):
        init(path, "--force", "--output", path)


def test_of_dates_under_unknown_names_the_latest_are_taken_for_the_renewal(init, table, tmp_path):
    init(table({"E-Mail": "a@example.com", "Nächste Abrechnung": "25.03.2026", "Beginn": "25.02.2026"}))
    assert 'period_end = "Nächste Abrechnung"  # CHECK' in (tmp_path / "file1.toml").read_text()


def guessed(init, path):
    init(path, "--force", "--output", "guessed.toml")
    return tomllib.loads(Path("guessed.toml").read_text(encoding="utf-8"))


def test_an_interval_count_is_read_and_a_payment_limit_holds_its_rows(init):
    settings = guessed(init, FAULTS / "memberships.csv")
    read = Read(FAULTS / "memberships.csv", mapping="guessed.toml")
    assert (prices_of(read["sub_q"]), codes(read["sub_q"])) == ([("2", 1000, "3 months", 1)], [])
    assert (settings["unsettled"], codes(read["sub_lim"])) == (["membership_billing_limit"], ["unsettled_column"])


def test_a_column_is_settled_by_ignoring_it(init):
    guessed(init, boxes := FAULTS / "boxes.csv")
    assert all(sub.problems for sub in Read(boxes, mapping="guessed.toml").values())
    text = Path("guessed.toml").read_text(encoding="utf-8")
    Path("guessed.toml").write_text(text.replace("ignored = []", 'ignored = ["order_interval_frequency"]'))
    found = {id_: (prices_of(sub)[0][2], codes(sub)) for id_, sub in Read(boxes, mapping="guessed.toml").items()}
    assert found == {"p1": ("3 months", []), "gift": ("3 months", ["unsettled_column"]), "m1": ("month", [])}


def test_a_guess_must_fit_the_columns_values(init, table):
    row = {"email": "a@example.com", "Billing day": "2026-02-02", "next_order_id": "46100", "Member": "46123"}
    row |= {
        "State": "TX",
        "Setup fee": "5.00",
        "Monthly recurring revenue": "0.75",
        "Monthly fee": "9.00",
        "Tax amount": "1.71",
        "Card expiry": "2030-01-31",
    }
    columns = guessed(init, table(row))["columns"]
    assert columns == {"email": "email", "amount": "Monthly fee", "period_end": "Billing day"}


def test_a_count_may_carry_its_unit_in_its_name(init, table):
    settings = guessed(init, table({"email": "a@example.com", "billing_months": "3"}))
    assert (settings["columns"]["interval_count"], settings["defaults"]["interval"]) == ("billing_months", "month")


def test_unused_columns_that_may_change_a_bill_are_unsettled_and_others_are_not(init, table):
    doubtful = {"total_billing_cycles": "12", "Max payments": "", "tax_exempt": "no", "Nachlass": "10%", "Faktor": "3"}
    doubtful |= {"loyaltyDiscount": "2.50", "shipping_cost": "4.90", "paused": "false"}
    doubtful |= {"Annual price": "99.90", "Order total": "10.71", "VAT": "1.71", "IGST": "18", "Rebills": "6"}
    doubtful |= {"Stop date": "2026-03-01"}
    harmless = {"Notes": "x", "Tax ID": "DE1", "cancel_reason": "moved", "shipping_zip": "10115", "account": "7041"}
    harmless |= {"Total paid": "27.50", "Next payment": "2026-03-02"}
    settings = guessed(init, table({"Unit": "month", "Price": "9.00", "coupon": ""} | doubtful | harmless))
    assert settings["unsettled"] == list(doubtful)


def test_of_an_archive_the_table_most_like_subscriptions_is_described(init, tmp_path):
    with ZipFile("club.zip", "w") as archive:
        archive.writestr("a-rooms.csv", "Room,Floor\nBlue,1\n")
        archive.write(MEMBERS, "members.csv")
    with pytest.raises(InputError, match=r"club.zip/members.csv is not in a known format. `migrate init club.zip`"):
        Read("club.zip")
    assert init("club.zip").endswith("migrate run club.zip --mapping club.toml --dry-run\n")
    assert len(Read("club.zip", mapping="club.toml")) == 4
