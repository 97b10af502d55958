"""UniBee keeps one card, one tax rate and one credit balance for a customer, and one subscription in each product."""

from migrate.model import dates, money
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import PASSING, Code
from migrate.model.records import OVER, Account, Subscription, card_of, gateway_of
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.tax import percent


def first_to_spend_credit(account: Account) -> Subscription | None:
    """The source spends the customer's credit on whichever subscription in that currency renews first."""
    able = [
        (sub.ends_at_period_end, sub.period_end, sub.position, sub)
        for sub in account.subscriptions
        if sub.status not in OVER
        and sub.period_end
        and any(item.price.amount != 0 for item in sub.items)
        and (not sub.items[0].price.currency or sub.customer.credit_currency in ("", sub.items[0].price.currency))
    ]
    return min(able)[-1] if able else None


def check_siblings(builders: list[DecisionBuilder], account: Account) -> None:
    if builders[0].subscription.customer.credit > 0:
        _check_credit_moves(builders, account)
    rivals = [(builder, builder.spec) for builder in builders if builder.contends and builder.spec]
    _check_products(rivals)
    renewing = [(builder, spec) for builder, spec in rivals if not spec.terms.ends]
    if len(renewing) > 1:
        _check_tax(renewing)
        _check_credit(renewing)
    if len(rivals) > 1:
        _check_cards([builder for builder, _ in rivals])


def _check_credit_moves(builders: list[DecisionBuilder], account: Account) -> None:
    """Credit that stays behind with a held subscription could have paid the others' bills."""
    chosen = first_to_spend_credit(account)
    spender = next((builder for builder in builders if builder.subscription is chosen), None)
    if spender is None or spender.in_unibee or all(reason.code in PASSING for reason in spender.reasons):
        return
    currency = spender.subscription.customer.credit_currency
    for builder in builders:
        terms = builder.spec.terms if builder.spec and builder is not spender and not builder.in_unibee else None
        if terms and terms.totals and currency in ("", terms.currency):
            builder.hold(
                Code.CREDIT_DIFFERS, f"the customer's credit goes first to {spender.subscription.id}, which is held"
            )


def _check_products(rivals: list[tuple[DecisionBuilder, ImportSpec]]) -> None:
    first: dict[str, DecisionBuilder] = {}
    for builder, spec in sorted(rivals, key=lambda rival: (not rival[0].in_unibee, rival[1].terms.ends)):
        holder = first.setdefault(spec.terms.product or f"plan {spec.terms.main.plan}", builder)
        if holder is not builder:
            builder.hold(Code.SECOND_IN_PRODUCT, f"the customer also has {holder.subscription.id} in that product")


def _check_tax(renewing: list[tuple[DecisionBuilder, ImportSpec]]) -> None:
    if len({spec.terms.tax_rate for _, spec in renewing}) > 1:
        rates = ", ".join(
            f"{builder.subscription.id} has {percent(spec.terms.tax_rate)}" for builder, spec in renewing[:4]
        )
        for builder, _ in renewing:
            builder.hold(Code.TAX_CONFLICT, rates)


def _check_cards(builders: list[DecisionBuilder]) -> None:
    payments = [builder.subscription.payment for builder in builders]
    gateways = {gateway_of(payment) for payment in payments} - {""}
    customers = {payment.stripe_customer for payment in payments} - {""}
    cards = {card_of(payment) for payment in payments} - {""}
    if ways := next((ways for ways in (gateways, cards, customers) if len(ways) > 1), None):
        for builder in builders:
            builder.hold(Code.CARD_CONFLICT, f"the customer's subscriptions pay by {' and '.join(sorted(ways))}")


def _check_credit(renewing: list[tuple[DecisionBuilder, ImportSpec]]) -> None:
    """UniBee gives credit to the first invoice that it issues, so only credit that this one uses up is safe."""
    spender, spec = next(((builder, spec) for builder, spec in renewing if spec.terms.credits), (None, None))
    if spender is None or spec is None:
        return
    terms, credit = spec.terms, spender.subscription.customer.credit
    others = [
        (builder, other)
        for builder, other in renewing
        if builder is not spender and other.terms.currency == terms.currency
    ]
    if any(credit > terms.recurring or _invoiced(other) <= _invoiced(spec) for _, other in others):
        for builder in (spender, *(builder for builder, _ in others)):
            shown = money.show(credit, terms.currency)
            builder.hold(Code.CREDIT_DIFFERS, f"UniBee would spread {shown} of credit otherwise over the subscriptions")


def _invoiced(spec: ImportSpec) -> float:
    return (spec.renews_at - dates.INVOICE_LEAD[spec.terms.plan_unit or "month"]).timestamp()
