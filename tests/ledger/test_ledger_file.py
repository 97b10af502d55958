"""A ledger that cannot be trusted stops the run before anything unrecorded is sent."""

import sqlite3
import sys
import threading
from contextlib import closing

import pytest

IMPORT = "subscription/active_subscription_import"
needs_prlimit = pytest.mark.skipif(sys.platform != "linux", reason="limits the file size of a running process")


def sql(path, statement):
    with closing(sqlite3.connect(path)) as database:
        return database.execute(statement).fetchall()


def overwrite_a_table(path):
    ((page,),) = sql(path, "SELECT rootpage FROM sqlite_master WHERE name = 'attempts'")
    with path.open("r+b") as file:
        file.seek((page - 1) * sql(path, "PRAGMA page_size")[0][0])
        file.write(b"\xff" * 100)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.chmod(0o400), "is read-only"),
        (lambda path: path.write_text("id,outcome\n" * 100), "is damaged, or is not a ledger"),
        (lambda path: path.write_bytes(path.read_bytes()[:10_000]), "is damaged"),
        (overwrite_a_table, "is damaged"),
        (lambda path: sql(path, "PRAGMA user_version = 99"), "from a newer unibee-migrate"),
        (lambda path: sql(path, "PRAGMA application_id = 7"), "is a database, but not a ledger"),
    ],
)
def test_an_unusable_ledger_stops_the_run_before_any_write(spoil, message, migrate, sandbox, files):
    migrate.run(files, "--limit", 1)
    spoil(migrate.ledger)
    writes = sandbox.writes
    result = migrate.run(files)
    assert (result.code, sandbox.writes) == (2, writes)
    assert message in result.err


def test_moving_a_damaged_ledger_away_works_as_the_message_says(migrate, sandbox, files):
    migrate.run(files, "--limit", 10)
    overwrite_a_table(migrate.ledger)
    assert "Move it away and run again" in migrate.run(files).err
    migrate.ledger.rename(migrate.folder / "damaged.db")
    assert migrate.run(files).counts == {"imported": 20, "unchanged": 10}
    assert len(sandbox.subscriptions()) == 30


@needs_prlimit
@pytest.mark.parametrize(("route", "nth"), [("get", 1), ("user/list", 1), (IMPORT, 10)])
def test_a_disk_that_fills_stops_the_run_with_nothing_unrecorded_sent(route, nth, migrate, sandbox, files):
    import resource

    started, seen, writes = threading.Event(), [], sandbox.writes

    def fill_the_disk(called, body, phase):
        if (called, phase) == (route, "before"):
            seen.append(called)
            if len(seen) >= nth and started.wait(30):
                resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, 0))

    sandbox.on_call = fill_the_disk
    process = migrate.spawn("run", *files, "--yes")
    started.set()
    out, err = process.communicate(timeout=60)
    sandbox.on_call = None
    assert process.returncode == 2
    assert "free some disk space" in out + err and "Traceback" not in err
    recorded = sql(migrate.ledger, "SELECT count(*) FROM attempts")[0][0] if route == IMPORT else 0
    assert sandbox.writes - writes == recorded < 60
    assert migrate.run(files).code == 0
    assert len(sandbox.subscriptions()) == 30
