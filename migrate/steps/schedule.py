"""The step that schedules another plan, quantity or set of add-ons for the next renewal."""

from collections.abc import Iterator

from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write


def is_scheduled(context: StepContext) -> bool:
    return context.remote.pending == context.terms.pending_lines


def has_taken_effect(context: StepContext) -> bool:
    """UniBee applies a scheduled update when its renewal invoice is paid, which can be before the period ends."""
    terms, remote = context.terms, context.remote
    return bool(terms.pending and (context.renewed or (remote.open_invoice and remote.lines == terms.pending_lines)))


class ScheduleStep(StepHandler):
    step = Step.SCHEDULE
    changes_bill = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return bool(needs.terms.pending)

    def is_done(self, context: StepContext) -> bool:
        return is_scheduled(context)

    def write(self, context: StepContext) -> Write:
        return writes.schedule(context.remote.id, context.terms.pending_lines, context.terms.tax_rate)

    def free_preview(self, context: StepContext) -> Write:
        return self.write(context)

    def differences(self, context: StepContext) -> Iterator[Difference]:
        planned, remote = () if has_taken_effect(context) else context.terms.pending_lines, context.remote
        if not remote.open_invoice and planned != remote.pending:
            yield Kind.PENDING_UPDATE.between(context.named(planned), context.named(remote.pending))
