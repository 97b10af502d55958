"""Customers: finding or making one, their details, and their card."""

import re

from migrate.sandbox import entities, invoice_arithmetic, payments, responses
from migrate.sandbox.api_protocol import Json, Params, Refusal, fold, found, require, require_fit, stored_json
from migrate.sandbox.entities import StoredUser
from migrate.sandbox.store import Store

_TEXT_LIMITS = {
    "first_name": 50,
    "last_name": 50,
    "company_name": 100,
    "phone": 20,
    "address": 200,
    "city": 200,
    "zip_code": 200,
    "language": 200,
    "registration_number": 200,
}


def _country_of_vat_number(number: str) -> str:
    """Stands in for the online check: a number is valid if it is well formed and its digits are not all zero."""
    valid = re.fullmatch(r"[A-Z]{2}[0-9A-Z]{2,13}", number) and re.search(r"[1-9]", number)
    require(valid, f"VAT number validation failed. Number: {number}")
    return {"EL": "GR", "XI": "GB"}.get(number[:2], number[:2])


def find_or_create(store: Store, params: Params, vat_number: str) -> StoredUser:
    """An e-mail match takes over the external id, which is how two source customers become one."""
    external_id, email = params.text("externalUserId"), params.text("email").strip()
    require_fit("external_user_id", external_id, 200, "Server Error")
    user = store.find_user(external_id, email)
    if user is None:
        return _create(store, external_id, email, params.text("countryCode"), vat_number)
    store.rename_user(user, external_id or user.external_user_id, user.email)
    require(user.status == 0, "account status abnormal")
    return user


def _create(store: Store, external_id: str, email: str, country: str, vat_number: str) -> StoredUser:
    if vat_number:
        require(country and store.vat_rates is not None, "countryCode is blank while vatNumber provided")
        issuer = _country_of_vat_number(vat_number)
        require(issuer == country, f"Country code error. The country from your VAT number is {issuer}.")
    require_fit("email", email, 200, "Server Error")
    if fold(email) in store.user_by_email:
        raise Refusal(
            f"Server Error; INSERT INTO `user_account`(`external_user_id`,`email`) VALUES('{external_id}','{email}'): "
            f"Error 1062 (23000): Duplicate entry '{store.merchant_id}-{email}' for key 'user_account_unique'"
        )
    user = StoredUser(2_235_000_000 + store.next_id("user"), store.merchant_id, email, external_id, country, store.now)
    user.vat_number, user.tax_percentage = vat_number, invoice_arithmetic.vat_rate(store, country, vat_number)
    store.add_user(user)
    return user


def move_to_country(store: Store, user: StoredUser, country: str) -> None:
    if country and country != user.country_code:
        user.country_code = country
        user.tax_percentage = invoice_arithmetic.tax_rate_of(store, user)


def matching(store: Store, params: Params) -> list[StoredUser] | None:
    """The customers that a list's userId, externalUserId and email filters leave; None if it has none of them."""
    user_id, external_id, email = params.number("userId"), params.text("externalUserId"), fold(params.text("email"))
    if not (user_id or external_id):
        return [user for key, user in store.user_by_email.items() if email in key] if email else None
    user = store.find_user(external_id) if external_id else store.user_by_id.get(user_id)
    return [user] if user and user_id in (0, user.id) and email in fold(user.email) else []


def _detail(store: Store, user: StoredUser) -> Json:
    """Reading a customer opens an empty account in every currency that has promo credit."""
    for kind, currency in store.credit_configs:
        if kind == entities.PROMO_CREDIT:
            payments.credit_account(store, user, currency)
    return responses.user_detail(store, user)


def list_users(store: Store, params: Params) -> Json:
    users = matching(store, params)
    users = store.users if users is None else users
    if params.text("sortField") == "email":
        users = sorted(users, key=lambda user: fold(user.email))
    return {"userAccounts": [_detail(store, user) for user in params.page(users)], "total": len(users)}


def named_user(store: Store, params: Params) -> StoredUser:
    return found(store.user_by_id.get(params.number("userId")), "user not found")


def get(store: Store, params: Params) -> Json:
    return {"user": _detail(store, found(store.user_by_id.get(params.number("userId")), "User not found"))}


def new(store: Store, params: Params) -> Json:
    """As in production, a known e-mail is refused. A known external id updates that customer."""
    params.need("email")
    require(store.find_user("", params.text("email")) is None, "same email exist")
    user = find_or_create(store, Params({name: params.text(name) for name in ("externalUserId", "email")}), "")
    names = ("firstName", "lastName", "phone", "address", "language")
    _set_details(user, Params({name: params.text(name) for name in names if params.text(name)}))
    return {"user": responses.user(store, user)}


def update(store: Store, params: Params) -> Json:
    require(params.has("userId") or params.text("email"), "either Email or UserId needed")
    by_email = None if params.has("userId") else store.find_user("", params.text("email"))
    user = by_email or named_user(store, params)
    if external_id := params.text("externalUserId"):
        owner = store.find_user(external_id) or user
        require(owner is user, f"ExternalUserId has bean used by another user:{owner.id} email:{owner.email}")
        store.rename_user(user, external_id, user.email)
    if params.number("gatewayId"):
        set_card(store, user, _named_gateway(store, params), params.text("paymentMethodId"))
    vat_number = params.text("vATNumber") if params.has("vATNumber") else user.vat_number
    if vat_number and (params.has("vATNumber") or params.text("countryCode")):
        require(store.vat_rates is not None, "Vat Gateway Need Setup")
        issuer = _country_of_vat_number(vat_number)
        require(
            issuer == (params.text("countryCode") or user.country_code), f"Your country from vat number is {issuer}"
        )
    move_to_country(store, user, params.text("countryCode"))
    _set_details(user, params)
    user.vat_number = vat_number
    user.tax_percentage = invoice_arithmetic.tax_rate_of(store, user)
    return {"user": _detail(store, user)}


def _set_details(user: StoredUser, params: Params) -> None:
    require(params.number("type", 1) in (1, 2), "invalid Type, 1-Individual|2-Business")
    texts = {name: params.text(name) for name in _TEXT_LIMITS if params.has(name)}
    for name, text in texts.items():
        require_fit(name, text, _TEXT_LIMITS[name])
    for name, text in texts.items():
        setattr(user, name, text)
    user.type = params.number("type", user.type)
    if len(stored_json(metadata := user.metadata | params.mapping("metadata"))) <= entities.METADATA_LIMIT:
        user.metadata = metadata  # Too much is dropped without a word.


def _named_gateway(store: Store, params: Params) -> entities.Gateway:
    return found(store.gateways.get(params.number("gatewayId")), "gateway not found")


def bind_stripe_customer(store: Store, user: StoredUser, customer: str) -> None:
    require(user.gateway_user_id in ("", customer), "another gateway user exist")
    known = store.stripe.find("customer", customer) is not None
    require(known, f"query user from gateway failed; No such customer: '{customer}'")
    user.gateway_user_id = customer


def get_payment_method(store: Store, params: Params) -> Json:
    """Null for whatever `user/change_gateway` would refuse. The customer is required, and is not looked up."""
    params.need("gatewayId", "userId", "paymentMethodId")
    method = params.text("paymentMethodId")
    known = _named_gateway(store, params).gateway_name == "stripe" and store.stripe.is_card(method)
    return {"method": {"id": method, "type": "card", "isDefault": False} if known else None}


def list_payment_methods(store: Store, params: Params) -> Json:
    """Cards only, the newest first. It makes a Stripe customer if none is bound."""
    params.need("gatewayId")
    user = found(store.user_by_id.get(params.number("userId")), "user not found")
    user.gateway_user_id = user.gateway_user_id or store.stripe.new_customer(user.email)
    cards = store.stripe.cards_of(user.gateway_user_id)
    return {
        "methodList": [{"id": card, "type": "card", "isDefault": card == user.payment_method} for card in cards] or None
    }


def set_card(store: Store, user: StoredUser, gateway: entities.Gateway, card: str) -> None:
    """With nothing new for the customer it stops early, and so does not refill a subscription's blanked card."""
    if (user.gateway_id, user.payment_method) == (gateway.gateway_id, card):
        return
    if gateway.gateway_name == "stripe":
        require(not card or store.stripe.is_card(card), "paymentMethod not found")
        card = card or user.gateway_default_card
        user.gateway_default_card = card if user.gateway_user_id else ""
    user.gateway_id, user.payment_method = gateway.gateway_id, card if gateway.auto_charge_enabled else ""
    for subscription in user.subscriptions:
        if subscription.live:
            subscription.gateway_id, subscription.default_payment_method_id = user.gateway_id, user.payment_method


def change_gateway(store: Store, params: Params) -> Json:
    """Binds the Stripe customer before it checks the card, so a refused card leaves the customer bound."""
    params.need("userId", "gatewayId")
    user, gateway = named_user(store, params), _named_gateway(store, params)
    if params.text("gatewayUserId") and gateway.gateway_name == "stripe":
        bind_stripe_customer(store, user, params.text("gatewayUserId"))
    set_card(store, user, gateway, params.text("paymentMethodId"))
    return {}
