"""Opens a temporary SQLite database, for data that would not fit in memory at a million rows."""

import sqlite3


def scratch_database(schema: str) -> sqlite3.Connection:
    """SQLite keeps a database without a name in a private file that goes when it is closed, or the process dies."""
    database = sqlite3.connect("", check_same_thread=False)
    database.executescript(f"PRAGMA journal_mode = OFF; {schema}")
    return database
