"""Works out the UniBee plans, tax rate, discount and credit that give the same charges as the source."""

from typing import NamedTuple

from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.import_spec import BillingTerms, PlanLine, PlanRef, Rebate, Step
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Reason, Tax
from migrate.model.requirements import PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue
from migrate.precheck import bill_arithmetic, discount_codes
from migrate.precheck.check_results import CheckResults
from migrate.precheck.credit_pricing import with_credit
from migrate.precheck.flat_prices import check_flat, flattened
from migrate.precheck.net_prices import nearest_net_amounts, rounded_up_net_amount
from migrate.precheck.plan_matching import PlanMatcher, variant_of
from migrate.precheck.product_copies import in_copy
from migrate.precheck.stacked_discounts import MergedDiscount, merged
from migrate.precheck.tax import settle_tax
from migrate.steps import HANDLERS, StepNeeds, needed_steps

_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}


class PricingInput(NamedTuple):
    """What decides a subscription's bills. It has no id or date, so equal subscriptions share one cached result."""

    items: tuple[Item, ...]
    tax: Tax | None
    vat_rate: int | None
    discounts: tuple[Discount, ...] = ()
    next_items: tuple[Item, ...] = ()
    ends: bool = False
    credit: int = 0
    stated_total: int | None = None
    addons_at_once: bool = False  # by the switch; otherwise they are scheduled for the first renewal
    charged_by_line: bool = False  # through Stripe, which is sent the invoice's lines and not its total
    stripe_coupon: Discount | None = None  # the customer's, which Stripe will take off UniBee's charges
    repairs: frozenset[Step] = frozenset()
    product_copy: int = 1  # see `product_copies`


class PricingResult(NamedTuple):
    terms: BillingTerms | None
    reasons: tuple[Reason, ...]
    warnings: tuple[Reason, ...]
    needs: tuple[Requirement, ...]


def main_first(items: tuple[Item, ...]) -> tuple[Item, ...]:
    """The main plan is the item that the mapping calls main, else the dearest that it does not call an add-on."""
    rank = {"main": 0, None: 1, "addon": 2}
    return tuple(sorted(items, key=lambda i: (rank[i.price.role], -(i.price.amount or 0) * i.quantity, i.price.id)))


def price_terms(given: PricingInput, matcher: PlanMatcher, catalogue: Catalogue, choices: Choices) -> PricingResult:
    findings = CheckResults()
    terms = _Pricing(given, matcher, catalogue, choices, findings).terms()
    return PricingResult(terms, tuple(findings.reasons), tuple(findings.warnings), tuple(findings.needs))


class _Pricing:
    def __init__(
        self, given: PricingInput, matcher: PlanMatcher, catalogue: Catalogue, choices: Choices, findings: CheckResults
    ) -> None:
        self.given, self.matcher, self.catalogue, self.choices, self.findings = (
            given,
            matcher,
            catalogue,
            choices,
            findings,
        )
        current = flattened(given.items, choices, findings)
        self.items = self._completed(current)
        self.billed, billed_at_source = self.items, given.items
        if given.next_items and not given.ends:
            self.billed = self._completed(flattened(given.next_items, choices, findings))
            billed_at_source = given.next_items
        self.currency = self.items[0].price.currency if self.items else ""
        self.free = bool(self.items) and all(item.price.amount == 0 for item in self.items)
        self.discount, self.net_lines = MergedDiscount(None) if given.ends else self._discount(billed_at_source)
        self.priced_by_unibee = any(item.price.amount is None for item in current)
        stated = given.stated_total is not None
        # A subscription that ends is never billed again, so no rate can be wrong for it.
        self.tax = settle_tax(
            given.tax, given.vat_rate, stated, catalogue, choices, CheckResults() if given.ends else findings
        )
        if self.priced_by_unibee:
            self.tax = self.tax._replace(inclusive=False)  # the price comes from UniBee, where it is always net
        self.rounding_hint = ""
        self.rate = int(self.tax.percent * 100)
        self.lines: tuple[int, ...] = ()  # the net amounts whose sum the card pays; one, unless it is charged by line

    def _completed(self, items: tuple[Item, ...]) -> tuple[Item, ...]:
        completed = main_first(tuple(Item(self.matcher.completed(item.price), item.quantity) for item in items))
        return tuple(in_copy(item, self.given.product_copy) for item in completed)

    def _discount(self, billed: tuple[Item, ...]) -> MergedDiscount:
        """The subscription's own discounts as one, or else the customer's coupon."""
        given, findings = self.given, self.findings
        discounts = discount_codes.coming(given.discounts, self.currency, findings)
        if given.stripe_coupon and not discounts:
            discounts = discount_codes.coming((given.stripe_coupon,), self.currency, findings)
        if self.free and discounts and not given.stripe_coupon:
            findings.warn(Code.LEFT_BEHIND, f"coupon {discounts[0].code} takes nothing off a free plan")
            return MergedDiscount(None)
        items = tuple(Item(self.matcher.completed(price), quantity) for price, quantity in billed)
        return merged(discounts, items, self.choices, findings) if items else MergedDiscount(None)

    def terms(self) -> BillingTerms | None:
        if not all([check_flat(self.items, self.findings), check_flat(self.billed, self.findings)]):
            return None
        if not self._check_free() or any(reason.code == Code.PRICE_FLATTENED for reason in self.findings.reasons):
            return None  # so that no plan is made for it, and it takes no product from the customer's others
        if not all(variant_of(item.price) for item in (*self.items, *self.billed)):
            return self._by_name_only()
        amounts = self._rounded_up_with_a_code() or self._unit_amounts(self.billed)
        current = amounts if self.billed is self.items else self._unit_amounts(self.items)
        main_need = self.matcher.need(self.items[0].price, current[0])
        main = PlanLine(self.matcher.resolve(main_need, self.findings), self.items[0].quantity)
        terms = BillingTerms(
            main=main,
            product=self.matcher.product_of(self.items[0].price, main.plan),
            currency=self.currency,
            interval=self.billed[0].price.interval,
            steps=(),
            import_total=bill_arithmetic.with_tax(current[0] * main.quantity, self.rate),
            totals=(),
            tax_rate=self.rate,
            plan_unit=main_need.interval.unit,
        )
        if self.given.ends:
            return self._with_steps(self._with_credit(terms), main_need)
        lines = tuple(amount * item.quantity for amount, item in zip(amounts, self.billed, strict=True))
        subtotal = sum(lines)
        self.lines = lines if self.given.charged_by_line else (subtotal,)
        terms = terms._replace(subtotal=subtotal, addons=self._addons(main_need, current))
        terms = terms._replace(pending=self._pending(terms, main_need, amounts))
        return self._with_steps(self._with_credit(self._with_discount(terms)), main_need)

    def _check_free(self) -> bool:
        """Whether a free plan, now or after the scheduled change, can move. UniBee issues no invoice for one."""
        if self.billed is not self.items and (self.free or self.billed[0].price.amount == 0):
            self.findings.hold(Code.SCHEDULE_PENDING, "the scheduled change is to or from a free plan")
            return False
        if not self.free or self.given.ends:
            return True
        message = f"price {self.items[0].price.id} is 0, which UniBee keeps active only as a trial"
        return self.findings.ask(self.choices.accept_status_change, Code.FREE_PLAN, message)

    def _by_name_only(self) -> BillingTerms | None:
        """The source names a plan without its price, and UniBee has not been read or lacks the plan."""
        price, quantity = self.items[0]
        key = price.plan or price.id
        if self.catalogue.online:
            unknown = next(i.price for i in (*self.items, *self.billed) if not variant_of(i.price))
            name = unknown.plan or unknown.id
            self.findings.hold(Code.PLAN_UNPRICED, f"the file lacks the terms from which plan {name} could be made")
            self.findings.hold(Code.PLAN_MISSING, f"UniBee has no recurring plan {name}")
            return None
        total = self.given.stated_total
        if total is None and price.amount is not None and not self.tax.inclusive:
            total = bill_arithmetic.with_tax(price.amount * quantity, self.rate)
        if total is None:
            self.findings.warn(Code.PRICE_UNCHECKED, f"it will pay whatever plan {key} costs in UniBee")
        plan = PlanRef("", key) if isinstance(key, int) else PlanRef(key)
        totals = () if total is None or self.given.ends else (total,)
        product_key = self.matcher.product_of(price, plan)
        terms = BillingTerms(PlanLine(plan, quantity), product_key, self.currency, price.interval, (), total, totals)
        terms = terms._replace(recurring=sum(totals), tax_rate=self.rate)
        discounted = terms._replace(rebate=Rebate("")) if self.discount else terms
        return terms._replace(steps=needed_steps(StepNeeds(discounted, self.catalogue, self.given.ends)))

    def _unit_amounts(self, items: tuple[Item, ...]) -> tuple[int, ...]:
        if self.tax.inclusive and self.rate:
            return nearest_net_amounts(items, self.rate)
        return tuple(item.price.amount or 0 for item in items)

    def _rounded_up_with_a_code(self) -> tuple[int] | None:
        """For seats at a price that includes tax: a net amount that is rounded up, with a code for the excess."""
        single = self.billed is self.items and len(self.items) == 1 and not (self.discount or self.given.ends)
        if not (single and self.tax.inclusive and self.rate) or self.choices.accept_rounding:
            return None
        if (amount := rounded_up_net_amount(self.items[0], self.rate)) is None:
            return None
        if not self.choices.accept_flat_terms:
            self.rounding_hint = "; --accept-flat-terms reaches it with a code for a few cents off"
            return None
        self.discount = Discount("ROUNDING", "forever", amount=0)  # it takes nothing off at the source
        self.findings.warn(Code.RESHAPED, "its net price is rounded up, and a code takes the excess off")
        return (amount,)

    def _addons(self, main_need: PlanRequirement, amounts: tuple[int, ...]) -> tuple[PlanLine, ...]:
        """The add-ons to attach for the current period."""
        items = self.items[1:]
        needs = [
            self.matcher.need(item.price, amount, main_need) for item, amount in zip(items, amounts[1:], strict=True)
        ]
        if self.given.addons_at_once:
            plans = [self.matcher.resolve(need, self.findings) for need in needs]
            return tuple(PlanLine(plan, item.quantity) for plan, item in zip(plans, items, strict=True))
        if needs:
            # `migrate plans` then makes them too, for a run that may e-mail.
            self.findings.needs += (*needs, self.matcher.twin_of(main_need))
        return ()

    def _pending(
        self, terms: BillingTerms, main_need: PlanRequirement, amounts: tuple[int, ...]
    ) -> tuple[PlanLine, ...]:
        first = self.matcher.need(self.billed[0].price, amounts[0])
        lines = [PlanLine(self.matcher.resolve(first, self.findings), self.billed[0].quantity)]
        for item, amount in zip(self.billed[1:], amounts[1:], strict=True):
            lines.append(
                PlanLine(
                    self.matcher.resolve(self.matcher.need(item.price, amount, first), self.findings), item.quantity
                )
            )
        if lines[0] == terms.main and set(lines[1:]) == set(terms.addons):
            return ()
        if lines[0] != terms.main or terms.addons:
            self._check_change(main_need, terms, first, lines[0])
        return tuple(lines)

    def _check_change(self, old: PlanRequirement, terms: BillingTerms, new: PlanRequirement, line: PlanLine) -> None:
        moved = self.matcher.product_of(self.billed[0].price, line.plan) != terms.product
        if (moved and not self.findings.reasons) or old.currency != new.currency:
            self.findings.hold(Code.SCHEDULE_PENDING, "the scheduled change is to another product or currency")
        longer = _DAYS[new.interval.unit] * new.interval.length > _DAYS[old.interval.unit] * old.interval.length
        upgrade = longer or new.amount > old.amount or new.amount * line.quantity > old.amount * terms.main.quantity
        if self.catalogue.downgrades_at_once and not upgrade:
            self.findings.hold(Code.SETTING_CONFLICT, "downgradeEffectImmediately would apply the scheduled change now")

    def _source_total(self, discount: Discount | None, *, tax_by_line: bool = False) -> int:
        if discount and self.net_lines:
            return bill_arithmetic.source_total(self.net_lines, None, self.tax, tax_by_line=tax_by_line)
        lines = [(item.price.amount or 0) * item.quantity for item in self.billed]
        return bill_arithmetic.source_total(lines, discount, self.tax, tax_by_line=tax_by_line)

    def _with_discount(self, terms: BillingTerms) -> BillingTerms:
        """Adds the discount and each renewal's total, and holds the row unless those are the source's."""
        full, discounted = self._source_total(None), self._source_total(self.discount)
        stated = self.given.stated_total if self.billed is self.items else None
        tax_changed = any(warning.code == Code.TAX_CHANGED for warning in self.findings.warnings)
        if stated is not None and not tax_changed and not self._discount_is_open():
            if abs(stated - discounted) > len(self.billed) * (self.items[0].price.plan is None):
                self.findings.hold(
                    Code.TOTAL_DIFFERS, f"the file says {self._show(stated)}, the terms give {self._show(discounted)}"
                )
                return terms
            full, discounted = full if self.discount else stated, stated
        elif (by_line := self._source_total(self.discount, tax_by_line=True)) != discounted:
            self._rounding(
                f"the source bills {self._show(by_line)} if it rounds tax by line, UniBee {self._show(discounted)}"
            )
        if stated is None and self.priced_by_unibee:
            self.findings.warn(Code.PRICE_UNCHECKED, f"it will pay {self._show(discounted)}, by its plan in UniBee")
        at_source = self._first_total_at_source_rate() if tax_changed else discounted
        terms = self._left_to_stripe(terms, full, discounted) or self._with_rebate(terms, full, discounted)
        return terms._replace(source_excess=None if at_source is None else at_source - terms.recurring)

    def _discount_is_open(self) -> bool:
        return any(reason.code == Code.DISCOUNT_CHANGES for reason in self.findings.reasons)

    def _first_total_at_source_rate(self) -> int | None:
        tax = self.given.tax
        lines = [(item.price.amount or 0) * item.quantity for item in self.billed]
        return bill_arithmetic.source_total(lines, self.discount, tax) if tax and not tax.automatic else None

    def _left_to_stripe(self, terms: BillingTerms, full: int, discounted: int) -> BillingTerms | None:
        """Terms without a discount, where Stripe takes the customer's coupon off UniBee's total, tax included."""
        coupon, own = self.given.stripe_coupon, self.discount
        if coupon is None or own is None:
            return None
        terms = self._with_rebate(terms, full, None)
        charge = bill_arithmetic.source_total(terms.totals[:1], coupon, Tax())
        name = f"the customer's coupon {coupon.code}"
        message = (
            f"Stripe would take {name} off after tax, and charge {self._show(charge)} for {self._show(discounted)}"
        )
        if own != coupon:
            self.findings.hold(
                Code.CUSTOMER_COUPON, f"{own.code} replaces {name} now, and would not on UniBee's charges"
            )
        elif abs(charge - discounted) > 1:
            self.findings.hold(Code.CUSTOMER_COUPON, message)
        elif charge != discounted:
            self._rounding(message)
        invoice = f"UniBee's invoice will show the full {self._show(terms.totals[0])}"
        self.findings.warn(
            Code.APPLIED_AT_STRIPE,
            f"{name} stays at Stripe: {invoice}, less {self._show(terms.totals[0] - charge)} at the card",
        )
        return terms._replace(coupon_at_stripe=coupon.code, first_charge=charge, recurring=charge)

    def _with_rebate(self, terms: BillingTerms, full: int, discounted: int | None) -> BillingTerms:
        """`discounted` is the source's total while its discount lasts, or None to give no discount in UniBee."""
        rebate = None
        if self.discount and discounted is not None:
            rebate = discount_codes.rebate_for(
                self.discount, self.lines, self.rate, discounted, self.currency, self.findings
            )
        totals = bill_arithmetic.unibee_totals(terms.subtotal, rebate, self.rate)
        charges = bill_arithmetic.unibee_totals(terms.subtotal, rebate, self.rate, lines=self.lines)
        _, theirs, ours = bill_arithmetic.widest_gap(
            bill_arithmetic.source_totals(
                full, full if discounted is None else discounted, rebate.renewals if rebate else None, 0
            ),
            charges,
        )
        if theirs != ours:
            self._rounding(f"the source bills {self._show(theirs)}, and the nearest in UniBee is {self._show(ours)}")
        return terms._replace(rebate=rebate, recurring=charges[0]).with_totals(totals, charges)

    def _with_credit(self, terms: BillingTerms) -> BillingTerms:
        credit = self.given.credit
        return with_credit(terms, credit, self.lines, self.catalogue, self.choices, self.findings) if credit else terms

    def _with_steps(self, terms: BillingTerms, main_need: PlanRequirement) -> BillingTerms:
        """Adds the steps, with the twin plan and the discount code that they use."""
        steps = needed_steps(StepNeeds(terms, self.catalogue, self.given.ends, self.given.repairs, self.free))
        if Step.SWITCH in steps and not self.catalogue.prorates_upgrades:
            self.findings.hold(
                Code.SETTING_CONFLICT, "upgradeProration is off, so carrying tax or a discount would charge"
            )
        if Step.SWITCH in steps and terms.rebate and self.discount:
            coded = discount_codes.with_code(
                terms.rebate, self.discount.code, self.currency, self.catalogue, self.findings
            )
            terms = terms._replace(rebate=coded)
        if any(HANDLERS[step].starts_on_twin for step in steps):
            terms = terms._replace(twin=self.matcher.resolve(self.matcher.twin_of(main_need), self.findings))
        self._warn_of_gaps(terms)
        return terms._replace(steps=steps)

    def _warn_of_gaps(self, terms: BillingTerms) -> None:
        if len(self.items) > 1 and self.given.ends:
            self.findings.warn(Code.LEFT_BEHIND, "it ends with its period, so its add-ons are not attached")
        elif len(self.items) > 1 and not terms.addons:
            consent = "" if self.choices.allow_customer_email else "; --allow-customer-email attaches them at once"
            self.findings.warn(
                Code.ADDONS_AT_RENEWAL,
                "until it renews your application will not see its add-ons, and a change of seats loses them "
                f"or charges for them again{consent}",
            )
        limited = terms.rebate and terms.rebate.renewals is not None
        if terms.totals and terms.interval and terms.interval.unit == "year" and (terms.credits or limited):
            what = "credit" if terms.credits else "discount"
            self.findings.warn(
                Code.REISSUE_RISK, f"UniBee issues a yearly invoice five times, and can leave the {what} off one"
            )

    def _rounding(self, message: str) -> None:
        self.findings.rounds(self.choices.accept_rounding, message + self.rounding_hint)

    def _show(self, amount: int) -> str:
        return money.show(amount, self.currency)
