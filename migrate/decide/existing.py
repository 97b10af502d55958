"""Weighs a subscription against what UniBee already holds, and what the ledger says we put there."""

from datetime import datetime

from migrate.decide import dates
from migrate.decide.checks import card_of, gateway_of
from migrate.decide.draft import Draft
from migrate.decide.progress import Goal, has_gateway, mismatch, obstacle, remaining, too_late
from migrate.decide.recipe import Past, Recipe, Stage, Written
from migrate.decide.target import Catalogue, Presence, RemoteCustomer, RemoteSubscription
from migrate.decide.tax import percent
from migrate.identity import fold
from migrate.reasons import Code
from migrate.records import Account, Customer, Reason

_FILE_FAULTS = {Code.BAD_VALUE, Code.MISSING_VALUE, Code.MALFORMED_ROW, Code.CONFLICTING_ROWS, Code.INTERVAL_UNKNOWN}
_FILE_FAULTS |= {Code.NO_EMAIL, Code.BAD_EMAIL, Code.SHARED_EMAIL, Code.NO_COUNTRY, Code.NO_PRICE}


def stranger(source: Customer, customer: RemoteCustomer) -> Reason | None:
    """UniBee matches by external id, else by e-mail, and then overwrites the external id."""
    if source.id and customer.external_id and fold(source.id) != fold(customer.external_id):
        return Code.EMAIL_TAKEN.because(f"in UniBee {source.email} is customer {customer.external_id}, not {source.id}")
    return None


def check_same_person(draft: Draft, customer: RemoteCustomer) -> bool:
    source = draft.subscription.customer
    if reason := stranger(source, customer):
        draft.reasons.append(reason)
        return False
    if customer.frozen:
        draft.hold(Code.CUSTOMER_FROZEN, f"UniBee customer {customer.id} is suspended")
    if source.email and fold(source.email) != fold(customer.email):
        draft.warn(Code.KEPT_IN_UNIBEE, f"UniBee keeps its e-mail address {customer.email}")
    return True


def only_the_file_is_worse(draft: Draft, past: Past) -> bool:
    """The export again, after its row was imported from a corrected copy. A fault in a file is not a change."""
    sub, before = draft.subscription, past.written.recipe
    if past.stage != Stage.DONE or not draft.reasons or any(code not in _FILE_FAULTS for code, _ in draft.reasons):
        return False
    if draft.recipe:
        return draft.recipe.terms == before.terms and dates.same_minute(draft.recipe.renews_at, before.renews_at)
    same_period = sub.period_end is None or dates.same_minute(sub.period_end, before.renews_at)
    return same_period and (before.terms.ends or not sub.will_not_renew)


def check_past(draft: Draft, past: Past, account: Account, presence: Presence, now: datetime) -> None:
    remote = presence.find(draft.subscription.id)
    draft.earlier = _replaceable(past, remote)
    if past.stage == Stage.UNDONE or (past.stage == Stage.BEGUN and remote is None):
        return
    before = past.written.recipe
    if past.account != account.key:
        draft.hold(Code.CHANGED_AT_SOURCE, f"it was imported for customer {past.account}")
    elif remote is None:
        draft.hold(Code.CHANGED_IN_UNIBEE, "it was imported, and UniBee no longer shows it")
    elif past.source_changed and now >= before.deadline:
        renews = dates.show(before.renews_at)
        draft.hold(Code.CHANGED_AT_SOURCE, f"it changed, and UniBee has begun its renewal of {renews}: run reconcile")
    elif past.source_changed and (draft.reasons or draft.recipe is None):
        draft.hold(Code.CHANGED_AT_SOURCE, "it is live in UniBee, and this export differs from what was imported")
    elif draft.recipe and draft.recipe.terms.credits != before.terms.credits and past.source_changed:
        draft.hold(Code.CHANGED_AT_SOURCE, "the customer's credit balance has changed since the import")


def _replaceable(past: Past, remote: RemoteSubscription | None) -> Written | None:
    if past.stage == Stage.UNDONE:
        return past.written._replace(undone=True)
    last_run_wrote_nothing = past.earlier and remote and (not remote.live or mismatch(past.written.recipe, remote))
    if last_run_wrote_nothing or (past.earlier and not past.source_changed):
        return past.earlier
    return past.written


def check_presence(draft: Draft, recipe: Recipe, account: Account, presence: Presence, catalogue: Catalogue) -> None:
    sub, customer = draft.subscription, presence.customer
    assert customer is not None
    found = presence.under(sub.id)
    begun = bool(draft.past and draft.past.stage == Stage.BEGUN)
    if sum(remote.live for remote in found) > 1 and not begun:
        draft.hold(Code.DUPLICATE_IN_UNIBEE, f"UniBee has it as {' and '.join(r.id for r in found if r.live)}")
    goal = Goal(sub, recipe, draft.earlier)
    if (reason := obstacle(goal, found[0] if found else None)) and not _said(draft):
        draft.reasons.append(reason)
    if recipe.terms.credits and not begun:
        _check_credit(draft, recipe, presence)
    others = [remote for remote in presence.subscriptions if remote.live and remote not in found]
    ours = {fold(sibling.id) for sibling in account.subscriptions}
    strangers = [remote for remote in others if fold(remote.external_id) not in ours]
    for remote in others:
        if str(remote.product_id) == recipe.terms.product:
            name = remote.external_id or remote.id
            draft.hold(Code.SECOND_IN_PRODUCT, f"the customer also has {name} in that product")
    _check_card(draft, customer, bool(strangers), catalogue)
    if not _said(draft):
        _check_tax(draft, recipe, customer, others, catalogue)
    draft.steps = remaining(goal, presence, catalogue)
    if (reason := too_late(presence.find(sub.id), draft.steps)) and not _said(draft):
        draft.reasons.append(reason)


def note_change_at_source(draft: Draft) -> None:
    """For a held row: what the ledger holds of an unfinished one is then out of date, and `retry` must know."""
    past = draft.past
    begun = past and past.stage == Stage.BEGUN and past.source_changed and draft.in_unibee
    if begun and all(reason.code != Code.CHANGED_AT_SOURCE for reason in draft.reasons):
        draft.hold(Code.CHANGED_AT_SOURCE, "it changed after it was begun, so only a run with the export can finish it")


def _said(draft: Draft) -> bool:
    return any(reason.code in (Code.CHANGED_AT_SOURCE, Code.CHANGED_IN_UNIBEE) for reason in draft.reasons)


def _check_credit(draft: Draft, recipe: Recipe, presence: Presence) -> None:
    carried, currency = sum(presence.credit_moves), recipe.terms.currency
    if carried not in (0, recipe.terms.credits):
        draft.hold(Code.CHANGED_IN_UNIBEE, "a migration has carried another credit balance for this customer")
    elif not carried and currency in presence.other_credit:
        draft.hold(
            Code.CREDIT_DIFFERS,
            f"the customer already has {currency} promo credit in UniBee, and this would come on top: "
            "if it is the same credit, remove it there",
        )


def _check_card(draft: Draft, customer: RemoteCustomer, has_strangers: bool, catalogue: Catalogue) -> None:
    sub = draft.subscription
    card, ours = card_of(sub.payment), draft.earlier.card if draft.earlier else ""
    foreign_card = customer.card not in ("", card, ours)
    if customer.gateway_id and not has_gateway(sub, customer, catalogue) and (has_strangers or foreign_card):
        draft.hold(
            Code.CARD_CONFLICT, f"in UniBee the customer pays through another gateway than {gateway_of(sub.payment)}"
        )
    elif card and foreign_card:
        draft.hold(Code.CARD_CONFLICT, f"in UniBee the customer pays with {customer.card}, at the source with {card}")


def _check_tax(
    draft: Draft, recipe: Recipe, customer: RemoteCustomer, others: list[RemoteSubscription], catalogue: Catalogue
) -> None:
    """A rate or a VAT number is the customer's, so setting one changes the bills of their other subscriptions."""
    rate = recipe.terms.tax_rate
    sets_rate = catalogue.vat is None and not recipe.terms.ends and customer.tax_rate != rate
    rates = {remote.tax_rate for remote in others if not remote.ends} if sets_rate or recipe.send_vat_number else set()
    if sets_rate and customer.tax_rate:
        rates.add(customer.tax_rate)
    if rates - {rate}:
        theirs = percent(max(rates - {rate}))
        draft.hold(
            Code.TAX_CONFLICT, f"the customer's rate is {theirs} in UniBee, and this subscription has {percent(rate)}"
        )
