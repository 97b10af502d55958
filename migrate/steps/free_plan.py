"""The step that keeps a free subscription active. UniBee renews no plan priced 0, and would let it expire."""

from collections.abc import Iterator
from datetime import timedelta

from migrate.model import dates
from migrate.model.differences import Difference, Kind
from migrate.model.import_spec import Step
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.unibee import writes
from migrate.unibee.writes import Write

_YEARS = 50
_HOUR = timedelta(hours=1)


class KeepFreeStep(StepHandler):
    """Appends a trial of many years, which an upgrade ends. A far end of the period would spoil its proration."""

    step = Step.KEEP_FREE
    safe_to_repeat = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return needs.free and not needs.ends

    def is_done(self, context: StepContext) -> bool:
        return context.remote.period_end.year >= context.goal.spec.renews_at.year + _YEARS

    def write(self, context: StepContext) -> Write:
        """UniBee moves the anchor to the trial's end, so that is on the anchor's day, in a month that has every day."""
        end = context.remote.trial_from or context.remote.period_end
        trial_end = end.replace(end.year + _YEARS, 1, context.goal.spec.anchor.day)
        return writes.append_trial(context.remote.id, (trial_end - end) // _HOUR)

    def differences(self, context: StepContext) -> Iterator[Difference]:
        remote = context.remote
        if context.terms.free and context.on_main_plan and not self.is_done(context):
            expiry = dates.show(remote.period_end)
            yield Kind.STATUS.between("a free plan that stays active", f"one that expires after {expiry}")
