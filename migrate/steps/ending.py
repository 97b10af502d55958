"""The step that sets a subscription to end with its current period."""

from collections.abc import Iterator

from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write


class EndStep(StepHandler):
    step = Step.END
    mail = "cancellation notice"

    def is_needed(self, needs: StepNeeds) -> bool:
        return needs.ends

    def is_done(self, context: StepContext) -> bool:
        return context.remote.ends

    def write(self, context: StepContext) -> Write:
        return writes.end_at_period_end(context.remote.id)

    def differences(self, context: StepContext) -> Iterator[Difference]:
        both = (context.terms, context.remote)
        if context.terms.ends != context.remote.ends:
            yield Kind.CANCEL_FLAG.between(*("set to end" if each.ends else "set to renew" for each in both))
