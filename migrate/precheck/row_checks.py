"""Checks one subscription's status, dates, customer and way to pay. Prices are checked in `pricing`."""

import re
from datetime import datetime, timedelta

from migrate.model import dates, money
from migrate.model.customer_details import LONGEST, LONGEST_METADATA, metadata_fits, offered_details
from migrate.model.decisions import Choices
from migrate.model.reasons import Code
from migrate.model.records import LIVE, Account, Payment, Status, Subscription, balance_stays_at_stripe, card_of, place
from migrate.model.unibee_state import Catalogue, Edition
from migrate.precheck.check_results import CheckResults

_EMAIL = re.compile(r'[^@\s,;<>"]+@[^@\s,;<>"]+\.[^@\s,;<>".]+')
_LONGEST_ID = 200
_VAT_PREFIXES = {"EL": "GR", "XI": "GB"}
_BY_STATUS = {Status.UNPAID: Code.UNPAID, Status.PAUSED: Code.PAUSED, Status.FUTURE: Code.NOT_STARTED}


def check_identity(sub: Subscription, account: Account, findings: CheckResults) -> None:
    customer = sub.customer
    if not customer.email:
        findings.hold(Code.NO_EMAIL, f"customer {customer.id or '(no id)'} has no e-mail address ({place(sub)})")
    elif len(customer.email) > _LONGEST_ID or not _EMAIL.fullmatch(customer.email):
        findings.hold(Code.BAD_EMAIL, f"{customer.email!r} is not one e-mail address ({place(sub)})")
    if account.email_shared_with:
        others = ", ".join(account.email_shared_with[:3])
        findings.hold(Code.SHARED_EMAIL, f"{customer.email} belongs to {customer.id} and to {others} ({place(sub)})")
    if len(sub.id) > _LONGEST_ID or len(customer.id) > _LONGEST_ID:
        findings.hold(Code.BAD_VALUE, f"UniBee takes ids of up to {_LONGEST_ID} characters ({place(sub)})")


def check_customer(sub: Subscription, country: str, findings: CheckResults) -> None:
    customer = sub.customer
    if not country:
        findings.hold(Code.NO_COUNTRY, f"customer {customer.id or customer.email} has no country ({place(sub)})")
    if customer.credit < 0 and not balance_stays_at_stripe(sub):
        owed = money.show(-customer.credit, customer.credit_currency)
        findings.hold(Code.CUSTOMER_OWES, f"the source would add {owed} to the next bill")


def check_details(sub: Subscription, with_customer: bool, findings: CheckResults) -> None:
    """Warns of metadata and customer details that are too long for UniBee."""
    if sub.metadata and not metadata_fits(sub.metadata):
        findings.warn(Code.LEFT_BEHIND, f"its metadata is over {LONGEST_METADATA:,} characters")
    customer = sub.customer
    if not with_customer:
        return
    if customer.metadata and not metadata_fits(customer.metadata):
        findings.warn(Code.LEFT_BEHIND, f"the customer's metadata is over {LONGEST_METADATA:,} characters")
    if len(customer.name) > 50 or customer.first_name or customer.phone or customer.address or customer.company:
        for name, value in offered_details(customer).items():
            if len(value) > LONGEST[name]:
                findings.warn(Code.LEFT_BEHIND, f"the customer's {name} is over {LONGEST[name]} characters")


def check_vat_number(sub: Subscription, country: str, findings: CheckResults) -> None:
    number = sub.customer.vat_number
    prefix = number[:2].upper()
    if prefix.isalpha() and _VAT_PREFIXES.get(prefix, prefix) != country:
        findings.hold(
            Code.BAD_VALUE, f"UniBee refuses the VAT number {number} for a customer in {country} ({place(sub)})"
        )


def check_status(sub: Subscription, findings: CheckResults) -> None:
    if sub.status in LIVE or (sub.pause and sub.status == Status.PAUSED):  # `pauses` checks that one
        return
    if sub.status in _BY_STATUS:
        findings.hold(_BY_STATUS[sub.status], f"its status is {sub.source_status or sub.status} ({place(sub)})")
    elif sub.status == Status.UNKNOWN and not sub.problems:
        findings.hold(Code.BAD_VALUE, f"{sub.source_status!r} is not a known status ({place(sub)})")


def check_period(sub: Subscription, start: datetime, end: datetime, now: datetime, findings: CheckResults) -> None:
    if end <= start:
        findings.hold(Code.BAD_VALUE, f"the period ends {dates.show(end)}, not after its start ({place(sub)})")
    elif end <= now:
        findings.hold(Code.STALE_PERIOD, f"its period ended {dates.show(end)} ({place(sub)})")
    elif start > now and sub.status != Status.FUTURE:
        findings.hold(Code.NOT_STARTED, f"its period begins {dates.show(start)} ({place(sub)})")


def check_trial_anchor(sub: Subscription, trial_end: datetime, findings: CheckResults) -> bool:
    """False, with the row held, if a part period follows the trial."""
    if sub.anchor and sub.anchor > trial_end and not dates.same_minute(sub.anchor, trial_end):
        finding = (
            f"after its trial the source bills a part period up to {dates.show(sub.anchor)}, and UniBee a whole one"
        )
    elif sub.period_end and sub.period_end - trial_end >= timedelta(days=1):
        finding = f"UniBee would bill when its trial ends, but its period runs to {dates.show(sub.period_end)}"
    else:
        return True
    findings.hold(Code.STUB_AFTER_TRIAL, finding)
    return False


def check_gateway(gateway: str, catalogue: Catalogue, findings: CheckResults) -> None:
    if not gateway:
        findings.hold(Code.GATEWAY_UNKNOWN, "its payment details stay with a provider that UniBee cannot charge")
    elif catalogue.online and gateway not in catalogue.gateways:
        findings.hold(Code.GATEWAY_MISSING, f"UniBee has no {gateway} gateway")


def check_way_to_pay(
    payment: Payment, gateway: str, catalogue: Catalogue, choices: Choices, findings: CheckResults
) -> bool:
    """Returns whether UniBee is sure to have something to charge. Warns, or holds the row, where it is not."""
    if gateway == "stripe":
        if payment.bank_debit:
            findings.hold(Code.BANK_DEBIT, "Stripe would debit a bank, and UniBee invoices again while that is pending")
        elif not payment.stripe_customer:
            findings.warn(Code.NO_CARD, "there is no Stripe customer to charge, so the renewal will go unpaid")
        elif not payment.stripe_method:
            findings.warn(Code.NO_CARD, f"UniBee will charge the default card of {payment.stripe_customer}, if any")
        return bool(card_of(payment))
    if gateway == "paypal" and (payment.paypal_vault or payment.paypal_agreement):
        if catalogue.edition != Edition.CLOUD:
            findings.warn(
                Code.NO_AUTO_CHARGE, "self-hosted UniBee drops the PayPal ids, so it will not charge by itself"
            )
        return catalogue.edition == Edition.CLOUD
    if gateway:
        findings.warn(Code.NO_AUTO_CHARGE, f"UniBee will send an invoice to pay by {gateway}, not charge by itself")
        _check_payment_terms(payment.days_until_due, catalogue.unpaid_expires_after, choices, findings)
    return False


def _check_payment_terms(days: int | None, patience: timedelta, choices: Choices, findings: CheckResults) -> None:
    expiry = f"UniBee expires it {dates.show_span(patience)} after a renewal that is not paid"
    if days is None or timedelta(days) <= patience:
        findings.warn(Code.EXPIRES_UNPAID, expiry)
    elif choices.accept_payment_terms:
        findings.warn(Code.EXPIRES_UNPAID, f"the customer has {days} days to pay, and {expiry}")
    else:
        findings.hold(Code.PAYMENT_TERMS, f"the customer has {days} days to pay, and {expiry}")
