"""One pass over an export, deciding every subscription."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import chain, islice
from typing import TYPE_CHECKING, Protocol

from migrate.decide.decider import Decider
from migrate.decide.plans import Variants, variants_among
from migrate.decide.recipe import Choices, Decision, Past
from migrate.decide.target import NOBODY, Catalogue
from migrate.errors import InputError
from migrate.identity import fold
from migrate.planning.tally import Tally
from migrate.reasons import Code
from migrate.records import OVER, Account, Item, Price, Status
from migrate.watch import Watch

if TYPE_CHECKING:
    from migrate.ledger.ledger import Ledger
    from migrate.planning.lookout import Lookout
    from migrate.planning.report import Report

_BATCH = 250
_OFFLINE_BATCH = 50  # with no calls or queries to share, few enough to stay in the processor's cache


class Source(Protocol):
    title: str
    rows: int
    notices: list[str]
    price_list: list[Price]

    def accounts(self) -> Iterator[Account]: ...

    def changed(self) -> list[str]: ...


@dataclass
class Survey:
    source: Source
    catalogue: Catalogue
    choices: Choices
    now: datetime
    watch: Watch
    only: Collection[str] = ()
    ledger: "Ledger | None" = None
    lookout: "Lookout | None" = None
    report: "Report | None" = None
    record: bool = False  # note the verdicts in the ledger, and queue what is ready
    count_needs: bool = False

    def run(self) -> Tally:
        """Only the whole export shows whether a price id has several amounts. If one has, the plans are named again."""
        tally, variants = self._pass({})
        names_matter = self.report or self.count_needs or {Code.PLAN_DIFFERS, Code.PLAN_MISSING} & tally.reasons.keys()
        if variants and names_matter:
            if self.record and self.ledger:
                self.ledger.clear_queue()
            tally, _ = self._pass(variants)
        return tally

    def _pass(self, variants: Variants) -> tuple[Tally, Variants]:
        tally, decider = Tally(), Decider(self.catalogue, self.choices, self.now, variants)
        tally.source, tally.rows, tally.notices = self.source.title, self.source.rows, list(self.source.notices)
        in_use: set[tuple[Item, ...]] = set()
        wanted = {fold(subscription_id) for subscription_id in self.only}
        unseen = set(wanted)
        with self.watch.phase("Checking", self.source.rows) as advance:
            accounts = self._accounts(in_use, wanted, advance)
            while batch := list(islice(accounts, _BATCH if self.lookout else _OFFLINE_BATCH)):
                pasts = (
                    self.ledger.pasts([sub for account in batch for sub in account.subscriptions])
                    if self.ledger
                    else {}
                )
                decided = self._decide(decider, batch, pasts)
                if wanted:
                    decided = [
                        [each for each in decisions if fold(each.subscription.id) in wanted] for decisions in decided
                    ]
                    unseen -= {fold(each.subscription.id) for decisions in decided for each in decisions}
                self._keep(tally, batch, decided, pasts)
        if missing := [subscription_id for subscription_id in self.only if fold(subscription_id) in unseen]:
            raise InputError(f"--only: there is no subscription {missing[0]} among these rows.")
        return tally, variants_among(self.source.price_list, (item.price for items in in_use for item in items))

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
                yield _sharing_with_the_past(account, owners) if history else account
        advance(rows)

    def _decide(self, decider: Decider, batch: list[Account], pasts: Mapping[str, Past]) -> list[list[Decision]]:
        if self.lookout is None:
            return [decider.decide(account) for account in batch]
        open_cases = [account for account in batch if decider.needs_presence(account, pasts)]
        presences = dict(zip(map(id, open_cases), self.lookout.presences(open_cases, pasts), strict=True))
        return [decider.decide(account, presences.get(id(account), NOBODY), pasts) for account in batch]

    def _keep(
        self, tally: Tally, batch: list[Account], decided: list[list[Decision]], pasts: Mapping[str, Past]
    ) -> None:
        for decisions in decided:
            tally.add(decisions)
        if self.report:
            for decisions in decided:
                self.report.add(decisions)
        if self.count_needs:
            tally.needs.update(need for each in chain.from_iterable(decided) for need in dict.fromkeys(each.needs))
        if self.record and self.ledger:
            self.ledger.record(
                (account.key, decision, pasts.get(decision.subscription.id))
                for account, decisions in zip(batch, decided, strict=True)
                for decision in decisions
            )


def _sharing_with_the_past(account: Account, owners: dict[str, str]) -> Account:
    """Readers compare e-mails with live customers only, but two former customers would be merged all the same."""
    customer = account.subscriptions[0].customer
    if any(sub.status not in OVER for sub in account.subscriptions) or not customer.email:
        return account
    if not any(sub.status == Status.ENDED for sub in account.subscriptions):
        return account
    owner = owners.setdefault(fold(customer.email), customer.id)
    return account if owner == customer.id else account._replace(email_shared_with=(*account.email_shared_with, owner))
