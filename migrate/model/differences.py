"""Every difference that `reconcile` can report: its stable code, what it means and how to fix it."""

from typing import NamedTuple

from migrate.model.reasons import Explained


class Kind(Explained):
    """The gravest first, which is the order they are shown in."""

    def between(self, expected: object, actual: object) -> "Difference":
        return Difference(self, str(expected), str(actual))

    @property
    def affects_renewals(self) -> bool:
        """False where UniBee will bill every renewal as planned all the same, so the source can be stopped."""
        return self is not Kind.PERIOD_START

    # Who bills
    DOUBLE_BILLING = (
        "double_billing",
        "Both systems are set to bill",
        "Run `migrate stripe stop`, or end it at the source with its period. If both have billed, refund one.",
    )
    NOBODY_BILLING = (
        "nobody_billing",
        "Stopped at the source, and not live in UniBee",
        "Run `migrate stripe resume`, or restart it at the source. If the customer has left, do nothing.",
    )
    CANCELLED_AT_SOURCE = (
        "cancelled_at_source",
        "Cancelled at the source, and UniBee will still bill",
        "Cancel it in UniBee at its period's end. If you stopped the source yourself, add --expect-stopped.",
    )

    # Whether it is there
    DUPLICATE = "duplicate", "Live in UniBee more than once", "Cancel all but the oldest in UniBee."
    NOT_IN_UNIBEE = (
        "not_in_unibee",
        "Imported, and no longer in UniBee",
        "Keep the source billing it, and find out who deleted it. A run with a new --ledger imports it again.",
    )
    IMPORT_FAILED = "import_failed", "The import did not go through", "See `migrate show ID`, then `migrate retry`."
    HALF_IMPORTED = (
        "half_imported",
        "Begun, and not finished",
        "Run `migrate retry` before UniBee invoices it. Failing that, `migrate undo --only ID` and run again.",
    )
    NOT_SENT_BY_LEDGER = (
        "not_sent_by_ledger",
        "Live in UniBee, and this ledger did not send it",
        "Cancel it in UniBee, or give its export to `migrate run`, which adopts it.",
    )
    NEW_AT_SOURCE = "new_at_source", "At the source, and in no run so far", "Give this export to `migrate run`."
    CHANGED_AT_SOURCE = (
        "changed_at_source",
        "Changed at the source since its import",
        "Give this export to `migrate run`. If that holds or leaves it, make the change in UniBee by hand.",
    )

    # What has been billed
    RENEWAL_UNPAID = (
        "renewal_unpaid",
        "A renewal has not been paid",
        "Check the customer's card in UniBee, and collect the invoice there.",
    )
    RENEWAL_DIFFERS = (
        "renewal_differs",
        "A renewal was invoiced for another amount or period",
        "Refund or collect the difference in UniBee, and correct the cause.",
    )
    STATUS = (
        "status",
        "Its status in UniBee is not the planned one",
        "Look at it in UniBee. Unless the customer has left, keep the source billing it.",
    )

    # What will be billed
    BANK_DEBIT = (
        "bank_debit",
        "Bound to a Stripe customer who pays by bank debit, which UniBee can take three times",
        "Run the export again with --default gateway=wire_transfer, or set that gateway on the customer in UniBee.",
    )
    CREDIT_TWICE = (
        "credit_twice",
        "The customer's credit is given by UniBee and again by Stripe",
        "Give the export to `migrate run`, which takes the promo credit back. Once invoiced, collect the difference.",
    )
    CUSTOMER_COUPON = (
        "customer_coupon",
        "Stripe takes the customer's coupon off UniBee's charges as well",
        "Give the export to `migrate run`. If that holds or leaves it, remove the coupon from the Stripe customer.",
    )
    REISSUED = (
        "reissued",
        "The open renewal invoice lacks its credit or discount",
        "Cancel that invoice in UniBee before it is charged. UniBee then issues it again, with them.",
    )
    CUSTOMER = "customer", "It belongs to another customer, or a suspended one", "Correct the customer in UniBee."
    PLAN = "plan", "Another plan", "Change the plan in UniBee, to take effect at the period's end."
    QUANTITY = "quantity", "Another quantity", "Change the quantity in UniBee, to take effect at the period's end."
    ADDONS = "addons", "Other add-ons", "Change the add-ons in UniBee, to take effect at the period's end."
    PENDING_UPDATE = (
        "pending_update",
        "Another change is scheduled, or the planned one is gone",
        "Schedule the expected plan and add-ons in UniBee for the period's end.",
    )
    CURRENCY = "currency", "Another currency", "Cancel it in UniBee, and keep the source billing it."
    PERIOD = "period", "Another period", "Correct the period in UniBee, or cancel it there and keep the source billing."
    ANCHOR = (
        "anchor",
        "Later renewals fall on another day",
        "Correct the billing anchor in UniBee, or cancel it there and keep the source billing.",
    )
    CANCEL_FLAG = "cancel_flag", "It ends where it should renew, or the reverse", "Resume or cancel it in UniBee."
    CARD = "card", "Another card or gateway", "Set the customer's payment method in UniBee."
    TAX = "tax", "Another tax rate", "Set the customer's tax rate in UniBee."
    DISCOUNT = "discount", "Another discount", "Attach or remove the discount code in UniBee."
    NEXT_INVOICE = (
        "next_invoice",
        "The next invoice is for another amount or period",
        "Fix its other differences first. Then check the plan's price, the VAT rate and the customer's credit.",
    )
    PERIOD_START = (
        "period_start",
        "The period's start has moved, so an upgrade before the renewal is overcharged",
        "It heals at the renewal. Until then make changes at the period's end, or `migrate undo` it and run again.",
    )


class Difference(NamedTuple):
    kind: Kind
    expected: str
    actual: str

    def __str__(self) -> str:
        return f"expected {self.expected}, found {self.actual}"
