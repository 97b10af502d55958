"""Every difference that `reconcile` can report: its stable code, what it means and how to fix it."""

from typing import NamedTuple

from migrate.model.reasons import Explained

_UNLESS_MEANT = (
    "If that was done on purpose, keep it and end the subscription at the source by hand. Otherwise change it back in "
    "UniBee, to take effect at the period's end."
)


class Kind(Explained):
    """The gravest first, which is the order they are shown in."""

    def between(self, expected: object, actual: object) -> "Difference":
        return Difference(self, str(expected), str(actual))

    def advice(self, *, at_stripe: bool) -> str:
        """`next_step` suits any biller. Subscriptions that Stripe bills get the commands that do it for them."""
        return _AT_STRIPE.get(self, self.next_step) if at_stripe else self.next_step

    @property
    def affects_renewals(self) -> bool:
        """False where UniBee will bill every renewal as planned all the same, so the source can be stopped."""
        return self is not Kind.PERIOD_START

    # Who bills
    DOUBLE_BILLING = (
        "double_billing",
        "Both systems are set to bill",
        "End it at the source with its period, before it renews. If both have billed, refund one.",
    )
    NOBODY_BILLING = (
        "nobody_billing",
        "Stopped at the source, and not live in UniBee",
        "If the customer has left, do nothing. Otherwise restart it at the source.",
    )
    CANCELLED_AT_SOURCE = (
        "cancelled_at_source",
        "Cancelled at the source, and UniBee will still bill",
        "If you stopped it there yourself, add --expect-stopped. Only if the customer cancelled, end it in UniBee too.",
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
        "Give its export to `migrate run`, which adopts it. Cancel it in UniBee only if the source still renews it.",
    )
    TAKEN_OVER = (
        "taken_over",
        "Stopped at the source and billed by UniBee, on terms that this ledger does not have",
        "Leave it live: UniBee is its only biller. Until it ends at the source, `migrate run --expect-stopped` "
        "adopts it.",
    )
    NEW_AT_SOURCE = "new_at_source", "At the source, and in no run so far", "Give this export to `migrate run`."
    CHANGED_AT_SOURCE = (
        "changed_at_source",
        "Changed at the source since its import",
        "Give a fresh export to `migrate run`. If that holds it, `migrate undo FILE... --only ID` and run again.",
    )
    NOT_COMPARED = (
        "not_compared",
        "This export does not show a term that it was imported with",
        "Give the whole export, in the format that was imported, with its faulty cells corrected.",
    )
    CHANGED_IN_UNIBEE = (
        "changed_in_unibee",
        "Its plan or seats were changed in UniBee after the handover",
        "If the customer or your staff made the change, do nothing: UniBee bills the new terms.",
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
        "Unless the subscription was changed in UniBee on purpose, refund or collect the difference there.",
    )
    STATUS = (
        "status",
        "Its status in UniBee is not the planned one",
        "Look at it in UniBee. Unless the customer has left, make sure that the source renews it.",
    )

    # What will be billed
    BANK_DEBIT = (
        "bank_debit",
        "Bound to a Stripe customer who pays by bank debit, which UniBee can take three times",
        "Run it again with --only ID --default gateway=wire_transfer, or set that gateway on the customer in UniBee.",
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
    PLAN = "plan", "Another plan", _UNLESS_MEANT
    QUANTITY = "quantity", "Another quantity", _UNLESS_MEANT
    ADDONS = "addons", "Other add-ons", _UNLESS_MEANT
    PENDING_UPDATE = (
        "pending_update",
        "Another change is scheduled, or the planned one is gone",
        "Unless the customer asked for that, schedule the expected plan and add-ons in UniBee for the period's end.",
    )
    CURRENCY = "currency", "Another currency", "Make sure that the source renews it, then cancel it in UniBee."
    PERIOD = "period", "Another period", "Correct the period in UniBee, or cancel it there if the source renews it."
    ANCHOR = (
        "anchor",
        "Later renewals fall on another day",
        "Correct the billing anchor in UniBee, or cancel it there if the source renews it.",
    )
    CANCEL_FLAG = (
        "cancel_flag",
        "It ends where it should renew, or the reverse",
        "Unless the customer asked for that, change it back in UniBee.",
    )
    CARD = "card", "Another card or gateway", "Unless the customer chose it in UniBee, set the expected one there."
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


_AT_STRIPE = {
    Kind.DOUBLE_BILLING: "Run `migrate stripe stop` before it renews. If both have billed, refund one.",
    Kind.NOBODY_BILLING: "If the customer has left, do nothing. Otherwise run `migrate stripe resume --only ID`, or "
    "restart it at Stripe.",
    Kind.NOT_COMPARED: "Run `migrate stripe export`, which shows every term, and reconcile with that file.",
}


class Difference(NamedTuple):
    kind: Kind
    expected: str
    actual: str

    def __str__(self) -> str:
        return f"expected {self.expected}, found {self.actual}"
