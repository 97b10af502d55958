"""The one decision: the steps that move a subscription, or every reason why not."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial

from migrate import money
from migrate.decide import checks, dates, discounts, existing, history, siblings
from migrate.decide.details import check_details
from migrate.decide.draft import Draft
from migrate.decide.plans import PlanBook, Variants
from migrate.decide.pricing import Deal, price_deal
from migrate.decide.recipe import (
    EARLY_INVOICE_MAIL,
    MAIL_BY_STEP,
    Choices,
    Decision,
    Outcome,
    Past,
    Recipe,
    Stage,
    Step,
    Terms,
)
from migrate.decide.target import NOBODY, Catalogue, Presence
from migrate.reasons import Code
from migrate.records import OVER, Account, Discount, Interval, Item, Reason, Status, Subscription, Unit

_NO_PASTS: Mapping[str, Past] = {}
_STEPS_THAT_LEAVE_THE_BILL_ALONE = {Step.IMPORT, Step.CARD, Step.DETAILS}


class Decider:
    """Pure: `decide` reads nothing and writes nothing, so a dry run and a live run cannot disagree."""

    def __init__(self, catalogue: Catalogue, choices: Choices, now: datetime, variants: Variants) -> None:
        self.catalogue, self.choices, self.now = catalogue, choices, now
        self._book = PlanBook(catalogue, variants)
        self._price = lru_cache(8192)(partial(price_deal, book=self._book, catalogue=catalogue, choices=choices))
        least = max(dates.LEAST_LEAD, catalogue.charges_ahead + timedelta(hours=1))
        self._usual_leads = {unit: max(least, lead) for unit, lead in dates.INVOICE_LEAD.items()}
        self._chosen_lead = None if choices.lead_hours is None else max(least, timedelta(hours=choices.lead_hours))

    def needs_presence(self, account: Account, pasts: Mapping[str, Past]) -> bool:
        """False where the decision would be the same whatever UniBee holds."""
        return not all(
            past.settled if (past := pasts.get(sub.id)) else sub.status in OVER and not self.choices.include_history
            for sub in account.subscriptions
        )

    def decide(
        self, account: Account, presence: Presence = NOBODY, pasts: Mapping[str, Past] = _NO_PASTS
    ) -> list[Decision]:
        """One decision for each of the account's subscriptions. `pasts` is by subscription id."""
        subs, present = account.subscriptions, presence.customer is not None
        if len(subs) == 1:
            return [self._verdict(self._draft(subs[0], account, presence, pasts.get(subs[0].id)), present)]
        drafts = [self._draft(sub, account, presence, pasts.get(sub.id)) for sub in subs]
        siblings.check_siblings(drafts, account)
        return [self._verdict(draft, present) for draft in drafts]

    def _draft(self, sub: Subscription, account: Account, presence: Presence, past: Past | None) -> Draft:
        draft = Draft(sub, past)
        if past and _stands(sub, past):
            draft.let_stand(past)
            return draft
        if sub.status in OVER:
            self._draft_ended(draft, account, presence)
            return draft
        if presence.customer and not existing.check_same_person(draft, presence.customer):
            presence = NOBODY
        remote = presence.find(sub.id)
        draft.in_unibee = bool(remote and remote.live)
        try:
            self._draft_live(draft, account, presence)
        except (ArithmeticError, ValueError):
            draft.hold(Code.BAD_VALUE, f"a date or an amount is out of all range ({checks.place(sub)})")
        if past and existing.only_the_file_is_worse(draft, past):
            draft.let_stand(past, Code.AS_IMPORTED.because(draft.reasons[0].message))
            return draft
        if past:
            existing.check_past(draft, past, account, presence, self.now)
        if draft.recipe and presence.customer:
            existing.check_presence(draft, draft.recipe, account, presence, self.catalogue)
        return draft

    def _draft_ended(self, draft: Draft, account: Account, presence: Presence) -> None:
        sub, past = draft.subscription, draft.past
        remote = presence.find(sub.id)
        if remote and remote.live:
            draft.in_unibee = True
            code = Code.CHANGED_AT_SOURCE if past else Code.CHANGED_IN_UNIBEE
            draft.hold(code, "it has ended at the source, and is live in UniBee")
        elif (
            self.choices.include_history
            and sub.status == Status.ENDED
            and (period := history.last_period(sub, self.now))
        ):
            draft.recipe = history.history_recipe(draft, period, self._book)
            draft.steps = () if remote else (Step.HISTORY,)
            checks.check_identity(sub, account, draft)
            checks.check_gateway(checks.gateway_of(sub.payment), self.catalogue, draft)
            if presence.customer:
                existing.check_same_person(draft, presence.customer)

    def _draft_live(self, draft: Draft, account: Account, presence: Presence) -> None:
        sub = draft.subscription
        if sub.problems and not (sub.items and sub.period_end):
            return  # an unreadable row would only add reasons that are not true of it
        country, gateway = self._country(draft, presence), checks.gateway_of(sub.payment)
        checks.check_status(sub, draft)
        checks.check_identity(sub, account, draft)
        checks.check_customer(sub, country, draft)
        checks.check_gateway(gateway, self.catalogue, draft)
        check_details(sub, self.choices.customer_details, draft)
        trial_end = sub.trial_end
        in_trial = sub.status == Status.TRIALING or bool(trial_end and trial_end > self.now)
        start, end = sub.period_start, trial_end if in_trial and trial_end else sub.period_end
        if start is None or end is None:
            if not draft.reasons:
                draft.hold(Code.MISSING_VALUE, f"its current period has no start or no end ({checks.place(sub)})")
            return
        checks.check_period(sub, start, end, self.now, draft)
        if sub.problems or end <= start:
            return
        ends = sub.ends_at_period_end or bool(sub.ends_at and dates.same_minute(sub.ends_at, end))
        ends = ends and not sub.stopped_by_us
        if not ends:
            checks.check_way_to_pay(sub.payment, gateway, self.catalogue, draft)
        anchor = self._anchor(draft, start, end, in_trial)
        vat_rate, send_vat_number = self._vat(draft, country, gateway, presence)
        terms = self._terms(draft, self._deal(draft, account, presence, end, anchor, vat_rate, ends))
        if terms:
            lead = self._lead(terms, end - start)
            draft.recipe = Recipe(
                terms, start, end, anchor, country, lead, send_vat_number, self.choices.customer_details
            )
            draft.steps = terms.steps
            if self.now < end <= self.now + lead and not draft.in_unibee:
                draft.reasons.append(renews_soon(draft.recipe))

    def _country(self, draft: Draft, presence: Presence) -> str:
        """An import overwrites the customer's country, and with it the tax on all their subscriptions."""
        source, kept = (
            draft.subscription.customer.country,
            presence.customer.country.upper() if presence.customer else "",
        )
        if not kept or kept == source or (source and draft.past and draft.past.written.recipe.country == kept):
            return source
        if source:
            draft.warn(Code.KEPT_IN_UNIBEE, f"UniBee keeps its country {kept}; the source has {source}")
        return kept

    def _anchor(self, draft: Draft, start: datetime, end: datetime, in_trial: bool) -> datetime:
        sub = draft.subscription
        now_billed = self._interval(sub.items)
        interval = self._interval(sub.scheduled.items) if sub.scheduled else now_billed
        try:
            fresh = interval != now_billed or (in_trial and (sub.anchor is None or sub.anchor <= start))
            return dates.anchor_for(sub, start, end, interval, fresh)
        except dates.UnclearAnchor as doubt:
            if not sub.ends_at_period_end:
                draft.hold(Code.ANCHOR_UNCLEAR, f"{doubt} ({checks.place(sub)})")
            return start

    def _interval(self, items: tuple[Item, ...]) -> Interval | None:
        return (items[0].price.interval or self._book.completed(items[0].price).interval) if items else None

    def _vat(self, draft: Draft, country: str, gateway: str, presence: Presence) -> tuple[int | None, bool]:
        """The rate that a VAT gateway will impose, and whether to send the customer's VAT number."""
        vat, sub = self.catalogue.vat, draft.subscription
        number = sub.customer.vat_number
        if vat is None:
            if number:
                draft.warn(Code.LEFT_BEHIND, f"without a VAT gateway UniBee refuses the VAT number {number}")
            return None, False
        if presence.customer and "vATNumber" in presence.customer.details:
            return vat.rate(country, gateway, True), False
        if number and sub.tax and sub.tax.percent and not vat.rate(country, gateway, True):
            draft.warn(
                Code.LEFT_BEHIND, f"with the VAT number {number} UniBee would charge no tax, and the source does"
            )
            number = ""
        if number:
            checks.check_vat_number(sub, country, draft)
        return vat.rate(country, gateway, bool(number)), bool(number)

    def _deal(
        self,
        draft: Draft,
        account: Account,
        presence: Presence,
        end: datetime,
        anchor: datetime,
        vat_rate: int | None,
        ends: bool,
    ) -> Deal:
        sub = draft.subscription
        coupons = self._counted_discounts(sub, end, anchor) if sub.discounts else ()
        credit = self._credit(draft, account, presence) if sub.customer.credit > 0 else 0
        next_items = sub.scheduled.items if sub.scheduled else ()
        return Deal(sub.items, sub.tax, vat_rate, coupons, next_items, ends, credit, sub.stated_total)

    def _counted_discounts(self, sub: Subscription, end: datetime, anchor: datetime) -> tuple[Discount, ...]:
        interval = self._interval(sub.scheduled.items if sub.scheduled else sub.items)
        return tuple(discounts.counted(coupon, end, anchor.day, interval) for coupon in sub.discounts)

    def _credit(self, draft: Draft, account: Account, presence: Presence) -> int:
        customer = draft.subscription.customer
        carrier = siblings.credit_carrier(account)
        if carrier is None:
            shown = money.show(customer.credit, customer.credit_currency)
            draft.warn(Code.LEFT_BEHIND, f"the customer's credit of {shown} is in another currency")
        if draft.past and draft.past.stage != Stage.UNDONE and not draft.past.source_changed:
            return customer.credit if draft.past.written.recipe.terms.credits else 0
        carried_with_another = sum(presence.credit_moves) and not draft.in_unibee
        return customer.credit if carrier is draft.subscription and not carried_with_another else 0

    def _terms(self, draft: Draft, deal: Deal) -> Terms | None:
        terms, reasons, warnings, needs = self._price(deal)
        draft.reasons += reasons
        draft.warnings += warnings
        draft.needs += needs
        return terms

    def _lead(self, terms: Terms, period: timedelta) -> timedelta:
        """A shorter lead than UniBee's own is for rows whose first invoice is right even if it is issued at once."""
        usual = self._usual_leads[terms.plan_unit or _unit_of(period)]
        if self._chosen_lead is None:
            return usual
        return (
            self._chosen_lead if set(terms.steps) <= _STEPS_THAT_LEAVE_THE_BILL_ALONE else max(usual, self._chosen_lead)
        )

    def _mails(self, draft: Draft, recipe: Recipe) -> tuple[str, ...]:
        mails = _mails_of(draft.steps)
        if self._chosen_lead and not draft.in_unibee and Step.IMPORT in draft.steps:
            unit = recipe.terms.plan_unit or _unit_of(recipe.renews_at - recipe.period_start)
            if recipe.renews_at - dates.INVOICE_LEAD[unit] <= self.now < recipe.deadline:
                return (*mails, EARLY_INVOICE_MAIL)
        return mails

    def _verdict(self, draft: Draft, present: bool) -> Decision:
        sub, past, recipe = draft.subscription, draft.past, draft.recipe
        if draft.stands:
            return Decision(sub, Outcome.UNCHANGED, (), tuple(draft.warnings), recipe)
        if sub.status in OVER and recipe is None and not draft.in_unibee:
            return Decision(sub, Outcome.SKIPPED, (_why_skipped(sub, self.choices),))
        mails = self._mails(draft, recipe) if recipe else ()
        if mails and not self.choices.allow_customer_email:
            draft.hold(Code.NEEDS_EMAIL_CONSENT, f"carrying it makes UniBee send a {' and a '.join(mails)} e-mail")
        begun = past is not None and past.stage == Stage.BEGUN
        if draft.reasons:
            existing.note_change_at_source(draft)
            outcome = Outcome.UNFINISHED if begun and draft.in_unibee else Outcome.HELD
        else:
            outcome = Outcome.READY if draft.steps or begun else Outcome.UNCHANGED
        reasons, warnings, needs = tuple(draft.reasons), tuple(draft.warnings), tuple(draft.needs)
        return Decision(sub, outcome, reasons, warnings, recipe, draft.steps, mails, needs, draft.earlier, present)


def renews_soon(recipe: Recipe) -> Reason:
    hours = recipe.lead // timedelta(hours=1)
    ahead = f"{hours // 24} days" if hours > 24 and not hours % 24 else f"{hours} hours"
    renews = dates.show(recipe.renews_at)
    return Code.RENEWS_SOON.because(f"it renews within {ahead}, so both would bill it: export again after {renews}")


@cache
def _mails_of(steps: tuple[Step, ...]) -> tuple[str, ...]:
    return tuple(MAIL_BY_STEP[step] for step in steps if step in MAIL_BY_STEP)


def _stands(sub: Subscription, past: Past) -> bool:
    ended_as_planned = past.stage == Stage.DONE and sub.status in OVER and past.written.recipe.terms.ends
    return past.settled or ended_as_planned


def _why_skipped(sub: Subscription, choices: Choices) -> Reason:
    ended = Code.NO_HISTORY if choices.include_history else Code.ENDED
    code = ended if sub.status == Status.ENDED else Code.NEVER_BEGAN
    return code.because(f"its status is {sub.source_status or sub.status}")


def _unit_of(period: timedelta) -> Unit:
    """Where the plan is not known, the unit with the longest lead that the period allows."""
    return "year" if period.days > 360 else "month" if period.days > 27 else "week" if period.days > 6 else "day"
