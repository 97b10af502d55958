"""Brings a ledger from an earlier release to the present format."""

import sqlite3

from migrate.ledger import schema

_FROM_1 = """
ALTER TABLE subscriptions ADD COLUMN unibee_customer_id INTEGER;
ALTER TABLE subscriptions ADD COLUMN changes TEXT;
ALTER TABLE subscriptions ADD COLUMN followed TEXT;
UPDATE subscriptions
SET changes = json_array(json_object('field', 'terms', 'old', 'as imported', 'new', (
    SELECT json_extract(value, '$.message') FROM json_each(reasons)
    ORDER BY json_extract(value, '$.code') != 'changed_at_source' LIMIT 1
)))
WHERE (stage = 'done' AND outcome = 'held' AND reasons != '[]')
    OR (stage = 'begun' AND reasons LIKE '%"changed_at_source"%');
"""
_SCRIPTS = {1: _FROM_1}


def can_upgrade(version: int) -> bool:
    return version in _SCRIPTS


def upgrade(database: sqlite3.Connection, version: int) -> None:
    """In one transaction, so that a killed process leaves the ledger whole in one format or the other."""
    steps = "".join(_SCRIPTS[each] for each in range(version, schema.FORMAT))
    database.executescript(f"BEGIN; {steps} PRAGMA user_version = {schema.FORMAT}; COMMIT;")


def upgraded_copy(database: sqlite3.Connection, version: int) -> sqlite3.Connection:
    """For a command that only reads: a private temporary copy, so that the user's file stays as it is."""
    copy = sqlite3.connect("", check_same_thread=False)
    database.backup(copy)
    upgrade(copy, version)
    return copy
