"""The names under which the ledger's JSON stores each record's fields. They are part of the ledger's format.

A field that is not listed is stored under its own name, and needs a default so that older ledgers still open. List it
when it is released. To rename a listed field, write `stored_name=new_field_name` here.
"""

from functools import cache
from typing import Any, get_args, get_type_hints

from migrate.model.decisions import SentImport
from migrate.model.import_spec import BillingTerms, ImportSpec, PlanLine, PlanRef, Rebate
from migrate.model.records import (
    Customer,
    Discount,
    Interval,
    Item,
    Payment,
    Price,
    Reason,
    ScheduledChange,
    Subscription,
    Tax,
)

STORED_NAMES: dict[type, str] = {
    Subscription: """id position rows customer status source_status items period_start period_end payment created_at
        started_at trial_end tax discounts ends_at_period_end ends_at anchor first_paid_at scheduled stated_total
        features metadata problems warnings stopped_by_us""",
    Customer: """id email country name first_name last_name company address city postal_code phone vat_number credit
        credit_currency metadata""",
    Payment: "gateway stripe_customer stripe_method paypal_vault paypal_agreement gateway_payment_type by_invoice",
    Item: "price quantity",
    Price: "id amount currency interval product_id product_name name scheme plan role",
    Interval: "unit length",
    Tax: "percent inclusive automatic",
    Discount: "code duration percent amount currency ends_at renewals_left",
    ScheduledChange: "at items",
    Reason: "code message",
    SentImport: "recipe=spec card undone features metadata",
    ImportSpec: "terms period_start renews_at anchor country lead send_vat_number customer_details",
    BillingTerms: """main product currency interval steps import_total totals recurring subtotal tax_rate twin rebate
        pending credits plan_unit""",
    PlanLine: "plan quantity",
    PlanRef: "external_id id",
    Rebate: "code percent amount renewals",
}


@cache
def field_names(kind: Any) -> dict[str, str]:
    """Stored name to field name, for every field of a named tuple, in its order."""
    listed = {entry.split("=")[-1]: entry.split("=")[0] for entry in STORED_NAMES.get(kind, "").split()}
    if gone := [stored for field, stored in listed.items() if field not in kind._fields]:
        advice = f"If it was renamed, write {gone[0]}=NEW_NAME in {__name__}."
        raise TypeError(f"Ledgers store {gone[0]!r}, and {kind.__name__} has no field for it. {advice}")
    return {listed.get(field, field): field for field in kind._fields}


@cache
def nested_records(kind: Any) -> dict[str, Any]:
    """By field name, the named tuple that the field holds, alone or in a sequence."""
    return {field: inner for field, hint in get_type_hints(kind).items() if (inner := _record_in(hint))}


def _record_in(hint: Any) -> Any:
    return hint if hasattr(hint, "_fields") else next(filter(None, map(_record_in, get_args(hint))), None)


@cache
def has_renames(kind: Any) -> bool:
    """Whether this record, or one inside it, stores a field under another name."""
    own = any(stored != field for stored, field in field_names(kind).items())
    return own or any(map(has_renames, nested_records(kind).values()))


def with_field_names(kind: Any, stored: Any) -> Any:
    """Parsed JSON of a record, or of a list of them, with its stored names replaced by field names."""
    if not has_renames(kind) or not isinstance(stored, list | dict):
        return stored
    if isinstance(stored, list):
        return [with_field_names(kind, each) for each in stored]
    fields, nested = field_names(kind), nested_records(kind)
    named = {fields.get(name, name): value for name, value in stored.items()}
    return {name: with_field_names(nested[name], value) if name in nested else value for name, value in named.items()}
