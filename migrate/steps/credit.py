"""The step that carries a credit balance as UniBee promo credit, or takes back credit that should not be there."""

from collections.abc import Iterator

from migrate.model import money
from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.model.records import balance_stays_at_stripe
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write


class CreditStep(StepHandler):
    """Moves the difference between the planned credit and all that a migration has moved for the customer."""

    step = Step.CREDIT
    changes_bill = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return bool(needs.terms.credits) or self.step in needs.repairs

    def is_done(self, context: StepContext) -> bool:
        return sum(context.state.credit_moves) == context.terms.credits

    def write(self, context: StepContext) -> Write:
        return _move_to(context.terms.credits, context)

    def differences(self, context: StepContext) -> Iterator[Difference]:
        customer = context.sub.customer
        if context.terms.credits and balance_stays_at_stripe(context.sub):
            credit = money.show(customer.credit, context.terms.currency)
            yield Kind.CREDIT_TWICE.between(f"{credit} of credit once", "it as promo credit and as a balance at Stripe")

    def undo(self, context: StepContext) -> Write | None:
        return _move_to(0, context) if context.terms.credits and sum(context.state.credit_moves) else None


def _move_to(credits: int, context: StepContext) -> Write:
    moves = context.state.credit_moves
    return writes.move_credit(context.customer.id, context.terms.currency, credits - sum(moves), len(moves))
