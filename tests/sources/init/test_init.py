import tomllib

import pytest
from click.testing import CliRunner

from migrate.cli.init import command
from migrate.model.errors import InputError
from migrate.system.shipped_files import SAMPLES
from tests.sources.saving import Read, codes, prices_of, utc

MEMBERS = SAMPLES / "home-made" / "members.csv"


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
