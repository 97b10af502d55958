"""Checks a subscription against what UniBee already holds for its customer."""

from migrate.model import dates
from migrate.model.decisions import Stage
from migrate.model.identity import fold
from migrate.model.import_spec import ImportSpec
from migrate.model.money import percent
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, Customer, Reason, Subscription, card_of, charged_at_stripe, gateway_of
from migrate.model.unibee_state import Catalogue, CustomerState, RemoteCustomer, RemoteSubscription
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.repairs import rates_left_behind
from migrate.precheck.step_checks import obstacle, too_late
from migrate.steps import ImportGoal, StepContext, remaining
from migrate.steps.card import has_gateway


def email_conflict(source: Customer, customer: RemoteCustomer) -> Reason | None:
    """UniBee matches by external id, else by e-mail, and then overwrites the external id."""
    if source.id and customer.external_id and fold(source.id) != fold(customer.external_id):
        return Code.EMAIL_TAKEN.because(f"in UniBee {source.email} is customer {customer.external_id}, not {source.id}")
    return None


def check_same_person(builder: DecisionBuilder, customer: RemoteCustomer) -> bool:
    source = builder.subscription.customer
    if reason := email_conflict(source, customer):
        builder.reasons.append(reason)
        return False
    if customer.frozen:
        builder.hold(Code.CUSTOMER_FROZEN, f"UniBee customer {customer.id} is suspended")
    if source.email and fold(source.email) != fold(customer.email):
        builder.warn(Code.KEPT_IN_UNIBEE, f"UniBee keeps its e-mail address {customer.email}")
    return True


def check_customer_state(
    builder: DecisionBuilder, spec: ImportSpec, account: Account, customer_state: CustomerState, catalogue: Catalogue
) -> None:
    sub, customer = builder.subscription, customer_state.customer
    assert customer is not None
    found = customer_state.under(sub.id)
    begun = bool(builder.prior and builder.prior.stage == Stage.BEGUN)
    if sum(remote.live for remote in found) > 1 and not begun:
        builder.hold(Code.DUPLICATE_IN_UNIBEE, f"UniBee has it as {' and '.join(r.id for r in found if r.live)}")
    goal = ImportGoal(sub, spec, builder.earlier)
    if (reason := obstacle(goal, found[0] if found else None)) and not _is_held_as_changed(builder):
        builder.reasons.append(reason)
    if spec.terms.credits and not begun:
        _check_credit(builder, spec, customer_state)
    others = [remote for remote in customer_state.subscriptions if remote.live and remote not in found]
    ours = {fold(sibling.id) for sibling in account.subscriptions}
    unlisted = [remote for remote in others if fold(remote.external_id) not in ours]
    for remote in others:
        if str(remote.product_id) == spec.terms.product:
            builder.reasons.append(_why_taken(sub, spec, remote, account))
    renewing = {fold(remote.external_id) for remote in others if not remote.ends}
    only_here = [each for each in account.subscriptions if each.status in OVER and fold(each.id) in renewing]
    _check_card(builder, customer, bool(unlisted or only_here), catalogue)
    if builder.earlier:  # otherwise any card that the customer has in UniBee counts as another's
        _check_siblings_card(builder, customer, only_here)
    # A card stays with the customer in UniBee after the import that brought it has ended or been taken back.
    if customer.card and (moved := next((each for each in customer_state.subscriptions if each.external_id), None)):
        check_borrowed_card(builder, moved.external_id if moved.live else f"the earlier import of {moved.external_id}")
    if builder.tax_is_known and not _is_held_as_changed(builder):
        _check_tax(builder, spec, customer, others, catalogue, customer.tax_rate in rates_left_behind(customer_state))
    builder.steps = remaining(StepContext(goal, customer_state, catalogue))
    if (reason := too_late(customer_state.find(sub.id), builder.steps)) and not _is_held_as_changed(builder):
        builder.reasons.append(reason)


def _why_taken(sub: Subscription, spec: ImportSpec, other: RemoteSubscription, account: Account) -> Reason:
    """A copy of the product would bill twice if the other subscription is this one, or replaces it."""
    if not other.external_id:
        return Code.PRODUCT_TAKEN.because(f"the customer has {other.id} in that product, which was not imported")
    listed = next((each for each in account.subscriptions if fold(each.id) == fold(other.external_id)), None)
    if listed and not other.ends and _began_after_handover(sub, listed):
        return Code.PRODUCT_TAKEN.because(
            f"it began after {listed.id} had ended at the source, and UniBee bills that one: the customer pays for both"
        )
    if not listed and other.lines == spec.terms.lines and dates.same_minute(other.period_end, spec.renews_at):
        return Code.PRODUCT_TAKEN.because(f"the customer has {other.external_id}, with the same plan and renewal")
    return Code.SECOND_IN_PRODUCT.because(f"the customer also has {other.external_id} in that product")


def _began_after_handover(sub: Subscription, other: Subscription) -> bool:
    """A customer who sees their subscription ended at the source may subscribe there again."""
    began = sub.started_at or sub.created_at
    return bool(other.stopped_by_us and other.status in OVER and other.ends_at and began and began >= other.ends_at)


def _is_held_as_changed(builder: DecisionBuilder) -> bool:
    return any(reason.code in (Code.CHANGED_AT_SOURCE, Code.CHANGED_IN_UNIBEE) for reason in builder.reasons)


def _check_credit(builder: DecisionBuilder, spec: ImportSpec, customer_state: CustomerState) -> None:
    carried, currency = sum(customer_state.credit_moves), spec.terms.currency
    if carried not in (0, spec.terms.credits):
        builder.hold(Code.CHANGED_IN_UNIBEE, "a migration has carried another credit balance for this customer")
    elif not carried and currency in customer_state.other_credit:
        builder.hold(
            Code.CREDIT_DIFFERS,
            f"the customer already has {currency} promo credit in UniBee, and this would come on top: "
            "if it is the same credit, remove it there",
        )


def _check_card(builder: DecisionBuilder, customer: RemoteCustomer, has_unlisted: bool, catalogue: Catalogue) -> None:
    sub = builder.subscription
    card, ours = card_of(sub.payment), builder.earlier.card if builder.earlier else ""
    foreign_card = customer.card not in ("", card, ours)
    if customer.gateway_id and not has_gateway(sub, customer, catalogue) and (has_unlisted or foreign_card):
        builder.hold(
            Code.CARD_CONFLICT, f"in UniBee the customer pays through another gateway than {gateway_of(sub.payment)}"
        )
    elif card and foreign_card:
        builder.hold(Code.CARD_CONFLICT, f"in UniBee the customer pays with {customer.card}, at the source with {card}")


def check_borrowed_card(builder: DecisionBuilder, owner_id: str) -> None:
    """Without a card of its own, a subscription would be charged to one that the customer gave for `owner_id`."""
    payment, spec = builder.subscription.payment, builder.spec
    cardless = charged_at_stripe(payment) and not (payment.stripe_method or payment.bank_debit)
    if cardless and spec and spec.terms.totals and not (spec.terms.free or builder.in_unibee):
        builder.hold(Code.CARD_CONFLICT, f"it has no card, and UniBee would charge that of {owner_id}")


def _check_siblings_card(builder: DecisionBuilder, customer: RemoteCustomer, siblings: list[Subscription]) -> None:
    """A new card would also be charged for the `siblings`, which have ended at the source and renew in UniBee."""
    card = card_of(builder.subscription.payment)
    for sibling in siblings:
        if card not in ("", customer.card) and sibling.payment.last_method == customer.card != "":
            builder.hold(Code.CARD_CONFLICT, f"in UniBee the customer pays for {sibling.id} with {customer.card}")


def _check_tax(
    builder: DecisionBuilder,
    spec: ImportSpec,
    customer: RemoteCustomer,
    others: list[RemoteSubscription],
    catalogue: Catalogue,
    rate_is_ours: bool,
) -> None:
    """A rate or a VAT number is the customer's, so setting one changes the bills of their other subscriptions."""
    rate = spec.terms.tax_rate
    sets_rate = catalogue.vat is None and not spec.terms.ends and customer.tax_rate != rate
    rates = {remote.tax_rate for remote in others if not remote.ends} if sets_rate or spec.send_vat_number else set()
    if sets_rate and customer.tax_rate and (others or not rate_is_ours):
        rates.add(customer.tax_rate)
    if rates - {rate}:
        theirs = percent(max(rates - {rate}))
        builder.hold(
            Code.TAX_CONFLICT, f"the customer's rate is {theirs} in UniBee, and this subscription has {percent(rate)}"
        )
