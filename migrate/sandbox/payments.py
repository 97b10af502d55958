"""Issuing, collecting and voiding invoices, and the credit and discount uses that go with them."""

from typing import Literal

from migrate.sandbox import entities, invoice_arithmetic
from migrate.sandbox.api_protocol import Refusal, fold
from migrate.sandbox.entities import StoredInvoice, StoredSubscription, StoredUser
from migrate.sandbox.store import Store, moment

CREDIT_SPENT, CREDIT_RETURNED, CREDIT_ADJUSTED = 2, 3, 6
# Real ids collide within one second. A wider window keeps a scripted collision the same on a slow machine.
COLLISION_WINDOW_S = 10


def credit_account(store: Store, user: StoredUser, currency: str) -> entities.CreditAccount:
    """The customer's promo credit account in this currency, opened if they have none."""
    if currency not in user.credit:
        user.credit[currency] = entities.CreditAccount(store.next_id("credit_account"), user.id, currency, store.now)
        store.credit_accounts.append(user.credit[currency])
    return user.credit[currency]


def move_credit(
    store: Store,
    user: StoredUser,
    currency: str,
    delta: int,
    kind: int,
    name: str,
    note: str = "",
    invoice_id: str = "",
) -> None:
    """Adds `delta` credits to the account and records the transaction."""
    account = credit_account(store, user, currency)
    transaction = entities.CreditTransaction(
        id=store.next_id("credit_transaction"),
        transaction_id=store.token("ev"),
        transaction_type=kind,
        currency=currency,
        credit_amount_before=account.amount,
        credit_amount_after=account.amount + delta,
        delta_amount=delta,
        name=name,
        description=note,
        invoice_id=invoice_id,
        create_time=store.now,
        user_id=user.id,
    )
    account.amount += delta
    account.total_increment_amount += max(delta, 0)
    account.total_decrement_amount += min(delta, 0)
    user.credit_history.append(transaction)
    store.credit_history.append(transaction)


def file_invoice(store: Store, invoice: StoredInvoice, user: StoredUser, at: int) -> None:
    """Gives the invoice its id, stores it as open, and mails it."""
    invoice.id = store.next_id("invoice")
    invoice.invoice_id = f"8{store.now}{invoice.id:03d}"
    invoice.user_id, invoice.status = user.id, entities.INVOICE_OPEN
    invoice.create_time, invoice.finish_time = store.now, at
    store.invoices.append(invoice)
    store.invoice_by_id[invoice.invoice_id] = invoice
    user.invoices.append(invoice)
    _tell_customer(store, invoice, "invoice")


def require_free_invoice_id(store: Store, label: str) -> None:
    """Refuses the call if a collision is due. The server then rolls back the code of the invoice that has the id."""
    if store.invoice_id_taken:
        raise Refusal(
            f"{label}; CreateProcessingInvoiceForSub record insert failure INSERT INTO `invoice`(...) VALUES(...): "
            f"Error 1062 (23000): Duplicate entry '{_roll_back_latest_code(store)}' for key 'invoice_unique'"
        )


def _roll_back_latest_code(store: Store) -> str:
    """Returns the id that was taken: that of the latest invoice, whose subscription loses its discount."""
    if not store.invoices or store.invoices[-1].create_time < store.now - COLLISION_WINDOW_S:
        return f"8{store.now}417"
    owner = store.invoices[-1]
    subscription, discount = store.subscription_by_id.get(owner.subscription_id), store.discount(owner.discount_code)
    if subscription and discount and owner.create_from != entities.AUTO_RENEW:
        subscription.rolled_back_codes |= {discount.id}
    return owner.invoice_id


def can_issue(store: Store, subscription: StoredSubscription, renewal: StoredInvoice) -> bool:
    """A renewal may only carry a code that an earlier invoice, not itself a renewal, has used."""
    if len(renewal.lines[0].plan.plan_name) > entities.INVOICED_NAME_LIMIT:
        return False
    discount = store.discount(renewal.discount_code)
    return discount is None or discount.id in subscription.discount_uses


def issue(store: Store, subscription: StoredSubscription, invoice: StoredInvoice, at: int) -> None:
    """Files a subscription's invoice, spending its credit and counting a use of its code."""
    user = store.user_by_id[subscription.user_id]
    invoice.subscription_id = subscription.subscription_id
    invoice.gateway_id = user.gateway_id or subscription.gateway_id
    file_invoice(store, invoice, user, at)
    if invoice.credits_spent:
        name = "InvoicePromoCreditDiscount"
        move_credit(store, user, invoice.currency, -invoice.credits_spent, CREDIT_SPENT, name, "", invoice.invoice_id)
    if discount := store.discount(invoice.discount_code):
        if invoice.create_from == entities.AUTO_RENEW:
            subscription.discount_uses[discount.id] += 1
        else:
            subscription.discount_uses[discount.id] = 1
            subscription.rolled_back_codes -= {discount.id}
            discount.quantity_used += 1


def void(
    store: Store, subscription: StoredSubscription, invoice: StoredInvoice | None, status: int = entities.INVOICE_VOID
) -> None:
    """Closes an invoice if it is open, and returns its credit and its use of a code."""
    if invoice is None or invoice.status != entities.INVOICE_OPEN:
        return
    invoice.status = status
    _void_at_stripe(store, invoice)
    if invoice.credits_spent:
        user, name = store.user_by_id[invoice.user_id], "InvoicePromoCreditRollback"
        move_credit(store, user, invoice.currency, invoice.credits_spent, CREDIT_RETURNED, name, "", invoice.invoice_id)
    if discount := store.discount(invoice.discount_code):
        subscription.discount_uses[discount.id] -= 1
    if status == entities.INVOICE_VOID:
        _tell_customer(store, invoice, "invoice_voided")


def collect(
    store: Store, subscription: StoredSubscription, invoice: StoredInvoice, at: int, kind: Literal["renewal", "update"]
) -> bool:
    """Tries once to have the invoice paid, records the attempt, and says whether it was."""
    user = store.user_by_id[subscription.user_id]
    invoice.gateway_id = user.gateway_id or invoice.gateway_id
    card, paid = _card_of(store, user, invoice), True
    if invoice.total_amount > 0:
        invoice.last_attempt, invoice.payment_id = at, store.token("pay")
        paid = fold(user.external_user_id) not in store.declined and _charge(store, user, invoice, card)
    if paid:
        invoice.status = entities.INVOICE_PAID
    if paid and card and invoice.total_amount > 0:
        user.payment_method = subscription.default_payment_method_id = card
    if invoice.total_amount > 0 or kind == "renewal":
        external_ids = subscription.external_subscription_id, user.external_user_id
        times = moment(at), moment(invoice.period_start)
        store.charges.append(
            entities.Charge(*external_ids, *times, invoice.total_amount, invoice.currency, card, paid, kind)
        )
    _tell_customer(store, invoice, "invoice_paid" if paid else "payment_failed")
    return paid


def _automatic_gateway(store: Store, invoice: StoredInvoice) -> str:
    """The name of the invoice's gateway, or nothing if the customer has to pay by hand."""
    gateway = store.gateways.get(invoice.gateway_id)
    return gateway.gateway_name if gateway and gateway.auto_charge_enabled else ""


def _card_of(store: Store, user: StoredUser, invoice: StoredInvoice) -> str | None:
    gateway = _automatic_gateway(store, invoice)
    if gateway == "stripe" and user.gateway_user_id:
        return store.stripe.first_card(user.gateway_user_id, user.payment_method, user.gateway_default_card)
    return None if gateway in ("", "stripe") else user.payment_method or None


def _charge(store: Store, user: StoredUser, invoice: StoredInvoice, card: str | None) -> bool:
    """Each attempt is a new one-off invoice at Stripe. Only "paid" is a success, so a pending debit is tried again."""
    if _automatic_gateway(store, invoice) != "stripe":
        return card is not None
    user.gateway_user_id = user.gateway_user_id or store.stripe.new_customer(user.email)
    _void_at_stripe(store, invoice)
    amount = sum(line.due for line in invoice_arithmetic.line_amounts(invoice))
    one_off = store.stripe.charge_one_off(user.gateway_user_id, amount, invoice.currency, card, store.now)
    store.stripe_invoice_ids[invoice.invoice_id] = one_off["id"]
    return bool(one_off["status"] == "paid")


def _void_at_stripe(store: Store, invoice: StoredInvoice) -> None:
    if earlier := store.stripe_invoice_ids.pop(invoice.invoice_id, None):
        store.stripe.void_if_possible(earlier)


def _tell_customer(store: Store, invoice: StoredInvoice, kind: str) -> None:
    if invoice.total_amount > 0:
        store.send_email(invoice.user_id, kind)
