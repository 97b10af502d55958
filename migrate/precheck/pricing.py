"""From what a subscription costs at the source to the terms that give the same bills in UniBee."""

from itertools import islice, product
from typing import NamedTuple

from migrate.model import money
from migrate.model.decisions import Choices
from migrate.model.import_spec import BillingTerms, PlanLine, PlanRef, Rebate, Step
from migrate.model.reasons import Code
from migrate.model.records import Discount, Item, Reason, Tax
from migrate.model.requirements import CreditRequirement, PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue, CreditSetup, Edition
from migrate.precheck import bill_arithmetic, discount_codes
from migrate.precheck.plan_matching import CheckResults, PlanMatcher, variant_of
from migrate.precheck.tax import settle_tax

_DAYS = {"day": 1, "week": 7, "month": 30, "year": 365}


class PricingInput(NamedTuple):
    """All that decides a subscription's bills, and nothing that is only its own."""

    items: tuple[Item, ...]
    tax: Tax | None
    vat_rate: int | None
    discounts: tuple[Discount, ...] = ()
    next_items: tuple[Item, ...] = ()
    ends: bool = False
    credit: int = 0
    stated_total: int | None = None


class PricingResult(NamedTuple):
    terms: BillingTerms | None
    reasons: tuple[Reason, ...]
    warnings: tuple[Reason, ...]
    needs: tuple[Requirement, ...]


def main_first(items: tuple[Item, ...]) -> tuple[Item, ...]:
    """The main plan is the item that the mapping calls main, else the dearest that it does not call an add-on."""
    rank = {"main": 0, None: 1, "addon": 2}
    return tuple(sorted(items, key=lambda i: (rank[i.price.role], -(i.price.amount or 0) * i.quantity, i.price.id)))


def price_terms(given: PricingInput, book: PlanMatcher, catalogue: Catalogue, choices: Choices) -> PricingResult:
    findings = CheckResults()
    terms = _Pricing(given, book, catalogue, choices, findings).terms()
    return PricingResult(terms, tuple(findings.reasons), tuple(findings.warnings), tuple(findings.needs))


class _Pricing:
    def __init__(
        self, given: PricingInput, book: PlanMatcher, catalogue: Catalogue, choices: Choices, findings: CheckResults
    ) -> None:
        self.given, self.book, self.catalogue, self.choices, self.findings = given, book, catalogue, choices, findings
        self.items = self._completed(given.items)
        self.billed = self._completed(given.next_items) if given.next_items and not given.ends else self.items
        self.currency = self.items[0].price.currency if self.items else ""
        self.discount = None if given.ends else discount_codes.the_discount(given.discounts, self.currency, findings)
        stated = given.stated_total is not None
        # A subscription that ends is never billed again, so no rate can be wrong for it.
        self.tax = settle_tax(
            given.tax, given.vat_rate, stated, catalogue, choices, CheckResults() if given.ends else findings
        )
        if any(item.price.amount is None for item in given.items):
            self.tax = self.tax._replace(inclusive=False)  # the price comes from UniBee, where it is always net
        self.rate = int(self.tax.percent * 100)

    def _completed(self, items: tuple[Item, ...]) -> tuple[Item, ...]:
        return main_first(tuple(Item(self.book.completed(item.price), item.quantity) for item in items))

    def terms(self) -> BillingTerms | None:
        if not all([self._flat(self.items), self._flat(self.billed)]):
            return None
        if not all(variant_of(item.price) for item in (*self.items, *self.billed)):
            return self._by_name_only()
        amounts = self._unit_amounts(self.billed)
        current = amounts if self.billed is self.items else self._unit_amounts(self.items)
        main_need = self.book.need(self.items[0].price, current[0])
        main = PlanLine(self.book.resolve(main_need, self.findings), self.items[0].quantity)
        terms = BillingTerms(
            main=main,
            product=self.book.product_of(self.items[0].price, main.plan),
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
        subtotal = sum(amount * item.quantity for amount, item in zip(amounts, self.billed, strict=True))
        terms = terms._replace(subtotal=subtotal, pending=self._pending(terms, main_need, amounts))
        return self._with_steps(self._with_credit(self._with_discount(terms)), main_need)

    def _flat(self, items: tuple[Item, ...]) -> bool:
        found = CheckResults()
        for price, quantity in items:
            if price.scheme != "flat":
                found.hold(Code.NOT_FLAT_PRICE, f"price {price.id} is {price.scheme}, so it has no fixed bill")
            elif not price.id and price.plan is None:
                found.hold(Code.NO_PRICE, "the row names no price")
            elif quantity < 1 or (price.amount or 0) < 0:
                found.hold(Code.UNSUPPORTED_TERMS, f"price {price.id} has a quantity below 1 or a negative amount")
        if not items:
            found.hold(Code.NO_PRICE, "the subscription has no items")
        elif items[0].price.amount == 0 and not found.reasons:
            found.hold(Code.FREE_PLAN, f"price {items[0].price.id} is 0")
        if len({(item.price.currency, item.price.interval) for item in (*items[:1], *items)}) > 1:
            found.hold(Code.UNSUPPORTED_TERMS, "its items differ in currency or interval")
        for reason in found.reasons:
            self.findings.hold(Code(reason.code), reason.message)
        return not found.reasons

    def _by_name_only(self) -> BillingTerms | None:
        """The source names a plan without its price, and UniBee has not been read or lacks the plan."""
        price, quantity = self.items[0]
        key = price.plan or price.id
        if self.catalogue.online:
            unknown = next(i.price for i in (*self.items, *self.billed) if not variant_of(i.price))
            message = f"UniBee has no recurring plan {unknown.plan or unknown.id}, and the file lacks its terms"
            self.findings.hold(Code.PLAN_MISSING, f"{message}: make it by hand")
            return None
        total = self.given.stated_total
        if total is None and price.amount is not None and not self.tax.inclusive:
            total = bill_arithmetic.with_tax(price.amount * quantity, self.rate)
        if total is None:
            self.findings.warn(Code.PRICE_UNCHECKED, f"it will pay whatever plan {key} costs in UniBee")
        plan = PlanRef("", key) if isinstance(key, int) else PlanRef(key)
        switch = not self.given.ends and (self.rate or (self.discount and self.catalogue.edition != Edition.CLOUD))
        extra = (Step.END,) if self.given.ends else (Step.SWITCH,) if switch else ()
        totals = () if total is None or self.given.ends else (total,)
        steps = (Step.IMPORT, *extra, Step.CARD, Step.DETAILS)
        product_key = self.book.product_of(price, plan)
        terms = BillingTerms(PlanLine(plan, quantity), product_key, self.currency, price.interval, steps, total, totals)
        return terms._replace(recurring=sum(totals), tax_rate=self.rate)

    def _unit_amounts(self, items: tuple[Item, ...]) -> tuple[int, ...]:
        """UniBee always adds tax on top, so a price that includes it needs the net price that gives the same total."""
        gross = tuple(item.price.amount or 0 for item in items)
        if not (self.tax.inclusive and self.rate):
            return gross
        nets = [bill_arithmetic.net_of(amount, self.rate) for amount in gross]
        total = sum(amount * item.quantity for amount, item in zip(gross, items, strict=True))

        def miss(amounts: tuple[int, ...]) -> int:
            subtotal = sum(amount * item.quantity for amount, item in zip(amounts, items, strict=True))
            return abs(bill_arithmetic.with_tax(subtotal, self.rate) - total)

        return min(islice(product(*[(net, net - 1, net + 1) if net > 1 else (net,) for net in nets]), 729), key=miss)

    def _pending(
        self, terms: BillingTerms, main_need: PlanRequirement, amounts: tuple[int, ...]
    ) -> tuple[PlanLine, ...]:
        first = self.book.need(self.billed[0].price, amounts[0])
        lines = [PlanLine(self.book.resolve(first, self.findings), self.billed[0].quantity)]
        for item, amount in zip(self.billed[1:], amounts[1:], strict=True):
            lines.append(
                PlanLine(self.book.resolve(self.book.need(item.price, amount, first), self.findings), item.quantity)
            )
        if lines[0] != terms.main:
            self._check_change(main_need, terms, first, lines[0])
        return () if lines == [terms.main] else tuple(lines)

    def _check_change(self, old: PlanRequirement, terms: BillingTerms, new: PlanRequirement, line: PlanLine) -> None:
        moved = self.book.product_of(self.billed[0].price, line.plan) != terms.product
        if (moved and not self.findings.reasons) or old.currency != new.currency:
            self.findings.hold(Code.UNSUPPORTED_TERMS, "the scheduled change is to another product or currency")
        longer = _DAYS[new.interval.unit] * new.interval.length > _DAYS[old.interval.unit] * old.interval.length
        upgrade = longer or new.amount > old.amount or new.amount * line.quantity > old.amount * terms.main.quantity
        if self.catalogue.downgrades_at_once and not upgrade:
            self.findings.hold(Code.SETTING_CONFLICT, "downgradeEffectImmediately would apply the scheduled change now")

    def _source_total(self, discount: Discount | None, *, tax_by_line: bool = False) -> int:
        lines = [(item.price.amount or 0) * item.quantity for item in self.billed]
        return bill_arithmetic.source_total(lines, discount, self.tax, tax_by_line=tax_by_line)

    def _with_discount(self, terms: BillingTerms) -> BillingTerms:
        """Also settles that the bills before any credit are the source's."""
        full, discounted = self._source_total(None), self._source_total(self.discount)
        stated = self.given.stated_total if self.billed is self.items else None
        tax_changed = any(warning.code == Code.TAX_CHANGED for warning in self.findings.warnings)
        if stated is not None and not tax_changed:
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
        if stated is None and self.given.items[0].price.amount is None:
            self.findings.warn(Code.PRICE_UNCHECKED, f"it will pay {self._show(discounted)}, by its plan in UniBee")
        rebate = None
        if self.discount:
            rebate = discount_codes.rebate_for(
                self.discount, terms.subtotal, self.rate, discounted, self.currency, self.findings
            )
        totals = bill_arithmetic.unibee_totals(terms.subtotal, rebate, self.rate)
        _, theirs, ours = bill_arithmetic.widest_gap(
            bill_arithmetic.source_totals(full, discounted, _renewals(rebate), 0), totals
        )
        if theirs != ours:
            self._rounding(f"the source bills {self._show(theirs)}, and the nearest in UniBee is {self._show(ours)}")
        return terms._replace(rebate=rebate, totals=totals, recurring=totals[0])

    def _with_credit(self, terms: BillingTerms) -> BillingTerms:
        if not self.given.credit:
            return terms
        scale = 10 ** (money.exponent(self.currency) or 0)
        setup = self._credit_setup(terms, scale)
        least = self.given.credit * 100 // (setup.rate * scale)
        if not terms.totals:
            return terms._replace(credits=least)
        source = bill_arithmetic.source_totals(
            terms.totals[-1], terms.totals[0], _renewals(terms.rebate), self.given.credit
        )

        def totals(credits: int) -> tuple[int, ...]:
            return bill_arithmetic.unibee_totals(terms.subtotal, terms.rebate, self.rate, credits, setup.rate, scale)

        def miss(credits: int) -> int:
            _, theirs, ours = bill_arithmetic.widest_gap(source, totals(credits))
            return abs(theirs - ours)

        # UniBee can lose a cent to floating point at each renewal, which a few more credits may make good.
        credits = min(range(least, least + (min(len(source), 24) if setup.rate * scale == 100 else 0) + 1), key=miss)
        credits = credits if not miss(credits) else least
        number, theirs, ours = bill_arithmetic.widest_gap(source, totals(credits))
        credit = self._show(self.given.credit)
        message = f"with {credit} of credit, renewal {number + 1} is {self._show(theirs)} at the source"
        if abs(theirs - ours) > 1:
            self.findings.hold(
                Code.CREDIT_DIFFERS, f"{message} and {self._show(ours)} in UniBee, which takes it off first"
            )
        elif theirs != ours:
            self._rounding(f"{message} and {self._show(ours)} in UniBee")
        return terms._replace(credits=credits, totals=totals(credits))

    def _credit_setup(self, terms: BillingTerms, scale: int) -> CreditSetup:
        setup = self.catalogue.credit.get(self.currency)
        wanted = CreditSetup(rate=max(1, 100 // scale))
        self.findings.needs.append(CreditRequirement(self.currency, wanted.rate))
        if setup is None and self.catalogue.online:
            self.findings.hold(Code.SETUP_MISSING, f"UniBee has no promo credit setup for {self.currency}")
        elif setup and (not setup.spent_on_renewals or setup.rate < 1):
            self.findings.hold(Code.SETTING_CONFLICT, f"promo credit in {self.currency} is not spent on renewals")
            return wanted
        elif setup and setup.excludes_discounts and terms.rebate:
            self.findings.hold(Code.SETTING_CONFLICT, f"promo credit in {self.currency} cannot go with a discount")
        return setup or wanted

    def _with_steps(self, terms: BillingTerms, main_need: PlanRequirement) -> BillingTerms:
        carries_tax = bool(self.rate and self.given.vat_rate is None)
        switch = not self.given.ends and (carries_tax or bool(terms.rebate and self.catalogue.edition != Edition.CLOUD))
        # On a freshly imported row UniBee refuses an update that keeps plan and quantity, so it starts on the twin.
        restore = not switch and terms.pending[:1] == (terms.main,)
        if switch and not self.catalogue.prorates_upgrades:
            self.findings.hold(
                Code.SETTING_CONFLICT, "upgradeProration is off, so carrying tax or a discount would charge"
            )
        if switch and terms.rebate and self.discount:
            coded = discount_codes.with_code(
                terms.rebate, self.discount.code, self.currency, self.catalogue, self.findings
            )
            terms = terms._replace(rebate=coded)
        if switch or restore:
            terms = terms._replace(twin=self.book.resolve(self.book.twin_of(main_need), self.findings))
        if terms.pending:
            message = 'at its first renewal UniBee applies the add-ons or change, and mails "subscription updated"'
            self.findings.warn(Code.MAIL_AT_RENEWAL, message)
        optional = {
            Step.END: self.given.ends,
            Step.SWITCH: switch,
            Step.SCHEDULE: terms.pending,
            Step.RESTORE: restore,
            Step.CREDIT: terms.credits,
            Step.HISTORY: False,
        }
        return terms._replace(steps=tuple(step for step in Step if optional.get(step, True)))

    def _rounding(self, message: str) -> None:
        if self.choices.accept_rounding:
            self.findings.warn(Code.ROUNDED, message)
        else:
            self.findings.hold(Code.ROUNDING_DIFFERS, message)

    def _show(self, amount: int) -> str:
        return money.show(amount, self.currency)


def _renewals(rebate: Rebate | None) -> int | None:
    return rebate.renewals if rebate else None
