"""The interface that every import step implements, and the values that its methods receive."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

from migrate.model.decisions import SentImport
from migrate.model.differences import Difference
from migrate.model.import_spec import BillingTerms, ImportSpec, Step
from migrate.model.records import Reason, Subscription
from migrate.model.unibee_state import Catalogue, CustomerState, Lines, RemoteCustomer, RemoteSubscription
from migrate.unibee.writes import Write


class StepNeeds(NamedTuple):
    """What decides which steps a subscription gets."""

    terms: BillingTerms  # complete, except for `steps` and `twin`
    catalogue: Catalogue
    ends: bool = False
    repairs: frozenset[Step] = frozenset()  # steps that correct what an earlier import left in UniBee
    free: bool = False  # all of its prices are 0


class ImportGoal(NamedTuple):
    """A subscription, how it is to be imported, and the earlier import of ours that this may replace."""

    subscription: Subscription
    spec: ImportSpec
    earlier: SentImport | None = None


class StepContext(NamedTuple):
    """A goal beside what UniBee holds for its customer now."""

    goal: ImportGoal
    state: CustomerState
    catalogue: Catalogue
    renewed: int = 0  # renewals since the import; counted by `reconcile` only

    @property
    def sub(self) -> Subscription:
        return self.goal.subscription

    @property
    def terms(self) -> BillingTerms:
        return self.goal.spec.terms

    @property
    def remote(self) -> RemoteSubscription:
        """Exists for every step after the import."""
        remote = self.state.find(self.sub.id)
        assert remote
        return remote

    @property
    def customer(self) -> RemoteCustomer:
        assert self.state.customer
        return self.state.customer

    @property
    def on_main_plan(self) -> bool:
        return self.remote.lines[0][0] == self.terms.main.plan.id

    def plan_name(self, plan_id: int) -> str:
        plan = self.catalogue.plan(plan_id)
        return (plan and (plan.external_id or plan.name)) or f"plan {plan_id}"

    def named(self, lines: Lines) -> str:
        return " and ".join(f"{quantity} x {self.plan_name(plan)}" for plan, quantity in lines) or "none"


class StepHandler(ABC):
    """One step of an import. No method does I/O: the importer, `reconcile` and `undo` read and send for it."""

    step: ClassVar[Step]
    mail: ClassVar[str] = ""  # the e-mail that UniBee sends the customer
    changes_bill: ClassVar[bool] = False  # so it must precede the renewal invoice, and the bill is previewed after it
    starts_on_twin: ClassVar[bool] = False  # the subscription is first imported on the twin plan
    cancels_pending: ClassVar[bool] = False  # UniBee's queue cancels any scheduled update shortly afterwards
    safe_to_repeat: ClassVar[bool] = False  # so a write whose reply was lost is sent again without waiting

    @abstractmethod
    def is_needed(self, needs: StepNeeds) -> bool:
        """Whether a subscription on these terms gets the step."""

    @abstractmethod
    def is_done(self, context: StepContext) -> bool:
        """Whether UniBee shows the step's result. Resuming, and recovery from a lost reply or ledger, rest on this."""

    @abstractmethod
    def write(self, context: StepContext) -> Write:
        """The call that does the step."""

    def free_preview(self, context: StepContext) -> Write | None:
        """An update whose preview must come to 0 before the write is sent."""
        return None

    def differences(self, context: StepContext) -> Iterable[Difference]:
        """What `reconcile` reports about the step's subject. Asked of every live subscription, needed or not."""
        return ()

    def undo(self, context: StepContext) -> Write | None:
        """The call that takes the step back, if one is still needed once the subscription is cancelled."""
        return None

    def left_after_undo(self, context: StepContext) -> Iterable[Reason]:
        """Warnings about what `undo` cannot take back."""
        return ()
