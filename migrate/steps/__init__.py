"""The steps of an import, one class each: when it is needed, its write, and how it is checked and undone."""

from migrate.model.import_spec import Step
from migrate.model.records import Reason
from migrate.steps.base import ImportGoal, StepContext, StepHandler, StepNeeds
from migrate.steps.card import CardStep
from migrate.steps.credit import CreditStep
from migrate.steps.details import DetailsStep
from migrate.steps.ending import EndStep
from migrate.steps.expected_state import follows_without_import, has_rebate, mismatch, period_end
from migrate.steps.free_plan import KeepFreeStep
from migrate.steps.import_call import HistoryStep, ImportStep, RestoreStep
from migrate.steps.schedule import ScheduleStep
from migrate.steps.switch import ResetStep, SwitchStep
from migrate.unibee.writes import Write

__all__ = [
    "HANDLERS",
    "ImportGoal",
    "StepContext",
    "StepNeeds",
    "follows_without_import",
    "has_rebate",
    "left_after_undo",
    "mismatch",
    "needed_steps",
    "period_end",
    "remaining",
    "undo_writes",
]

# In the order they run. The details precede every step that mails, since UniBee greets the customer by name. The card
# comes last, so that a half-made subscription goes unpaid and does not charge a wrong amount.
_IN_ORDER = (
    ImportStep(),
    DetailsStep(),
    EndStep(),
    ResetStep(),
    SwitchStep(),
    ScheduleStep(),
    RestoreStep(),
    KeepFreeStep(),
    CreditStep(),
    CardStep(),
    HistoryStep(),
)
HANDLERS: dict[Step, StepHandler] = {handler.step: handler for handler in _IN_ORDER}


def needed_steps(needs: StepNeeds) -> tuple[Step, ...]:
    """The steps that a subscription gets, in the order in which the ledger lists them."""
    return tuple(step for step in Step if HANDLERS[step].is_needed(needs))


def remaining(context: StepContext) -> tuple[Step, ...]:
    """The goal's steps that UniBee does not show as done, in the order they run."""
    steps = [step for step in HANDLERS if step in context.terms.steps]
    if context.state.customer is None or context.state.find(context.sub.id) is None:
        return tuple(steps)
    return tuple(step for step in steps if not HANDLERS[step].is_done(context))


def undo_writes(context: StepContext) -> dict[Step, Write]:
    """The calls that `undo` still has to make besides cancelling the subscription."""
    return {step: write for step, handler in reversed(HANDLERS.items()) if (write := handler.undo(context))}


def left_after_undo(context: StepContext) -> tuple[Reason, ...]:
    return tuple(reason for handler in HANDLERS.values() for reason in handler.left_after_undo(context))
