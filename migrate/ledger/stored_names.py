"""The names under which the ledger's JSON stores each record's fields. They are part of the ledger's format.

Every field must be listed. A new one needs a default, so that older ledgers still open. To rename a field, write
`stored_name=new_field_name` here.
"""

from functools import cache
from typing import Any, get_args, get_type_hints

from migrate.model.changes import Change
from migrate.model.decisions import Choices, SentImport
from migrate.model.import_spec import BillingTerms, ImportSpec, PlanLine, PlanRef, Rebate
from migrate.model.records import (
    Customer,
    Discount,
    Interval,
    Item,
    Pause,
    Payment,
    Phase,
    Price,
    Reason,
    ScheduledChange,
    SourceInvoice,
    SourceRow,
    Subscription,
    Tax,
)

STORED_NAMES: dict[type, str] = {
    Subscription: """id position rows customer status source_status items period_start period_end payment created_at
        started_at trial_end tax discounts ends_at_period_end ends_at anchor first_paid_at scheduled stated_total
        features metadata problems warnings stopped_by_us source_invoice doubts discounts_may_be_partial
        period_start_derived pause phases cancelled_after_stop""",
    SourceRow: "file line header cells",
    SourceInvoice: "at total amount_due tax currency rate",
    Pause: "until kind",
    Phase: "at items tax discounts changes",
    Customer: """id email country name first_name last_name company address city postal_code phone vat_number credit
        credit_currency metadata coupon tax_exempt""",
    Payment: """gateway stripe_customer stripe_method paypal_vault paypal_agreement gateway_payment_type by_invoice
        bank_debit days_until_due card_expires_at last_method""",
    Item: "price quantity",
    Price: "id amount currency interval product_id product_name name scheme plan role line_total",
    Interval: "unit length",
    Tax: "percent inclusive automatic parts",
    Discount: "code duration percent amount currency ends_at renewals_left products prices",
    ScheduledChange: "at items",
    Reason: "code message",
    SentImport: "recipe=spec card undone features metadata",
    ImportSpec: """terms period_start renews_at anchor country lead send_vat_number customer_details auto_charge
        may_be_debit""",
    BillingTerms: """main product currency interval steps import_total totals recurring subtotal tax_rate twin rebate
        pending credits plan_unit addons coupon_at_stripe first_charge source_excess""",
    PlanLine: "plan quantity",
    PlanRef: "external_id id",
    Rebate: "code percent amount renewals",
    Change: "field old new kind",
    Choices: """allow_customer_email accept_tax_change accept_rounding include_history customer_details lead_hours
        products excluded_products accept_payment_terms allow_revert expect_stopped accept_flat_terms
        accept_status_change accept_product_copy""",
}


@cache
def field_names(kind: Any) -> dict[str, str]:
    """Stored name to field name, for every field of a record, in its order."""
    fields = list(get_type_hints(kind))
    listed = {entry.split("=")[-1]: entry.split("=")[0] for entry in STORED_NAMES.get(kind, "").split()}
    if gone := [stored for field, stored in listed.items() if field not in fields]:
        advice = f"If it was renamed, write {gone[0]}=NEW_NAME in {__name__}."
        raise TypeError(f"Ledgers store {gone[0]!r}, and {kind.__name__} has no field for it. {advice}")
    if new := [field for field in fields if field not in listed]:
        raise TypeError(f"{kind.__name__}.{new[0]} has no stored name. List it in {__name__}.")
    return {listed[field]: field for field in fields}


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
