"""What customers and the merchant's staff do at Stripe while a migration is under way."""

import functools
from collections.abc import Callable
from datetime import datetime
from typing import Any, Concatenate, Literal, ParamSpec

from migrate.sandbox.stripe import invoicing, objects, renewals, schedules
from migrate.sandbox.stripe.account_setup import AccountSetup
from migrate.sandbox.stripe.account_store import Json, items_of, period_end_of
from migrate.sandbox.stripe.billing_dates import to_seconds
from migrate.sandbox.stripe.objects import Coupon, Coupons, Percents

P = ParamSpec("P")
Proration = Literal["create_prorations", "none", "always_invoice"]


def _by_id(
    action: Callable[Concatenate["CustomerActions", Json, P], None],
) -> Callable[Concatenate["CustomerActions", str, P], None]:
    """The caller names a subscription by its id. The action gets the object, and holds the lock."""

    @functools.wraps(action)
    def locked(self: "CustomerActions", subscription_id: str, /, *args: P.args, **kwargs: P.kwargs) -> None:
        with self.lock:
            action(self, self.subscription(subscription_id), *args, **kwargs)

    return locked


class CustomerActions(AccountSetup):
    """Each takes a subscription's id first, happens now, and raises `StripeError` where Stripe would refuse it."""

    @_by_id
    def set_seats(self, sub: Json, quantity: int, proration: Proration = "create_prorations") -> None:
        first, *others = renewals.lines_of(sub)
        renewals.change_items(self, sub, [first | {"quantity": quantity}, *others], proration)

    @_by_id
    def set_price(
        self, sub: Json, /, price: str, amount: int, proration: Proration = "create_prorations", **terms: Any
    ) -> None:
        """`terms` are what else differs from the first item's, such as `interval` or `product`."""
        first, *others = renewals.lines_of(sub)
        new = objects.price(self, _like_first_item(sub) | {"price": price, "amount": amount} | terms)
        changed = first | {"price": new["id"], "quantity": terms.get("quantity", _or_one(first["quantity"]))}
        renewals.change_items(self, sub, [changed, *others], proration)

    @_by_id
    def add_item(
        self, sub: Json, /, price: str, amount: int, proration: Proration = "create_prorations", **terms: Any
    ) -> None:
        added = objects.line(self, _like_first_item(sub) | {"price": price, "amount": amount} | terms)
        renewals.change_items(self, sub, [*renewals.lines_of(sub), added], proration)

    @_by_id
    def set_tax(self, sub: Json, percent: Percents, inclusive: bool = False) -> None:
        renewals.require_live(sub)
        sub["default_tax_rates"] = objects.tax_rates(self, percent, inclusive)

    @_by_id
    def set_coupon(self, sub: Json, coupon: Coupons) -> None:
        renewals.require_live(sub)
        sub["discounts"] = objects.discount_ids(self, coupon, sub["currency"])

    @_by_id
    def set_customer_coupon(self, sub: Json, coupon: Coupon | None) -> None:
        self._customer_of(sub)["discount"] = coupon and self.discount(self.new_id("di_"), coupon, sub["currency"])

    @_by_id
    def set_balance(self, sub: Json, balance: int) -> None:
        self._customer_of(sub)["balance"] = balance

    @_by_id
    def set_card(
        self, sub: Json, card: str, on: Literal["subscription", "customer"] = "subscription", detach_old: bool = False
    ) -> None:
        """A new card, which this subscription is charged to from now on."""
        customer = self._customer_of(sub)
        settings = customer["invoice_settings"]
        if detach_old and (old := sub["default_payment_method"] or settings["default_payment_method"]):
            self.get("payment_method", old)["customer"] = None
            for holder in (settings, *self.of_customer("subscription", customer["id"])):
                if holder["default_payment_method"] == old:
                    holder["default_payment_method"] = None
        objects.payment_method(self, card, customer["id"])
        sub["default_payment_method"] = None
        (sub if on == "subscription" else settings)["default_payment_method"] = card

    @_by_id
    def set_debit(self, sub: Json, kind: str = "sepa_debit") -> None:
        """A bank debit becomes the customer's default method, and the subscription loses its own."""
        debit = objects.payment_method(self, f"pm_debit_{sub['customer']}", sub["customer"], kind)
        self._customer_of(sub)["invoice_settings"]["default_payment_method"] = debit["id"]
        sub["default_payment_method"] = None

    @_by_id
    def set_collection(self, sub: Json, days_until_due: int | None) -> None:
        """By invoice with these terms, or automatically for None."""
        renewals.require_live(sub)
        method = "charge_automatically" if days_until_due is None else "send_invoice"
        sub.update(collection_method=method, days_until_due=days_until_due)

    @_by_id
    def pause(self, sub: Json, until: datetime | None = None, behavior: str = "void") -> None:
        renewals.require_live(sub)
        sub["pause_collection"] = {"behavior": behavior, "resumes_at": until and to_seconds(until)}

    @_by_id
    def set_trial_end(self, sub: Json, end: datetime | None) -> None:
        """Moves the end of a trial, and the billing day with it. None ends it now, with a charge."""
        renewals.require_live(sub)
        sub["trial_end"] = sub["billing_cycle_anchor"] = to_seconds(end) if end else self.time
        renewals.start_period(self, sub, "subscription_update")

    @_by_id
    def cancel(self, sub: Json) -> None:
        """At the period's end. Asked a second time, as after a stop, it leaves a later `canceled_at`."""
        asked_before = sub["canceled_at"] or 0
        self._leave_schedule(sub)
        renewals.set_cancellation(self, sub, period_end_of(sub), with_period=True)
        sub["canceled_at"] = max(self.time, asked_before + 1)  # the clock may not have moved in between
        sub["cancellation_details"]["feedback"] = "unused"

    @_by_id
    def cancel_at(self, sub: Json, time: datetime) -> None:
        """Without credit for the rest of the current period."""
        self._leave_schedule(sub)
        renewals.set_cancellation(self, sub, to_seconds(time))

    @_by_id
    def cancel_now(self, sub: Json) -> None:
        renewals.cancel_now(self, sub)

    @_by_id
    def revive(self, sub: Json) -> None:
        """Takes back a cancellation that has not yet taken effect."""
        if sub["schedule"]:
            self.get("subscription_schedule", sub["schedule"])["end_behavior"] = "release"
        renewals.set_cancellation(self, sub, None)

    @_by_id
    def decline(self, sub: Json) -> None:
        """Every payment of this customer fails from now on, whoever asks for it."""
        self._customer_of(sub)["_declines"] = True

    @_by_id
    def pay(self, sub: Json) -> None:
        """The customer's payments work again, and the subscription's open invoices are paid now."""
        self._customer_of(sub)["_declines"] = False
        for invoice in self.of_customer("invoice", sub["customer"]):
            unpaid = invoice["status"] == "open" and not invoice.get("_debit_pending")
            if unpaid and invoicing.subscription_of(self, invoice) is sub:
                invoicing.collect(self, invoice)

    @_by_id
    def add_invoice_item(self, sub: Json, amount: int) -> None:
        """A one-time charge on the customer's next subscription invoice."""
        invoicing.add_item(self, sub["customer"], amount, sub["currency"])

    @_by_id
    def report_usage(self, sub: Json, units: int) -> None:
        sub["_usage"] = sub.get("_usage", 0) + units

    def _customer_of(self, sub: Json) -> Json:
        return self.get("customer", sub["customer"])

    def _leave_schedule(self, sub: Json) -> None:
        if sub["schedule"]:
            schedules.release(self, self.get("subscription_schedule", sub["schedule"]), keep_cancel_date=True)


def _like_first_item(sub: Json) -> Json:
    price = items_of(sub)[0]["price"]
    return {**price["recurring"], "currency": sub["currency"], "product": price["product"]}


def _or_one(quantity: int | None) -> int:
    """A metered item has no quantity, and a price that replaces it starts at 1."""
    return 1 if quantity is None else quantity
