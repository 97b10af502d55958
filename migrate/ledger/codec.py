"""Records and recipes as the JSON that the ledger keeps: by field name, without fields that are at their default."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from functools import cache, lru_cache
from hashlib import blake2b
from typing import TYPE_CHECKING, Any

from migrate.model.decisions import SentImport
from migrate.model.import_spec import BillingTerms, ImportSpec
from migrate.model.records import LIVE, OVER, Reason, SourceRow, Subscription

if TYPE_CHECKING:
    from pydantic import TypeAdapter

_REQUIRED = object()


def _plain(value: Any) -> Any:
    if not isinstance(value, tuple):
        return value
    defaults = getattr(value, "_field_defaults", None)
    if defaults is None:
        return [_plain(part) for part in value]
    fields = zip(value._fields, value, strict=True)  # type: ignore[attr-defined]
    return {name: _plain(part) for name, part in fields if part != defaults.get(name, _REQUIRED)}


def _scalar(value: datetime | timedelta | Decimal) -> str | float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    return value.isoformat() if isinstance(value, datetime) else str(value)


_encode = json.JSONEncoder(separators=(",", ":"), default=_scalar).encode


def dump(value: Any) -> str:
    return _encode(_plain(value))


dump_shared = lru_cache(4096)(dump)


@cache
def _adapter(kind: type) -> "TypeAdapter[Any]":
    from pydantic import TypeAdapter

    return TypeAdapter(kind)


def dump_record(sub: Subscription) -> str:
    return dump(sub._replace(rows=(), problems=()))


def load_record(text: str, rows: tuple[SourceRow, ...] = ()) -> Subscription:
    sub: Subscription = _adapter(Subscription).validate_json(text)
    return sub._replace(rows=rows) if rows else sub


@lru_cache(4096)
def _load_terms(text: str) -> BillingTerms:
    terms: BillingTerms = _adapter(BillingTerms).validate_json(text)
    return terms


def dump_spec(spec: ImportSpec) -> str:
    """Without its terms, which are kept apart since so many subscriptions share them."""
    times = {name: getattr(spec, name).timestamp() for name in ("period_start", "renews_at", "anchor")}
    flags = {"send_vat_number": spec.send_vat_number, "customer_details": spec.customer_details}
    return _encode({**times, "country": spec.country, "lead": spec.lead, **flags})


def load_spec(terms: str, text: str) -> ImportSpec:
    own = json.loads(text)
    return ImportSpec(
        _load_terms(terms),
        datetime.fromtimestamp(own["period_start"], UTC),
        datetime.fromtimestamp(own["renews_at"], UTC),
        datetime.fromtimestamp(own["anchor"], UTC),
        own["country"],
        timedelta(seconds=own["lead"]),
        own["send_vat_number"],
        own["customer_details"],
    )


def dump_written(written: SentImport) -> str:
    """Format 1 stores the spec under the name `recipe`."""
    stored = _plain(written)
    return _encode({"recipe": stored.pop("spec"), **stored})


def load_written(text: str | None) -> SentImport | None:
    if not text:
        return None
    stored = json.loads(text)
    written: SentImport = _adapter(SentImport).validate_python({"spec": stored.pop("recipe"), **stored})
    return written


def load_reasons(text: str) -> tuple[Reason, ...]:
    return tuple(Reason(**reason) for reason in json.loads(text))


def fingerprint(sub: Subscription) -> str:
    """Changes when anything changes that a migration carries; not with the row's place or the file's format."""
    who, pay = sub.customer, sub.payment
    parts = (
        (who.id, who.email, who.country, who.name, who.first_name, who.last_name, who.company, who.address, who.city),
        (who.postal_code, who.phone, who.vat_number, who.credit, who.credit and who.credit_currency),
        (pay.gateway, pay.stripe_customer, pay.stripe_method, pay.paypal_vault, pay.paypal_agreement, pay.by_invoice),
        (
            sub.status in OVER,
            sub.status in LIVE,
            sub.ends_at_period_end,
            bool(sub.problems),
        ),
        [
            time and time.timestamp() // 60
            for time in (sub.period_start, sub.period_end, sub.trial_end, sub.ends_at, sub.anchor)
        ],
        (sub.stated_total, sub.features, _sorted(sub.metadata), _sorted(who.metadata)),
    )
    text = repr(parts) + dump_shared((sub.items, sub.tax, sub.discounts, sub.scheduled))
    return blake2b(text.encode(errors="replace"), digest_size=12).hexdigest()


def _sorted(metadata: Any) -> str:
    return json.dumps(metadata, sort_keys=True, default=str) if metadata else ""
