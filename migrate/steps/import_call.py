"""The steps that call UniBee's import: the first import, its repeat on the real plan, and a past subscription."""

from migrate.model.customer_details import with_edits_kept
from migrate.model.import_spec import Step
from migrate.steps.base import StepContext, StepHandler, StepNeeds
from migrate.steps.expected_state import follows_without_import, has_rebate, mismatch
from migrate.steps.schedule import is_scheduled
from migrate.steps.switch import needs_switch
from migrate.unibee import writes
from migrate.unibee.writes import Write


class ImportCall(StepHandler):
    def write(self, context: StepContext) -> Write:
        sub, spec, earlier = context.goal
        if remote := context.state.find(sub.id):
            sub = with_edits_kept(sub, earlier, remote)
        return writes.import_subscription(sub, spec, self.step, context.state.copy_to_import(sub.id))


class ImportStep(ImportCall):
    """Creates the subscription, or overwrites it while UniBee still allows that."""

    step = Step.IMPORT

    def is_needed(self, needs: StepNeeds) -> bool:
        return True

    def is_done(self, context: StepContext) -> bool:
        goal, remote, terms = context.goal, context.remote, context.terms
        if follows_without_import(goal, remote):
            return True
        if not (remote.live and remote.has_invoice) or mismatch(goal.spec, remote):
            return False
        if remote.switched:
            return True
        if Step.RESTORE in terms.steps and context.on_main_plan and not is_scheduled(context):
            return False
        if Step.SWITCH not in terms.steps and not has_rebate(terms, remote):
            return False
        if goal.earlier is None or remote.open_invoice:
            return True
        wanted = with_edits_kept(goal.subscription, goal.earlier, remote)
        texts = {key: value for key, value in (wanted.metadata or {}).items() if isinstance(value, str)}
        same_country = context.customer.country.upper() == goal.spec.country
        return texts.items() <= remote.metadata.items() and same_country and remote.features == wanted.features


class RestoreStep(ImportCall):
    """Imports again, on the real plan, once add-ons have been scheduled from the twin.

    On a freshly imported subscription UniBee refuses an update that keeps both plan and quantity.
    """

    step = Step.RESTORE
    changes_bill = starts_on_twin = True

    def is_needed(self, needs: StepNeeds) -> bool:
        return needs.terms.pending[:1] == (needs.terms.main,) and not needs_switch(needs)

    def is_done(self, context: StepContext) -> bool:
        return context.on_main_plan and is_scheduled(context)


class HistoryStep(ImportCall):
    """Records a subscription that is over. It is the only step of such a row, so no live row needs it."""

    step = Step.HISTORY

    def is_needed(self, needs: StepNeeds) -> bool:
        return False

    def is_done(self, context: StepContext) -> bool:
        return True
