"""Collects what the checks find out about one subscription, until the decider turns it into a `Decision`."""

from migrate.model.decisions import PriorImport, SentImport
from migrate.model.import_spec import ImportSpec, Step
from migrate.model.reasons import Code
from migrate.model.records import LIVE, Reason, Subscription
from migrate.model.unibee_state import RemoteSubscription
from migrate.precheck.check_results import CheckResults


class DecisionBuilder(CheckResults):
    def __init__(self, subscription: Subscription, prior: PriorImport | None, copy: int = 1) -> None:
        self.reasons = list(subscription.problems)
        self.warnings = list(subscription.warnings)
        self.needs = []
        self.subscription = subscription
        self.prior = prior
        self.copy = copy  # of its product; see `product_copies`
        self.resumes = False  # it is paused, and moves all the same
        self.spec: ImportSpec | None = None
        self.earlier: SentImport | None = None
        self.remote: RemoteSubscription | None = None
        self.in_unibee = False
        self.stopped_by_hand = False
        self.stands = False  # it stays as it was imported
        self.steps: tuple[Step, ...] = ()
        self.mails: tuple[str, ...] = ()

    def let_stand(self, prior: PriorImport, *warnings: Reason) -> None:
        self.spec, self.in_unibee, self.stands = prior.written.spec, True, True
        self.warnings = list(warnings)

    @property
    def tax_is_known(self) -> bool:
        """Otherwise its spec has a rate of 0, which must not be taken for a conflict with the customer's others."""
        return all(reason.code != Code.TAX_UNKNOWN for reason in self.reasons)

    @property
    def is_moving(self) -> bool:
        """It is in UniBee or on its way there, so the customer's other subscriptions must agree with it."""
        running = self.subscription.status in LIVE or self.resumes
        return self.spec is not None and Step.HISTORY not in self.spec.terms.steps and (running or self.in_unibee)
