"""The step that gives UniBee the customer's name, address, metadata and VAT number."""

from migrate.model.customer_details import missing_details
from migrate.model.import_spec import Step
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write


class DetailsStep(StepHandler):
    """Fills only the fields that are blank in UniBee."""

    step = Step.DETAILS
    safe_to_repeat = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return True

    def is_done(self, context: StepContext) -> bool:
        return not missing_details(context.sub, context.goal.spec, context.customer)

    def write(self, context: StepContext) -> Write:
        customer = context.customer
        return writes.fill_details(customer.id, missing_details(context.sub, context.goal.spec, customer))
