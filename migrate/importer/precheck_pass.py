"""Runs the precheck on every subscription of an export, and hands the decisions to the summary, reports and ledger."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, islice
from typing import TYPE_CHECKING

from migrate.model.decisions import Choices, Decision, PriorImport
from migrate.model.errors import InputError
from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, Item, Status
from migrate.model.unibee_state import NOT_IN_UNIBEE, Catalogue
from migrate.precheck.decider import Decider
from migrate.precheck.plan_matching import Variants, variants_among
from migrate.precheck.product_filter import check_products_exist
from migrate.reports.run_summary import RunSummary
from migrate.sources.protocol import SubscriptionSource
from migrate.system.progress import Progress

if TYPE_CHECKING:
    from migrate.importer.customer_lookup import CustomerLookup
    from migrate.ledger.ledger import Ledger
    from migrate.reports.dry_run_page import DryRunPage
    from migrate.reports.row_report import RowReport

_BATCH = 250
_OFFLINE_BATCH = 50  # with no calls or queries to share, few enough to stay in the processor's cache
# Sees each decision before it is counted or recorded, and returns the one that stands.
Review = Callable[[Decision, PriorImport | None], Decision]


@dataclass
class PrecheckPass:
    source: SubscriptionSource
    catalogue: Catalogue
    choices: Choices
    now: datetime
    progress: Progress
    only: Collection[str] = ()
    limit: int | None = None
    ledger: "Ledger | None" = None
    lookup: "CustomerLookup | None" = None
    report: "RowReport | None" = None
    plan: "DryRunPage | None" = None
    record: bool = False  # note the verdicts in the ledger, and queue what is ready
    count_needs: bool = False
    review: Review | None = None

    def run(self) -> RunSummary:
        """Only the whole export shows whether a price id has several amounts. If one has, the plans are named again."""
        if (self.choices.products or self.choices.excluded_products) and not self.only:
            subs = (sub for account in self.source.accounts() for sub in account.subscriptions)
            check_products_exist(self.choices, (item for sub in subs for item in sub.items))
        summary, variants = self._pass({})
        held_for_plans = {Code.PLAN_DIFFERS, Code.PLAN_MISSING} & summary.reasons.keys()
        if variants and (self.report or self.count_needs or self.review or held_for_plans):
            if self.record and self.ledger:
                self.ledger.clear_queue()
            if self.plan:
                self.plan.clear()
            summary, _ = self._pass(variants)
        return summary

    def _pass(self, variants: Variants) -> tuple[RunSummary, Variants]:
        summary = RunSummary(self.now, self.limit)
        decider = Decider(self.catalogue, self.choices, self.now, variants)
        summary.source, summary.rows = self.source.title, self.source.rows
        in_use: set[tuple[Item, ...]] = set()
        wanted = {fold(subscription_id) for subscription_id in self.only}
        unseen = set(wanted)
        with self.progress.phase("Checking", self.source.rows) as advance:
            accounts = self._accounts(in_use, wanted, advance)
            while batch := list(islice(accounts, _BATCH if self.lookup else _OFFLINE_BATCH)):
                priors = (
                    self.ledger.priors(
                        [sub for account in batch for sub in account.subscriptions],
                        expect_stopped=self.choices.expect_stopped,
                        named=bool(wanted),
                    )
                    if self.ledger
                    else {}
                )
                decided = self._decide(decider, batch, priors)
                if wanted:
                    decided = [
                        [each for each in decisions if fold(each.subscription.id) in wanted] for decisions in decided
                    ]
                    unseen -= {fold(each.subscription.id) for decisions in decided for each in decisions}
                if review := self.review:
                    decided = [[review(each, priors.get(each.subscription.id)) for each in some] for some in decided]
                self._keep(summary, batch, decided, priors)
        summary.files, summary.notices = self.source.files, [*self.source.notices, *summary.notices]
        if missing := [subscription_id for subscription_id in self.only if fold(subscription_id) in unseen]:
            raise InputError(f"--only: there is no subscription {missing[0]} among these rows.")
        return summary, variants_among(self.source.price_list, (item.price for items in in_use for item in items))

    def _accounts(
        self, in_use: set[tuple[Item, ...]], wanted: set[str], advance: Callable[[int], None]
    ) -> Iterator[Account]:
        history, owners, rows = self.choices.include_history, dict[str, str](), 0
        for account in self.source.accounts():
            for sub in account.subscriptions:
                rows += len(sub.rows)
                if not sub.problems and (history or sub.status not in OVER):
                    in_use.add(sub.items + sub.scheduled.items if sub.scheduled else sub.items)
            if rows >= _BATCH:
                advance(rows)
                rows = 0
            if not wanted or any(fold(sub.id) in wanted for sub in account.subscriptions):
                yield _with_former_customers_emails(account, owners) if history else account
        advance(rows)

    def _decide(
        self, decider: Decider, batch: list[Account], priors: Mapping[str, PriorImport]
    ) -> list[list[Decision]]:
        if self.lookup is None:
            return [decider.decide(account) for account in batch]
        open_cases = [account for account in batch if decider.needs_customer_state(account, priors)]
        customer_states = dict(zip(map(id, open_cases), self.lookup.customer_states(open_cases, priors), strict=True))
        return [decider.decide(account, customer_states.get(id(account), NOT_IN_UNIBEE), priors) for account in batch]

    def _keep(
        self,
        summary: RunSummary,
        batch: list[Account],
        decided: list[list[Decision]],
        priors: Mapping[str, PriorImport],
    ) -> None:
        for decisions in decided:
            summary.add(decisions)
        for output in (self.report, self.plan):
            if output:
                for decisions in decided:
                    output.add(decisions)
        if self.count_needs:
            summary.needs.update(need for each in chain.from_iterable(decided) for need in dict.fromkeys(each.needs))
        if self.record and self.ledger:
            self.ledger.record(
                (account.key, decision, priors.get(decision.subscription.id))
                for account, decisions in zip(batch, decided, strict=True)
                for decision in decisions
            )


def _with_former_customers_emails(account: Account, owners: dict[str, str]) -> Account:
    """Readers compare e-mails with live customers only, but two former customers would be merged all the same."""
    customer = account.subscriptions[0].customer
    if any(sub.status not in OVER for sub in account.subscriptions) or not customer.email:
        return account
    if not any(sub.status == Status.ENDED for sub in account.subscriptions):
        return account
    owner = owners.setdefault(fold(customer.email), customer.id)
    return account if owner == customer.id else account._replace(email_shared_with=(*account.email_shared_with, owner))
