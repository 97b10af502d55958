"""Checks a customer's subscriptions against each other.

UniBee keeps one card and one tax rate for a customer, and one subscription in each product.
"""

from migrate.model.import_spec import ImportSpec
from migrate.model.money import percent
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, card_of, gateway_of
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.product_copies import claim_order
from migrate.precheck.promo_credit import check_shared_credit
from migrate.precheck.unibee_checks import check_borrowed_card


def check_siblings(builders: list[DecisionBuilder], account: Account) -> None:
    if len(builders) > 1:
        _check_against_each_other(builders)
    check_shared_credit(builders, account)


def _check_against_each_other(builders: list[DecisionBuilder]) -> None:
    moving = [(builder, builder.spec) for builder in builders if builder.is_moving and builder.spec]
    _check_products(moving)
    renewing = [(builder, spec) for builder, spec in moving if not spec.terms.ends and builder.tax_is_known]
    if len(renewing) > 1:
        _check_tax(renewing)
    if len(moving) > 1:
        _check_cards([builder for builder, _ in moving])
    _check_cardless(builders)


def _check_products(moving: list[tuple[DecisionBuilder, ImportSpec]]) -> None:
    first: dict[str, DecisionBuilder] = {}
    for builder, spec in sorted(moving, key=lambda pair: claim_order(pair[0])):
        holder = first.setdefault(spec.terms.product or f"plan {spec.terms.main.plan}", builder)
        if holder is not builder and all(reason.code != Code.PRODUCT_TAKEN for reason in builder.reasons):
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


def _check_cardless(builders: list[DecisionBuilder]) -> None:
    subs = [builder.subscription for builder in builders]
    if owner := next((sub for sub in subs if sub.status not in OVER and card_of(sub.payment)), None):
        for builder in builders:
            check_borrowed_card(builder, owner.id)
