"""Every field of the Stripe objects that make up a subscription, sorted by what it means for a bill.

A dotted name is a field of a nested object. A test fails if the installed Stripe SDK has a field in none of the lists.
"""

from collections.abc import Mapping
from typing import NamedTuple

from migrate.sources.json_node import Node


class Fields(NamedTuple):
    read: str  # names, separated by spaces
    no_effect: str  # names that change neither the day nor the amount of a bill, or that only repeat a field we read
    holds: Mapping[str, str] = {}  # names that hold the subscription when they are set, each with the finding


SUBSCRIPTION = Fields(
    read="""
        id object status currency created start_date customer customer_account items metadata livemode schedule
        billing_cycle_anchor cancel_at cancel_at_period_end ended_at trial_end discounts default_tax_rates
        collection_method days_until_due default_payment_method default_source latest_invoice automatic_tax.enabled
        pause_collection.behavior pause_collection.resumes_at presentment_details.presentment_currency
        trial_settings.end_behavior.missing_payment_method trial_settings.end_behavior.billing_cycle_anchor
        canceled_at cancellation_details
    """,
    # The anchor shows the result of its config. Pending items hold the row themselves, whenever they are invoiced.
    no_effect="""
        application description invoice_settings billing_mode billing_cycle_anchor_config trial_start status_details
        payment_settings pending_setup_intent automatic_tax.disabled_reason
        automatic_tax.liability next_pending_invoice_item_invoice pending_invoice_item_interval
    """,
    holds={
        "application_fee_percent": "a Connect platform takes an application fee",
        "transfer_data": "its payments are transferred to a connected account",
        "on_behalf_of": "it is charged on behalf of a connected account",
        "pending_update": "an update is waiting for its payment (pending_update)",
        "billing_schedules": "it is billed ahead (billing_schedules)",
        "billing_thresholds": "it is also invoiced whenever it reaches a threshold (billing_thresholds)",
        "managed_payments.enabled": "Stripe is its merchant of record (managed_payments)",
        "collection_details.requires_attention": "Stripe could not finalize its last invoice (collection_details)",
        "test_clock": "it runs on a test clock, so its dates are not real",
    },
)
ITEM = Fields(
    read="price plan quantity current_period_start current_period_end billed_until discounts tax_rates",
    no_effect="id object created deleted metadata subscription",
    holds={
        "billing_thresholds": "an item is also invoiced whenever it reaches a threshold (billing_thresholds)",
        "current_trial": "an item is on a trial offer, after which its price changes",
    },
)
PRICE = Fields(
    read="""
        id nickname product currency currency_options unit_amount unit_amount_decimal billing_scheme tax_behavior
        recurring.interval recurring.interval_count recurring.usage_type tiers_mode tiers.up_to tiers.unit_amount
        tiers.unit_amount_decimal tiers.flat_amount tiers.flat_amount_decimal transform_quantity.divide_by
        transform_quantity.round
    """,
    # An archived price goes on billing, and a price's trial is copied to the subscription when that starts.
    no_effect="""
        object active created deleted livemode lookup_key metadata type recurring.meter recurring.trial_period_days
    """,
    holds={"custom_unit_amount": "the customer chooses the amount of its price (custom_unit_amount)"},
)
DISCOUNT = Fields(
    read="id end source.coupon",
    no_effect="""
        object start deleted checkout_session customer customer_account invoice invoice_item promotion_code
        subscription subscription_item source.type
    """,
)
COUPON = Fields(
    read="id amount_off percent_off currency currency_options duration duration_in_months applies_to.products",
    # These limit new redemptions. A discount that has been granted runs on.
    no_effect="object created deleted livemode metadata name max_redemptions redeem_by times_redeemed valid",
)
CUSTOMER = Fields(
    read="""
        id email name individual_name business_name phone address shipping metadata currency balance discount
        invoice_credit_balance default_source invoice_settings.default_payment_method tax_exempt tax_ids
        tax.automatic_tax
    """,
    # A cash balance pays only invoices that take bank transfers, and stays with the customer at Stripe.
    no_effect="""
        object created livemode customer_account description delinquent cash_balance invoice_prefix sources
        next_invoice_sequence preferred_locales subscriptions test_clock invoice_settings.custom_fields
        invoice_settings.footer invoice_settings.rendering_options tax.ip_address tax.location tax.provider
    """,
    holds={"deleted": "its customer has been deleted"},
)


def hold_if_set(node: Node, fields: Fields) -> None:
    """Adds a problem for each of the object's holding fields that has a value."""
    for path, finding in fields.holds.items():
        name, _, inner = path.partition(".")
        if node.has(name) and (not inner or node.child(name).has(inner)):
            node.unsupported(finding)
