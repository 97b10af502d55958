"""A format 1 ledger is upgraded in place by a command that writes, and loses nothing."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

from migrate.ledger.ledger import Ledger

FORMAT_1 = Path(__file__).parent / "format-1.db"


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        database.row_factory = sqlite3.Row
        tables = [row["name"] for row in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {table: list(map(dict, database.execute(f"SELECT * FROM {table}"))) for table in tables}
        return database.execute("PRAGMA user_version").fetchone()[0], rows


def test_a_reader_leaves_the_file_alone_and_a_writer_keeps_every_value(tmp_path):
    path = shutil.copy(FORMAT_1, tmp_path / "state.db")
    with closing(sqlite3.connect(path)) as database, database:
        reasons = '[{"code":"unpaid","message":"past due"},{"code":"changed_at_source","message":"it differs"}]'
        database.execute("UPDATE subscriptions SET outcome = 'held', reasons = ? WHERE id = 'sub_dev'", (reasons,))
    (_, before), saved = contents(path), path.read_bytes()
    with Ledger(path) as ledger:
        read = list(ledger.entries(with_rows=True))
    assert path.read_bytes() == saved
    assert {entry.id: str(entry.changes[0]) for entry in read if entry.changes} == {
        "sub_dev": "terms: as imported → it differs"
    }

    for _ in range(2):
        with Ledger(path, write=True) as ledger:
            assert list(ledger.entries(with_rows=True)) == read
    version, after = contents(path)
    assert (version, after.keys()) == (2, before.keys())
    for table, rows in before.items():
        assert all(old.items() <= new.items() for old, new in zip(rows, after[table], strict=True))


def test_the_ledger_has_unibees_ids_for_imported_and_for_adopted_rows(migrate, sandbox, export):
    for _ in ("imported", "adopted"):
        migrate.lose_ledger()
        migrate.move(export.files if export.subscriptions else export.add("ann").files)
        with Ledger(migrate.ledger) as ledger:
            entry, (remote,) = ledger.entry("sub_ann"), sandbox.subscriptions()
        assert (entry.unibee_id, entry.unibee_customer_id) == (remote["subscriptionId"], remote["userId"])
