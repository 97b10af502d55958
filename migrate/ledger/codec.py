"""Converts records to and from the ledger's JSON: objects keyed by `stored_names`, without fields at their default."""

import json
from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from typing import Any, TypeVar, get_type_hints

from pydantic import TypeAdapter, ValidationError

from migrate.ledger.stored_names import field_names, has_renames, with_field_names
from migrate.model.changes import Change
from migrate.model.decisions import Choices, SentImport
from migrate.model.errors import LedgerError
from migrate.model.import_spec import BillingTerms, ImportSpec
from migrate.model.records import Reason, SourceRow, Subscription

Record = TypeVar("Record")
_REQUIRED = object()


@cache
def _layout(kind: Any) -> list[tuple[str, Any]]:
    """The stored name and the default of each field."""
    return [(stored, kind._field_defaults.get(field, _REQUIRED)) for stored, field in field_names(kind).items()]


def _plain(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    if not hasattr(value, "_fields"):
        return [_plain(part) for part in value]
    kind: Any = type(value)
    return {name: _plain(part) for (name, default), part in zip(_layout(kind), value, strict=True) if part != default}


def _scalar(value: datetime | timedelta | Decimal) -> str | float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat() if isinstance(value, datetime) else str(value)


_encode = json.JSONEncoder(separators=(",", ":"), default=_scalar).encode


def dump(value: Any) -> str:
    return _encode(_plain(value))


dump_shared = lru_cache(4096)(dump)


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _load(kind: type[Record], text: str) -> Record:
    record_type: Any = kind
    try:
        if has_renames(record_type):
            record: Record = _adapter(record_type).validate_python(with_field_names(kind, json.loads(text)))
        else:
            record = _adapter(record_type).validate_json(text)
    except ValidationError as error:
        raise _unreadable(".".join(map(str, error.errors()[0]["loc"]))) from None
    return record


def _unreadable(field: str) -> LedgerError:
    return LedgerError(
        f"The ledger holds a record that this unibee-migrate cannot read (at {field or 'its start'}). Upgrade, or move "
        "the ledger away and run again: a new ledger adopts what is already in UniBee."
    )


def dump_record(sub: Subscription) -> str:
    """Without its source rows and problems, which have columns of their own."""
    return dump(sub._replace(rows=(), problems=()))


def load_record(text: str, rows: tuple[SourceRow, ...] = ()) -> Subscription:
    sub = _load(Subscription, text)
    return sub._replace(rows=rows) if rows else sub


@lru_cache(4096)
def _load_terms(text: str) -> BillingTerms:
    return _load(BillingTerms, text)


def dump_spec(spec: ImportSpec) -> str:
    """Without its terms, which are stored apart since so many subscriptions share them. Times are Unix seconds."""
    own = zip(_layout(ImportSpec), spec, strict=True)
    return _encode(
        {
            name: part.timestamp() if isinstance(part, datetime) else _plain(part)
            for (name, default), part in own
            if part is not spec.terms and part != default
        }
    )


def load_spec(terms: str, text: str) -> ImportSpec:
    own = with_field_names(ImportSpec, json.loads(text))
    return ImportSpec(_load_terms(terms), **{field: _spec_reader(field)(part) for field, part in own.items()})


@cache
def _spec_reader(field: str) -> Callable[[Any], Any]:
    hints = get_type_hints(ImportSpec)
    if field not in hints:
        raise _unreadable(field)
    if hints[field] is datetime:  # pydantic would take a far date for milliseconds
        return lambda seconds: datetime.fromtimestamp(seconds, UTC)
    return _adapter(hints[field]).validate_python


def load_written(text: str | None) -> SentImport | None:
    return _load(SentImport, text) if text else None


def load_reasons(text: str) -> tuple[Reason, ...]:
    return tuple(Reason(**reason) for reason in with_field_names(Reason, json.loads(text)))


def _with_defaults(record: Choices | Change) -> dict[str, Any]:
    kind: Any = type(record)
    return {stored: getattr(record, field) for stored, field in field_names(kind).items()}


def dump_choices(choices: Choices) -> str:
    return json.dumps(_with_defaults(choices))


def load_choices(text: str) -> Choices:
    return Choices(**with_field_names(Choices, json.loads(text)))


def dump_changes(changes: tuple[Change, ...]) -> str | None:
    return json.dumps(list(map(_with_defaults, changes))) if changes else None


def load_changes(text: str | None) -> tuple[Change, ...]:
    if not text:
        return ()
    return tuple(map(_adapter(Change).validate_python, with_field_names(Change, json.loads(text))))
