"""Chooses which of a customer's subscriptions carries their credit balance, and holds those that could share it."""

from migrate.model import dates, money
from migrate.model.decisions import Stage
from migrate.model.import_spec import ImportSpec
from migrate.model.reasons import PASSING, Code
from migrate.model.records import OVER, Account, Subscription, balance_stays_at_stripe
from migrate.model.unibee_state import Catalogue, CustomerState
from migrate.precheck.decision_builder import DecisionBuilder

# Pricing adds up to this many credits to make good the cents that UniBee loses to floating point.
MOST_EXTRA_CREDITS = 24


def credits_worth(amount: int, currency: str, rate: int) -> int:
    """The whole promo credits that an amount in minor units buys, where one is worth `rate` / 100 major units."""
    return int(amount * 100 // (rate * 10 ** (money.exponent(currency) or 0)))


def _balances(account: Account) -> set[tuple[int, str]]:
    """(amount, currency) of each credit balance that the customer's rows state and that Stripe will not apply."""
    return {
        (sub.customer.credit, sub.customer.credit_currency)
        for sub in account.subscriptions
        if sub.customer.credit > 0 and sub.status not in OVER and not balance_stays_at_stripe(sub)
    }


def _could_spend(sub: Subscription, currency: str) -> bool:
    priced = any(item.price.amount != 0 for item in sub.items)
    same_currency = not (currency and sub.items and sub.items[0].price.currency not in ("", currency))
    return sub.status not in OVER and (priced or not sub.items) and same_currency


def _first_to_spend(account: Account, currency: str) -> Subscription | None:
    """The source spends the customer's credit on whichever subscription in that currency renews first."""
    able = [
        (sub.ends_at_period_end and not sub.stopped_by_us, sub.period_end, sub.position, sub)
        for sub in account.subscriptions
        if sub.period_end and sub.items and _could_spend(sub, currency)
    ]
    return min(able)[-1] if able else None


def credit_to_carry(builder: DecisionBuilder, account: Account, state: CustomerState, catalogue: Catalogue) -> int:
    """The amount that this subscription carries as promo credit: the customer's whole balance, or 0."""
    sub, prior, balances = builder.subscription, builder.prior, _balances(account)
    if not balances or balance_stays_at_stripe(sub):
        return 0
    if len(balances) > 1:
        shown = " and ".join(money.show(*balance) for balance in sorted(balances))
        builder.hold(Code.CREDIT_DIFFERS, f"the customer's rows give balances of {shown}: give the total on each")
        return 0
    credit, currency = balances.pop()
    spender = _first_to_spend(account, currency)
    if spender is None:
        builder.warn(
            Code.LEFT_BEHIND, f"the customer's credit of {money.show(credit, currency)} is in another currency"
        )
    if prior and prior.stage != Stage.UNDONE and not prior.source_changed:
        return credit if prior.written.spec.terms.credits else 0
    if (carried := sum(state.credit_moves)) and not builder.in_unibee:
        currency = currency or (sub.items[0].price.currency if sub.items else "")
        _check_same_balance(builder, credit, currency, carried, catalogue)
        return 0
    return credit if spender is sub else 0


def _check_same_balance(
    builder: DecisionBuilder, credit: int, currency: str, carried: int, catalogue: Catalogue
) -> None:
    """The source goes on showing a balance that an earlier run carried. Any other amount is a second balance."""
    setup = catalogue.credit.get(currency)
    if not (setup and setup.rate and 0 <= carried - credits_worth(credit, currency, setup.rate) <= MOST_EXTRA_CREDITS):
        builder.hold(
            Code.CREDIT_DIFFERS,
            f"an earlier run carried another balance for this customer, so it is unclear how much of "
            f"{money.show(credit, currency)} is new: add that in UniBee, and clear it at the source",
        )


def check_shared_credit(builders: list[DecisionBuilder], account: Account) -> None:
    """Holds a customer's subscriptions if their promo credit would be spent twice, or on other bills."""
    for credit, currency in _balances(account):
        sharing = [builder for builder in builders if _could_spend(builder.subscription, currency)]
        renewing = [(each, each.spec) for each in sharing if each.is_moving and each.spec and not each.spec.terms.ends]
        _check_order(renewing, credit)
        _check_all_move(sharing)


def _check_all_move(sharing: list[DecisionBuilder]) -> None:
    """The balance stays at the source too, where a subscription that is held would spend it again."""
    staying = [each for each in sharing if each.reasons and not each.in_unibee and not each.subscription.will_not_renew]
    for_good = [each for each in staying if any(reason.code not in PASSING for reason in each.reasons)]
    for builder in sharing:
        blocker = next((each for each in for_good or staying if each is not builder), None)
        if blocker and not builder.in_unibee and (not builder.reasons or (for_good and builder not in for_good)):
            message = f"the customer's credit could also be spent by {blocker.subscription.id}, which is held"
            builder.hold(Code.CREDIT_DIFFERS, message)


def _check_order(renewing: list[tuple[DecisionBuilder, ImportSpec]], credit: int) -> None:
    """UniBee gives credit to the first invoice that it issues, so only credit that this one uses up is safe."""
    spender, spec = next(((builder, spec) for builder, spec in renewing if spec.terms.credits), (None, None))
    if spender is None or spec is None:
        return
    terms = spec.terms
    others = [
        (each, other) for each, other in renewing if each is not spender and other.terms.currency == terms.currency
    ]
    if any(credit > terms.recurring or _invoiced(other) <= _invoiced(spec) for _, other in others):
        for builder in (spender, *(builder for builder, _ in others)):
            shown = money.show(credit, terms.currency)
            builder.hold(Code.CREDIT_DIFFERS, f"UniBee would spread {shown} of credit otherwise over the subscriptions")


def _invoiced(spec: ImportSpec) -> float:
    return (spec.renews_at - dates.INVOICE_LEAD[spec.terms.plan_unit or "month"]).timestamp()
