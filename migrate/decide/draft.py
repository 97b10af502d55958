"""A decision while it is being made."""

from migrate.decide.plans import Findings
from migrate.decide.recipe import Past, Recipe, Step, Written
from migrate.records import LIVE, Reason, Subscription


class Draft(Findings):
    def __init__(self, subscription: Subscription, past: Past | None) -> None:
        self.reasons = list(subscription.problems)
        self.warnings = list(subscription.warnings)
        self.needs = []
        self.subscription = subscription
        self.past = past
        self.recipe: Recipe | None = None
        self.earlier: Written | None = None
        self.in_unibee = False
        self.stands = False  # it stays as it was imported
        self.steps: tuple[Step, ...] = ()

    def let_stand(self, past: Past, *warnings: Reason) -> None:
        self.recipe, self.in_unibee, self.stands = past.written.recipe, True, True
        self.warnings = list(warnings)

    @property
    def contends(self) -> bool:
        """It is in UniBee or on its way there, so the customer's other subscriptions must agree with it."""
        running = self.subscription.status in LIVE
        return self.recipe is not None and Step.HISTORY not in self.recipe.terms.steps and (running or self.in_unibee)
