"""Decides each subscription of a customer: the steps that import it, or every reason why it is held."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from functools import cache, lru_cache, partial

from migrate.model import dates
from migrate.model.decisions import Choices, Decision, Outcome, PriorImport, Stage
from migrate.model.import_spec import EARLY_INVOICE_MAIL, BillingTerms, ImportSpec, Step
from migrate.model.reasons import Code
from migrate.model.records import (
    OVER,
    Account,
    Reason,
    Status,
    Subscription,
    Unit,
    charged_at_stripe,
    gateway_of,
    place,
)
from migrate.model.unibee_state import NOT_IN_UNIBEE, Catalogue, CustomerState, Edition
from migrate.precheck import (
    discount_codes,
    history,
    prior_import_checks,
    product_copies,
    promo_credit,
    repairs,
    row_checks,
    sibling_checks,
    stripe_customer,
    unibee_checks,
)
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.imported_period import ImportedPeriod, period_of
from migrate.precheck.plan_matching import PlanMatcher, Variants
from migrate.precheck.pricing import PricingInput, price_terms
from migrate.precheck.product_filter import why_left_out
from migrate.precheck.source_changes import is_table_row
from migrate.precheck.source_invoice import check_source_invoice, priced_as_previewed, settled_tax
from migrate.precheck.source_terms import check_source_terms
from migrate.steps import HANDLERS

_NO_REPAIRS = frozenset[Step]()
_NO_PRIORS: Mapping[str, PriorImport] = {}


class Decider:
    """Pure: `decide` reads nothing and writes nothing, so a dry run and a live run cannot disagree."""

    def __init__(self, catalogue: Catalogue, choices: Choices, now: datetime, variants: Variants) -> None:
        self.catalogue, self.choices, self.now = catalogue, choices, now
        self._chooses_products = bool(choices.products or choices.excluded_products)
        self._matcher = PlanMatcher(catalogue, variants)
        self._price = lru_cache(8192)(partial(price_terms, matcher=self._matcher, catalogue=catalogue, choices=choices))
        least = max(dates.LEAST_LEAD, catalogue.charges_ahead + timedelta(hours=1))
        self._usual_leads = {unit: max(least, lead) for unit, lead in dates.INVOICE_LEAD.items()}
        self._chosen_lead = None if choices.lead_hours is None else max(least, timedelta(hours=choices.lead_hours))

    def needs_customer_state(self, account: Account, priors: Mapping[str, PriorImport]) -> bool:
        """False where the decision would be the same whatever UniBee holds."""
        return not all(
            self.lets_stand(sub, prior) if (prior := priors.get(sub.id)) else self._is_long_over(sub)
            for sub in account.subscriptions
        )

    def _is_long_over(self, sub: Subscription) -> bool:
        """One that was cancelled in mid-period, or stopped for the cutover, may be in UniBee under a lost ledger."""
        cut_short = sub.status == Status.ENDED and sub.period_end and sub.period_end > self.now
        handed_over = sub.stopped_by_us or sub.cancelled_after_stop or self.choices.expect_stopped
        return sub.status in OVER and not (cut_short or handed_over) and not self.choices.include_history

    def decide(
        self,
        account: Account,
        customer_state: CustomerState = NOT_IN_UNIBEE,
        priors: Mapping[str, PriorImport] = _NO_PRIORS,
    ) -> list[Decision]:
        """One decision for each of the account's subscriptions. `priors` is by subscription id."""
        subs, present = account.subscriptions, customer_state.customer is not None
        copies = self.choices.accept_product_copy and (len(subs) > 1 or customer_state.subscriptions)
        if len(subs) == 1 and not (subs[0].customer.credit or copies):
            return [self._verdict(self._build(subs[0], account, customer_state, priors.get(subs[0].id)), present)]
        builders = [self._build(sub, account, customer_state, priors.get(sub.id)) for sub in subs]
        if copies:
            product_copies.spread_over_copies(
                builders,
                customer_state,
                lambda old, copy: self._build(old.subscription, account, customer_state, old.prior, copy),
            )
        sibling_checks.check_siblings(builders, account)
        if any(sub.customer.credit for sub in subs):
            stripe_customer.apply_balance(builders)
        return [self._verdict(builder, present) for builder in builders]

    def _build(
        self,
        sub: Subscription,
        account: Account,
        customer_state: CustomerState,
        prior: PriorImport | None,
        copy: int = 1,
    ) -> DecisionBuilder:
        """A row of another product is built all the same, so that its siblings see it as one that stays behind."""
        builder = self._build_any(sub, account, customer_state, prior, copy)
        if self._chooses_products and not builder.in_unibee and (why := why_left_out(sub, self.choices)):
            builder.hold(Code.OTHER_PRODUCT, why)
        if builder.spec and builder.steps and (mails := self._mails(builder, builder.spec)):
            builder.mails = mails
            if not self.choices.allow_customer_email:
                builder.hold(
                    Code.NEEDS_EMAIL_CONSENT, f"carrying it makes UniBee send a {' and a '.join(mails)} e-mail"
                )
        return builder

    def _build_any(
        self, sub: Subscription, account: Account, customer_state: CustomerState, prior: PriorImport | None, copy: int
    ) -> DecisionBuilder:
        builder = DecisionBuilder(sub, prior, copy)
        if prior or self.choices.expect_stopped:
            sub = prior_import_checks.note_stop(builder, customer_state, self.choices)
        if prior and self.lets_stand(sub, prior):
            builder.let_stand(prior)
            return builder
        if sub.status in OVER:
            self._build_ended(builder, account, customer_state)
            return builder
        if customer_state.customer and not unibee_checks.check_same_person(builder, customer_state.customer):
            customer_state = NOT_IN_UNIBEE
        builder.remote = remote = customer_state.find(sub.id)
        builder.in_unibee = bool(remote and remote.live)
        if remote and (remote.live or self.choices.accept_product_copy):
            builder.copy = max(copy, product_copies.copy_of(remote, self.catalogue))
        try:
            self._build_live(builder, account, customer_state)
        except (ArithmeticError, ValueError):
            builder.hold(Code.BAD_VALUE, f"a date or an amount is out of all range ({place(sub)})")
        if prior:
            prior_import_checks.check_prior(builder, prior, account, customer_state, self.choices, self.now)
        if builder.spec and customer_state.customer:
            unibee_checks.check_customer_state(builder, builder.spec, account, customer_state, self.catalogue)
        return builder

    def lets_stand(self, sub: Subscription, prior: PriorImport) -> bool:
        """Whether an earlier import stays as it is, without being decided again."""
        spec = prior.written.spec
        return prior.settled and not (self.now < spec.deadline and repairs.needs_recheck(sub, spec, self.catalogue))

    def _build_ended(self, builder: DecisionBuilder, account: Account, customer_state: CustomerState) -> None:
        sub = builder.subscription
        remote = customer_state.find(sub.id)
        if remote and remote.live:
            prior_import_checks.check_ended_at_source(builder, remote)
        elif (
            self.choices.include_history
            and sub.status == Status.ENDED
            and (period := history.last_period(sub, self.now))
        ):
            builder.spec = history.history_spec(builder, period, self._matcher)
            builder.steps = () if remote else (Step.HISTORY,)
            row_checks.check_identity(sub, account, builder)
            row_checks.check_gateway(gateway_of(sub.payment), self.catalogue, builder)
            if customer_state.customer:
                unibee_checks.check_same_person(builder, customer_state.customer)

    def _build_live(self, builder: DecisionBuilder, account: Account, customer_state: CustomerState) -> None:
        sub = builder.subscription
        if sub.problems and not (sub.items and sub.period_end):
            return  # an unreadable row would only add reasons that are not true of it
        country, gateway = self._country(builder, customer_state), gateway_of(sub.payment)
        row_checks.check_status(sub, builder)
        row_checks.check_identity(sub, account, builder)
        row_checks.check_customer(sub, country, builder)
        row_checks.check_gateway(gateway, self.catalogue, builder)
        row_checks.check_details(sub, self.choices.customer_details, builder)
        if (period := period_of(builder, self._matcher, self.choices, self.now)) is None:
            return
        start, end, anchor, in_trial, ends, sub = period
        if not ends:
            check_source_terms(sub, end, self.now, self.choices, builder)
        auto_charge = ends or row_checks.check_way_to_pay(sub.payment, gateway, self.catalogue, self.choices, builder)
        vat_rate, send_vat_number = self._vat(builder, country, gateway, customer_state)
        terms = self._terms(builder, self._pricing_input(builder, account, customer_state, period, vat_rate))
        if terms is None:
            return
        lead = self._lead(terms, end - start)
        builder.spec = ImportSpec(
            terms, start, end, anchor, country, lead, send_vat_number, self.choices.customer_details, auto_charge
        )
        if not auto_charge and terms.free:
            builder.warnings = [warning for warning in builder.warnings if warning.code != Code.NO_CARD]
        elif not (auto_charge or in_trial) and charged_at_stripe(sub.payment) and is_table_row(sub):
            builder.spec = builder.spec._replace(may_be_debit=True)
        builder.steps = terms.steps
        if sub.source_invoice:
            check_source_invoice(sub, sub.source_invoice, builder.spec, builder)
        if self.now < end <= self.now + lead and not builder.in_unibee:
            builder.reasons.append(renews_soon(builder.spec))

    def _country(self, builder: DecisionBuilder, customer_state: CustomerState) -> str:
        """An import overwrites the customer's country, and with it the tax on all their subscriptions."""
        source, kept = (
            builder.subscription.customer.country,
            customer_state.customer.country.upper() if customer_state.customer else "",
        )
        if not kept or kept == source or (source and builder.prior and builder.prior.written.spec.country == kept):
            return source
        if source:
            builder.warn(Code.KEPT_IN_UNIBEE, f"UniBee keeps its country {kept}; the source has {source}")
        return kept

    def _vat(
        self, builder: DecisionBuilder, country: str, gateway: str, customer_state: CustomerState
    ) -> tuple[int | None, bool]:
        """The rate that a VAT gateway will impose, and whether to send the customer's VAT number."""
        vat, sub = self.catalogue.vat, builder.subscription
        number = sub.customer.vat_number
        if vat is None:
            if number:
                builder.warn(Code.LEFT_BEHIND, f"without a VAT gateway UniBee refuses the VAT number {number}")
            return None, False
        if customer_state.customer and "vATNumber" in customer_state.customer.details:
            return vat.rate(country, gateway, True), False
        if number and sub.tax and sub.tax.percent and not vat.rate(country, gateway, True):
            builder.warn(
                Code.LEFT_BEHIND, f"with the VAT number {number} UniBee would charge no tax, and the source does"
            )
            number = ""
        if number:
            row_checks.check_vat_number(sub, country, builder)
        return vat.rate(country, gateway, bool(number)), bool(number)

    def _pricing_input(
        self,
        builder: DecisionBuilder,
        account: Account,
        customer_state: CustomerState,
        period: ImportedPeriod,
        vat_rate: int | None,
    ) -> PricingInput:
        _, end, anchor, _, ends, sub = period
        customer, items, next_items = sub.customer, sub.items, sub.scheduled.items if sub.scheduled else ()
        tax = settled_tax(sub, vat_rate is not None, self.choices, builder) if sub.source_invoice else sub.tax
        discounts, coupon, credit, at_once, by_line = sub.discounts, None, 0, False, False
        if discounts or customer.coupon:
            interval = self._matcher.interval_of(next_items or items)
            count = partial(discount_codes.counted, first=end, anchor_day=anchor.day, interval=interval)
            discounts = tuple(map(count, discounts))
            if customer.coupon and not ends:
                coupon = stripe_customer.coupon_at_stripe(builder, account, count, self.catalogue.charges_ahead)
        if customer.credit > 0 or len(account.subscriptions) > 1:
            credit = promo_credit.credit_to_carry(builder, account, customer_state, self.catalogue)
        if len(items) > 1 or next_items:
            at_once, by_line = self._attaches_addons(sub, customer_state), charged_at_stripe(sub.payment)
        to_repair = repairs.repair_steps(sub, customer_state) if customer_state.customer else _NO_REPAIRS
        return PricingInput(
            items,
            tax,
            vat_rate,
            discounts,
            next_items,
            ends,
            credit,
            sub.stated_total,
            addons_at_once=at_once,
            charged_by_line=by_line,
            stripe_coupon=coupon,
            repairs=to_repair,
            product_copy=builder.copy,
        )

    def _attaches_addons(self, sub: Subscription, customer_state: CustomerState) -> bool:
        """Whether add-ons are attached at once. An import that has got as far as an update goes on as it began."""
        remote = customer_state.find(sub.id)
        if remote and remote.live and (remote.switched or remote.pending):
            return len(remote.lines) > 1
        # The cloud cannot be tried, so it is not trusted to attach them free of charge.
        free = self.catalogue.edition == Edition.SELF_HOSTED and self.catalogue.prorates_upgrades
        return free and self.choices.allow_customer_email

    def _terms(self, builder: DecisionBuilder, given: PricingInput) -> BillingTerms | None:
        preview = builder.subscription.source_invoice
        priced = priced_as_previewed(self._price, given, preview) if preview else self._price(given)
        terms, reasons, warnings, needs = priced
        builder.reasons += reasons
        builder.warnings += warnings
        builder.needs += needs
        return terms

    def _lead(self, terms: BillingTerms, period: timedelta) -> timedelta:
        """A shorter lead than UniBee's own is for rows whose first invoice is right even if it is issued at once."""
        usual = self._usual_leads[terms.plan_unit or _unit_of(period)]
        if self._chosen_lead is None:
            return usual
        plain = not (terms.ends or any(HANDLERS[step].changes_bill for step in terms.steps))
        return self._chosen_lead if plain else max(usual, self._chosen_lead)

    def _mails(self, builder: DecisionBuilder, spec: ImportSpec) -> tuple[str, ...]:
        mails = _mails_of(builder.steps)
        if self._chosen_lead and not builder.in_unibee and Step.IMPORT in builder.steps:
            unit = spec.terms.plan_unit or _unit_of(spec.renews_at - spec.period_start)
            if spec.renews_at - dates.INVOICE_LEAD[unit] <= self.now < spec.deadline:
                return (*mails, EARLY_INVOICE_MAIL)
        return mails

    def _verdict(self, builder: DecisionBuilder, present: bool) -> Decision:
        if builder.prior and not builder.stands:
            prior_import_checks.conclude(builder, builder.prior)
        sub, prior, spec, by_hand = builder.subscription, builder.prior, builder.spec, builder.stopped_by_hand
        if builder.stands:
            return Decision(sub, Outcome.UNCHANGED, (), tuple(builder.warnings), spec, stopped_by_hand=by_hand)
        if sub.status in OVER and spec is None and not builder.in_unibee:
            taken_over = tuple(reason for reason in builder.reasons if reason.code == Code.TAKEN_OVER)
            return Decision(sub, Outcome.SKIPPED, taken_over or (_why_skipped(sub, self.choices),))
        if self._chooses_products and (left_out := [r for r in builder.reasons if r.code == Code.OTHER_PRODUCT]):
            return Decision(sub, Outcome.SKIPPED, tuple(left_out))
        begun = prior is not None and prior.stage == Stage.BEGUN
        if builder.reasons:
            outcome = Outcome.UNFINISHED if begun and builder.in_unibee else Outcome.HELD
        else:
            outcome = Outcome.READY if builder.steps or begun else Outcome.UNCHANGED
        reasons, warnings, needs = tuple(builder.reasons), tuple(builder.warnings), tuple(builder.needs)
        steps, mails, earlier, in_unibee = builder.steps, builder.mails, builder.earlier, builder.in_unibee
        return Decision(
            sub,
            outcome,
            reasons,
            warnings,
            spec,
            steps,
            mails,
            needs,
            earlier,
            present,
            in_unibee,
            builder.remote,
            by_hand,
        )


def renews_soon(spec: ImportSpec) -> Reason:
    ahead, paid = dates.show_span(spec.lead), dates.show(spec.renews_at + dates.TIME_TO_COLLECT)
    return Code.RENEWS_SOON.because(f"it renews within {ahead}, so both would bill it; it can move after {paid}")


@cache
def _mails_of(steps: tuple[Step, ...]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(mail for step in steps if (mail := HANDLERS[step].mail)))


def _why_skipped(sub: Subscription, choices: Choices) -> Reason:
    ended = Code.NO_HISTORY if choices.include_history else Code.ENDED
    code = ended if sub.status == Status.ENDED else Code.NEVER_BEGAN
    return code.because(f"its status is {sub.source_status or sub.status}")


def _unit_of(period: timedelta) -> Unit:
    """Where the plan is not known, the unit with the longest lead that the period allows."""
    return "year" if period.days > 360 else "month" if period.days > 27 else "week" if period.days > 6 else "day"
