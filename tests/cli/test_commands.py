"""Keys, addresses, questions, and the commands that work from the ledger."""

import json
import os
import pty
import shlex
import socket
from pathlib import Path

import pytest
from openpyxl import Workbook

from migrate.sandbox import Sandbox, dispatcher
from migrate.sources.files.damaged_rows import ZERO_BYTE
from tests.support.command import Migrate
from tests.support.export import CASE_FILES, NOW, read_csv, write_csv


def test_a_live_run_has_no_default_address(tmp_path):
    result = Migrate(tmp_path)("run", *CASE_FILES, "--yes")
    assert (result.code, "--url" in result.err, list(tmp_path.iterdir())) == (2, True, [])


@pytest.mark.parametrize(
    ("url", "advice"), [("http://billing.invalid", "--allow-http"), ("billing.invalid", "https://")]
)
def test_an_unsafe_address_is_refused_before_any_call(url, advice, migrate, monkeypatch):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: pytest.fail("it tried to connect"))
    result = migrate.run(CASE_FILES, "--url", url)
    assert (result.code, advice in result.err) == (2, True)


def test_a_wrong_key_stops_at_the_first_call(migrate, sandbox):
    migrate.env["UNIBEE_API_KEY"] = "not-the-right-key"
    result = migrate.run(CASE_FILES)
    assert (result.code, sandbox.calls.total() <= 1, migrate.ledger.exists()) == (3, True, False)
    assert "UNIBEE_API_KEY" in result.err and "not-the-right-key" not in result.err


def test_a_dead_server_and_a_wrong_path_are_told_apart(migrate, sandbox):
    wrong = migrate.run(CASE_FILES, "--url", f"{sandbox.url}/portal")
    sandbox.stop()
    dead = migrate.run(CASE_FILES)
    assert (wrong.code, "is not UniBee's API" in wrong.err) == (3, True)
    assert (dead.code, "is not answering" in dead.err) == (3, True)


def test_the_key_reaches_no_file_and_no_output_and_the_files_are_private(migrate, tmp_path, monkeypatch):
    key = "a-key-that-must-stay-secret"
    monkeypatch.setattr(dispatcher, "KEY", key)
    migrate.env["UNIBEE_API_KEY"] = key
    result = migrate.move(CASE_FILES)
    assert result.counts["imported"] == 20
    assert key not in result.out + result.err
    for path in tmp_path.iterdir():
        assert key.encode() not in path.read_bytes()
        assert path.stat().st_mode & 0o077 == 0, path


def test_a_ledger_serves_one_target_only(migrate, tmp_path):
    migrate.move(CASE_FILES)
    with Sandbox(now=NOW) as other:
        for options in ((), ("--dry-run",)):
            result = Migrate(tmp_path, other).run(CASE_FILES, *options)
            assert (result.code, "--ledger" in result.err, other.writes) == (2, True, 0)


def test_without_a_terminal_it_shows_what_it_would_do_and_needs_yes(migrate, sandbox):
    migrate.create_plans(CASE_FILES)
    writes = sandbox.writes
    result = migrate("run", *CASE_FILES)
    assert (result.code, result.out, sandbox.writes) == (2, "", writes)
    assert "15 ready" in result.err and "--yes" in result.err
    assert migrate("status", "--json").counts == {}


@pytest.mark.parametrize(("answer", "code", "imported"), [("n", 2, 0), ("y", 0, 1)])
def test_on_a_terminal_it_asks(answer, code, imported, migrate, sandbox, export):
    files = export.add("it").files
    migrate.create_plans(files)
    ours, theirs = pty.openpty()
    process = migrate.spawn("run", *files, stdin=theirs)
    os.write(ours, f"{answer}\n".encode())
    _, err = process.communicate()
    os.close(ours)
    os.close(theirs)
    assert "This imports 1 subscription into" in err
    assert (process.returncode, len(sandbox.subscriptions())) == (code, imported)


def test_a_report_on_standard_output_is_alone_there(migrate):
    result = migrate("run", *CASE_FILES, "--dry-run", "--report", "-")
    assert len([json.loads(line) for line in result.out.splitlines()]) == 33
    assert migrate("run", *CASE_FILES, "--dry-run", "--report", "-", "--json").code == 2


def test_an_output_never_replaces_an_input_or_the_ledger(migrate, export):
    files = export.add("it").files
    migrate.move(files)
    assert migrate("run", *files, "--dry-run", "--report", files[0]).code == 2
    assert migrate("rejects", "state.db").code == 2
    assert migrate.run(files).counts == {"unchanged": 1}


def test_a_live_run_cannot_pretend_it_is_another_day(migrate):
    assert migrate.run(CASE_FILES, "--as-of", "2026-01-01").code == 2


def test_rejects_can_be_fixed_and_run_again(migrate, tmp_path):
    migrate.move(CASE_FILES)
    assert migrate("rejects", "rejects.csv", "--json").counts == {"held": 11}
    rows = read_csv(tmp_path / "rejects.csv")
    assert list(rows[0])[3:] == list(read_csv(CASE_FILES[0])[0])
    assert rows[0]["migrate_reasons"].startswith("unpaid: ")
    fixed = [row | {"Customer Email": "found@example.com"} if row["id"] == "sub_noemail" else row for row in rows]
    files = [write_csv(tmp_path / "fixed.csv", fixed[:-1]), *CASE_FILES[1:]]
    assert migrate.move(files, "--default", "country=DE").counts == {"imported": 3, "held": 8}
    assert migrate("status", "--json").counts == {"imported": 23, "held": 8, "skipped": 2}


def as_workbook(path, rows):
    workbook = Workbook()
    for cells in (rows[0], *(row.values() for row in rows)):
        workbook.active.append(list(cells))
    workbook.save(path)
    return path


@pytest.mark.parametrize(
    ("index", "column", "id_"), [(1, "id", "cus_it"), (2, "Price ID", "price_basic"), (3, "id", "TEN")]
)
def test_a_zero_byte_in_a_companions_id_holds_the_row_that_needs_it(migrate, export, tmp_path, index, column, id_):
    files = export.add_coupon("TEN", percent_off="10").add("it", coupon="TEN").add("other", price="price_pro").files
    rows = [row | {column: f"{id_}_x0000_"} if row[column] == id_ else row for row in read_csv(files[index])]
    files[index] = as_workbook(tmp_path / "saved.xlsx", rows)
    result = migrate.move(files, "--default", "country=DE")
    assert result.outcomes == {"sub_it": "held", "sub_other": "imported"}
    assert result.reasons("it") == ["malformed_row"]


def test_a_zero_byte_in_a_workbook_holds_its_row_alone_until_it_is_mended(migrate, export, tmp_path):
    companions = export.add("it", customer_name="A_x0000_B").add("other").files[1:]
    result = migrate.move([as_workbook(tmp_path / "saved.xlsx", export.subscriptions), *companions])
    assert result.outcomes == {"sub_it": "held", "sub_other": "imported"}
    assert "line 2: a cell in this row has a zero byte" in result.rows["sub_it"]["reasons"][0]["message"]
    migrate("rejects", "rejects.csv")
    assert migrate.run(["rejects.csv", *companions]).reasons("it") == ["malformed_row"]
    rejects = tmp_path / "rejects.csv"
    rejects.write_text(rejects.read_text("utf-8").replace(f",{ZERO_BYTE}", ""), "utf-8")
    assert migrate.run(["rejects.csv", *companions]).counts == {"imported": 1}


def test_users_text_stays_text_in_rejects_and_on_the_terminal(migrate, export, tmp_path):
    cells = {"customer_name": "=HYPERLINK(1)", "customer_email": "\x1b[2J[bold]nobody", "=note (metadata)": "'+1"}
    result = migrate("run", *export.add("it", **cells).files, "--yes")
    assert "\x1b" not in result.out + migrate("show", "sub_it").out and "[2J[bold]nobody" in result.out
    migrate("rejects", "rejects.csv")
    (row,) = read_csv(tmp_path / "rejects.csv")
    assert not any(cell.startswith(("=", "+")) for cell in (*row, *row.values()))
    write_csv(tmp_path / "fixed.csv", [row | {"Customer Email": "it@example.com"}])
    again = migrate.move(["fixed.csv", *export.change("it", details={"email": ""}).files[1:]])
    assert again.rows["sub_it"]["request"]["metadata"] == {"=note": "'+1"}


def test_a_row_without_an_id_leaves_the_ledger_once_it_is_mended(migrate, export):
    export.add("it", id="").add("other")
    assert migrate.move(export.files).counts == {"imported": 1, "held": 1}
    export.subscriptions[0]["id"] = "sub_it"
    migrate.run(export.files)
    assert migrate("status", "--json").counts == {"imported": 2}


def test_show_gives_the_bill_and_every_write(migrate):
    migrate.move(CASE_FILES)
    shown = migrate("show", "SUB_TAX")
    assert "22.61 EUR on 2026-03-02 09:30 UTC" in shown.out
    attempts = migrate("show", "sub_tax", "--json").json["attempts"]
    assert [attempt["step"] for attempt in attempts] == ["import", "details", "switch", "card"]
    assert all(attempt["request_id"] in shown.out for attempt in attempts)
    assert (migrate("show", "sub_nowhere").code, migrate("show", "sub_free").code) == (2, 1)


def test_ledger_commands_say_when_there_is_no_ledger(migrate):
    for command in (("status",), ("retry",), ("rejects", "out.csv"), ("show", "sub_1")):
        result = migrate(*command)
        assert (result.code, "There is no ledger" in result.err, migrate.ledger.exists()) == (2, True, False)


def test_the_suggested_command_keeps_the_files_and_options_and_runs(migrate):
    options = ("--allow-customer-email", "--default", "country=DE", "--ledger", "my ledger.db")
    migrate.create_plans(CASE_FILES)
    suggested = migrate("run", *CASE_FILES, *options, "--dry-run").out.splitlines()[-1]
    program, *words = shlex.split(suggested)
    assert (program, words[0], words[-7:]) == ("migrate", "run", [*options, "--limit", "3"])
    files = [path for word in words[1:-7] for path in Path(word).parent.glob(Path(word).name)]
    assert sorted(files) == sorted(map(Path, CASE_FILES))
    assert migrate("run", *files, *words[-7:], "--yes", "--json").counts["imported"] == 3


def test_a_trial_batch_says_that_the_figures_are_for_the_whole_export(migrate):
    migrate.create_plans(CASE_FILES)
    asked = migrate("run", *CASE_FILES, "--limit", "2").err
    assert "2 now" in asked and "Once every ready subscription is sent" in asked
    assert "Once every" not in migrate("run", *CASE_FILES).err
