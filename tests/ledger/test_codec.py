"""The JSON in a ledger is a released format. `format-1.db` was written by the first release."""

import json
import sqlite3
from contextlib import closing
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import pytest

from migrate.ledger import codec
from migrate.ledger.stored_names import STORED_NAMES, field_names, nested_records
from migrate.model.changes import Change, ChangeKind
from migrate.model.decisions import Choices, SentImport
from migrate.model.errors import LedgerError
from migrate.model.records import Payment, Subscription

FORMAT_1 = Path(__file__).parent / "format-1.db"


def stored(columns):
    with closing(sqlite3.connect(f"file:{FORMAT_1}?mode=ro&immutable=1", uri=True)) as database:
        rows = database.execute(f"SELECT {columns} FROM subscriptions WHERE recipe IS NOT NULL").fetchall()
    assert len(rows) == 29
    return rows


def records_under(kind):
    return {kind}.union(*map(records_under, nested_records(kind).values()))


def test_what_the_first_release_stored_is_written_again_under_the_same_names():
    for record, terms, recipe, warnings in stored("record, terms, recipe, warnings"):
        spec = codec.load_spec(terms, recipe)
        assert json.loads(codec.dump_record(codec.load_record(record))) == json.loads(record)
        assert json.loads(codec.dump(spec.terms)) == json.loads(terms)
        assert json.loads(codec.dump(codec.load_reasons(warnings))) == json.loads(warnings)
        assert {"send_vat_number": False, "customer_details": True} | json.loads(codec.dump_spec(spec)) == json.loads(
            recipe
        )
        earlier = codec.dump(SentImport(spec, "pm_1"))
        assert (list(json.loads(earlier)), codec.load_written(earlier)) == (
            ["recipe", "card"],
            SentImport(spec, "pm_1"),
        )


def defaults_of(kind):
    return asdict(Choices()) if kind is Choices else kind._field_defaults


def test_every_field_of_every_stored_record_has_a_stored_name():
    assert set(STORED_NAMES) == set().union(*map(records_under, (Subscription, SentImport, Change, Choices)))
    for kind, listed in STORED_NAMES.items():
        assert set(field_names(kind)) == {entry.split("=")[0] for entry in listed.split()}


def test_a_new_field_has_a_default_since_older_ledgers_lack_it():
    required = {
        " ".join(name for name, field in field_names(kind).items() if field not in defaults_of(kind))
        for kind in STORED_NAMES
    }
    assert required - {""} == {
        "id position rows customer status source_status items period_start period_end",
        "terms period_start renews_at anchor country lead",
        "main product currency interval steps import_total totals",
        *("file line header cells", "at", "until kind", "at items tax discounts changes", "price", "id", "unit"),
        *("code", "at items", "code message", "recipe card", "plan quantity", "external_id", "field old new"),
    }


def test_the_defaults_stay_since_a_ledger_leaves_them_out():
    not_empty = {
        name: default
        for kind in STORED_NAMES
        for name, field in field_names(kind).items()
        if (default := defaults_of(kind).get(field))
    }
    assert not_empty == {
        "auto_charge": True,
        "kind": "terms",
        "payment": Payment(),
        "gateway": "stripe",
        "quantity": 1,
        "scheme": "flat",
        "length": 1,
        "duration": "unknown",
        "customer_details": True,
    }


def test_a_renamed_field_keeps_its_stored_name_and_one_that_is_not_listed_as_renamed_is_an_error(monkeypatch):
    class Rate(NamedTuple):
        share: Decimal

    class Line(NamedTuple):
        rates: tuple[Rate, ...] | None
        added_later: int = 0

    class Forgotten(NamedTuple):
        share: Decimal

    monkeypatch.setitem(STORED_NAMES, Rate, "percent=share")
    monkeypatch.setitem(STORED_NAMES, Line, "rates added_later")
    monkeypatch.setitem(STORED_NAMES, Forgotten, "percent")
    line, text = Line((Rate(Decimal("7.5")),), 2), '{"rates":[{"percent":"7.5"}],"added_later":2}'
    assert (codec.dump(line), codec._load(Line, text)) == (text, line)
    with pytest.raises(TypeError, match="write percent=NEW_NAME"):
        codec.dump(Forgotten(Decimal(7)))


def test_a_field_without_a_stored_name_is_an_error():
    class Unlisted(NamedTuple):
        surcharge: int = 0

    with pytest.raises(TypeError, match=r"Unlisted\.surcharge has no stored name"):
        codec.dump(Unlisted(5))


def test_choices_and_changes_are_stored_under_their_released_names():
    with closing(sqlite3.connect(f"file:{FORMAT_1}?mode=ro&immutable=1", uri=True)) as database:
        (text,) = database.execute("SELECT choices FROM runs WHERE choices IS NOT NULL").fetchone()
    assert json.loads(text).items() <= json.loads(codec.dump_choices(codec.load_choices(text))).items()

    changes = (Change("seats", "1", "5"), Change("tax", "19%", "not shown", ChangeKind.UNKNOWN))
    assert json.loads(codec.dump_changes(changes))[0] == {"field": "seats", "old": "1", "new": "5", "kind": "terms"}
    assert codec.load_changes(codec.dump_changes(changes)) == changes


def test_a_stored_name_that_this_release_lacks_is_a_sentence_and_is_not_dropped():
    record, terms, recipe = stored("record, terms, recipe")[0]
    with pytest.raises(LedgerError, match=r"cannot read \(at surcharge\)"):
        codec.load_record(json.dumps(json.loads(record) | {"surcharge": 5}))
    with pytest.raises(LedgerError, match=r"cannot read \(at surcharge\)"):
        codec.load_spec(terms, json.dumps(json.loads(recipe) | {"surcharge": 5}))
