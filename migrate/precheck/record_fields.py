"""How `source_changes` treats each field of the records. A field that is not listed here is compared as a term."""

from enum import Enum, auto

from migrate.model.records import Customer, Discount, Item, Payment, Price, Subscription, Tax


class Use(Enum):
    TERM = auto()  # bears on the bill; any other value is a change
    OPTIONAL_TERM = auto()  # likewise, but tables often lack it, so there a blank means "not shown"
    DETAIL = auto()  # does not bear on the bill; a blank is no change
    OWN_RULE = auto()  # compared by a function in `source_changes`
    IGNORED = auto()  # says where or how the row was read, or is implied by other fields


def _uses(**names: str) -> dict[str, Use]:
    return {name: Use[use.upper()] for use, listed in names.items() for name in listed.split()}


FIELD_USES: dict[type, dict[str, Use]] = {
    Subscription: _uses(
        optional_term="scheduled pause",
        detail="features metadata",
        own_rule="customer payment status items tax discounts period_end trial_end anchor stated_total source_invoice "
        "ends_at ends_at_period_end stopped_by_us cancelled_after_stop problems doubts phases",
        ignored="id position rows source_status warnings period_start period_start_derived created_at started_at "
        "first_paid_at discounts_may_be_partial",
    ),
    Customer: _uses(
        detail="email country name first_name last_name company address city postal_code phone vat_number metadata",
        own_rule="id credit credit_currency coupon",
        ignored="tax_exempt",
    ),
    Payment: _uses(
        optional_term="gateway stripe_customer paypal_vault paypal_agreement gateway_payment_type by_invoice "
        "bank_debit days_until_due",
        own_rule="stripe_method",
        ignored="card_expires_at last_method",
    ),
    Item: _uses(own_rule="price quantity"),
    Price: _uses(
        optional_term="currency interval scheme line_total",
        detail="plan role",
        own_rule="id amount",
        ignored="product_id product_name name",
    ),
    Tax: _uses(own_rule="percent inclusive automatic", optional_term="parts"),
    Discount: _uses(
        optional_term="duration percent amount currency ends_at renewals_left products prices", own_rule="code"
    ),
}
