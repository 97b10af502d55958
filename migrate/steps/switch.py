"""The steps that change plan at no charge, which is the only way to set a tax rate, a discount or add-ons at once."""

from collections.abc import Iterator

from migrate.model import dates, money
from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.model.unibee_state import Edition
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.steps.expected_state import awaits_upgrade, has_rebate
from migrate.unibee import writes
from migrate.unibee.writes import Write

_UPDATE_MAIL = "subscription updated"


def needs_switch(needs: StepNeeds) -> bool:
    """A VAT gateway sets the rate itself, and the cloud takes a discount in the import."""
    terms, catalogue = needs.terms, needs.catalogue
    carries_tax = terms.tax_rate and catalogue.vat is None
    carries_discount = terms.rebate and catalogue.edition != Edition.CLOUD
    return not needs.ends and bool(carries_tax or carries_discount or terms.addons or Step.SWITCH in needs.repairs)


class SwitchStep(StepHandler):
    """Moves from the twin plan to the real one, with the tax rate, the discount code and the add-ons."""

    step = Step.SWITCH
    mail = _UPDATE_MAIL
    changes_bill = starts_on_twin = cancels_pending = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return needs_switch(needs)

    def is_done(self, context: StepContext) -> bool:
        return context.remote.switched and context.on_main_plan and not awaits_upgrade(context.goal, context.remote)

    def write(self, context: StepContext) -> Write:
        terms = context.terms
        return writes.switch(context.remote, terms.lines, terms.tax_rate, terms.rebate.code if terms.rebate else "")

    def free_preview(self, context: StepContext) -> Write | None:
        """Leaves out the add-ons: a preview cannot be dated, so it would price them for the rest of the period.

        It would price an upgrade of an earlier import too, so that gets none. `writes.switch` still cannot charge.
        """
        if awaits_upgrade(context.goal, context.remote):
            return None
        terms = context.terms
        return writes.switch(context.remote, terms.lines[:1], terms.tax_rate, terms.rebate.code if terms.rebate else "")

    def differences(self, context: StepContext) -> Iterator[Difference]:
        remote, terms, start = context.remote, context.terms, context.goal.spec.period_start
        if terms.ends:
            return
        # With a VAT gateway the rate is worked out for each invoice, so only the preview shows it.
        # Version 0.1 could plan a rate of 0 for a taxed subscription, so the source's rate stands in for that.
        rate = terms.tax_rate or (int(context.sub.tax.percent * 100) if context.sub.tax else 0)
        if context.catalogue.vat is None and context.customer.tax_rate != rate:
            yield Kind.TAX.between(money.percent(rate), money.percent(context.customer.tax_rate))
        rebate, discount = terms.rebate, remote.discount
        may_have_run_out = rebate and rebate.renewals is not None and context.renewed >= rebate.renewals
        if not (may_have_run_out or has_rebate(terms, remote)):
            both = (rebate, discount)
            yield Kind.DISCOUNT.between(
                *(_off(each.percent, each.amount, each.code, terms.currency) if each else "none" for each in both)
            )
        # A paid change of plan or quantity moves the start too, and is reported as that change.
        as_switched = remote.switched and remote.lines == terms.lines and not context.renewed
        if as_switched and remote.period_start > start and not dates.same_minute(remote.period_start, start):
            yield Kind.PERIOD_START.between(f"a start on {dates.show(start)}", dates.show(remote.period_start))

    def left_after_undo(self, context: StepContext) -> Iterator[Reason]:
        customer, rate = context.state.customer, context.terms.tax_rate
        if not any(remote.switched for remote in context.state.under(context.sub.id)[:1]):
            return
        yield Code.CANNOT_RETURN.because("tax, a discount or add-ons were carried")
        if customer and rate and customer.tax_rate == rate:
            yield Code.TAX_STAYS.because(f"{customer.email} keeps {money.percent(rate)}")


class ResetStep(StepHandler):
    """Moves a switched subscription back to the twin plan, which removes its discount code. The switch then follows."""

    step = Step.RESET
    mail = _UPDATE_MAIL
    changes_bill = starts_on_twin = cancels_pending = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return self.step in needs.repairs

    def is_done(self, context: StepContext) -> bool:
        return context.remote.discount is None or has_rebate(context.terms, context.remote)

    def write(self, context: StepContext) -> Write:
        terms = context.terms
        assert terms.twin and terms.twin.id
        return writes.switch(context.remote, ((terms.twin.id, terms.main.quantity),), terms.tax_rate, "")


def _off(share: int, amount: int, code: str, currency: str) -> str:
    size = money.show(amount, currency) if amount else money.percent(share)
    return f"{size} off ({code})" if code else f"{size} off"
