"""Promo credit: its settings, balances and history."""

from migrate.sandbox import entities, invoice_arithmetic, payments, responses
from migrate.sandbox.api_protocol import Json, Params, require, require_fit
from migrate.sandbox.entities import as_api
from migrate.sandbox.routes import users
from migrate.sandbox.store import CURRENCIES, Store, moment


def promo_config(store: Store, params: Params) -> Json:
    return {"creditConfig": responses.optional(store.promo_config(params.text("currency")))}


def list_configs(store: Store, params: Params) -> Json:
    kinds, currency = params.numbers("types"), params.text("currency").upper()
    configs = store.credit_configs.values()
    matching = [each for each in configs if (not kinds or each.type in kinds) and currency in ("", each.currency)]
    return {"creditConfigs": [as_api(each) for each in matching]}


def new_config(store: Store, params: Params) -> Json:
    params.need("type", "currency")
    kind, currency = params.number("type"), params.text("currency").upper()
    require(currency in CURRENCIES, "invalid currency")
    require(kind in (1, 2), "invalid type, should be 1-main account, 2-promo credit account")
    require(params.number("exchangeRate") > 0, "invalid exchange rate")
    require((kind, currency) not in store.credit_configs, "already exist config with currency")
    config = store.credit_configs[kind, currency] = entities.CreditConfig(
        id=store.next_id("credit_config"),
        merchant_id=store.merchant_id,
        type=kind,
        currency=currency,
        name=params.text("name"),
        exchange_rate=params.number("exchangeRate"),
        recurring=params.number("recurring"),
        discount_code_exclusive=params.number("discountCodeExclusive"),
        recharge_enable=params.number("rechargeEnable"),
        payout_enable=params.number("payoutEnable"),
        preview_default_used=params.number("previewDefaultUsed"),
        create_time=store.now,
    )
    return {"creditConfig": as_api(config)}


def _adjust(store: Store, params: Params, sign: int) -> Json:
    params.need("userId", "currency", "amount")
    amount, currency = params.number("amount"), params.text("currency").upper()
    require(0 < amount < 2**63, "Invalid Amount")
    require(currency in CURRENCIES, "invalid currency")
    user = users.named_user(store, params)
    account = payments.credit_account(store, user, currency)
    require(store.promo_config(currency), "Invalid Credit Config; credit config need setup")
    key = params.text("idempotencyKey") if store.cloud else ""
    require(len(key) <= 256, "The IdempotencyKey value length must be equal or lesser than 256")
    if key not in store.idempotency_keys:
        require(account.amount + sign * amount >= 0, "no enough amount to decrement")
        require_fit("name", params.text("name"), 200)
        texts = params.text("name"), params.text("description")
        payments.move_credit(store, user, currency, sign * amount, payments.CREDIT_ADJUSTED, *texts)
    if key:
        store.idempotency_keys.add(key)
    return {"UserPromoCreditAccount": responses.credit_account(store, account)}


def increment(store: Store, params: Params) -> Json:
    return _adjust(store, params, 1)


def decrement(store: Store, params: Params) -> Json:
    return _adjust(store, params, -1)


def _transaction(store: Store, row: entities.CreditTransaction) -> Json:
    user = store.user_by_id[row.user_id]
    account = responses.credit_account(store, user.credit[row.currency])
    return as_api(row) | {
        "user": responses.user(store, user),
        "creditAccount": account,
        "exchangeRate": account["exchangeRate"],
        "deltaCurrencyAmount": invoice_arithmetic.worth_of(row.delta_amount, store.promo_config(row.currency)),
    }


def _customers(store: Store, params: Params) -> list[entities.StoredUser] | None:
    """These lists have no filter by external id."""
    return users.matching(store, Params({name: params.text(name) for name in ("userId", "email")}))


def list_transactions(store: Store, params: Params) -> Json:
    params.need("accountType")
    customers = _customers(store, params)
    matching = store.credit_history if customers is None else [row for user in customers for row in user.credit_history]
    kinds, currency = params.numbers("transactionTypes"), params.text("currency").upper()
    if params.number("accountType") not in (0, entities.PROMO_CREDIT):
        matching = []
    if kinds or currency:
        matching = [
            row for row in matching if (not kinds or row.transaction_type in kinds) and currency in row.currency
        ]
    page = [_transaction(store, row) for row in params.page(matching)]
    return {"creditTransactions": page or None, "total": len(matching)}


def list_accounts(store: Store, params: Params) -> Json:
    customers = _customers(store, params)
    matching = (
        store.credit_accounts if customers is None else [row for user in customers for row in user.credit.values()]
    )
    page = [
        responses.credit_account(store, row) | {"user": responses.user(store, store.user_by_id[row.user_id])}
        for row in params.page(matching)
    ]
    return {"creditAccounts": page or None, "total": len(matching)}


def recharge(store: Store, params: Params) -> Json:
    """A purchase, not a transfer: the customer is invoiced, and gets no credit until they pay."""
    params.need("gatewayId", "rechargeAmount")
    user, amount, currency = users.named_user(store, params), params.number("rechargeAmount"), params.text("currency")
    require(amount > 0, "invalid rechargeAmount")
    require(currency.upper() in CURRENCIES, "invalid currency")
    invoice = entities.StoredInvoice(
        "CreditRecharge", currency.upper(), 0, 0, [], gateway_id=params.number("gatewayId")
    )
    invoice.total_amount = invoice.total_amount_excluding_tax = amount
    payments.file_invoice(store, invoice, user, store.now)
    store.charges.append(
        entities.Charge(
            "", user.external_user_id, moment(store.now), None, amount, invoice.currency, None, False, "recharge"
        )
    )
    return {"invoice": responses.invoice(store, invoice), "paid": False, "link": f"/in/{invoice.invoice_id}"}
