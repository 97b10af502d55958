"""A migration by daily passes of `stripe sync`, with changes at any moment, kills and a lost ledger.

`python -m tests.two_worlds.daily_sync SEED SIZE` lives a large one on the sandbox, and prints its counts as JSON.
"""

import json
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from datetime import timedelta
from functools import partial

from tests.support.export import NOW
from tests.support.kills import killed_at
from tests.two_worlds.changes import CHANGES, ChangeAtStripe
from tests.two_worlds.company import Happening, draw
from tests.two_worlds.kinds import CONSENTS, KINDS, Dice, Moves
from tests.two_worlds.verdict import EARLY, judge
from tests.two_worlds.world import on_the_sandbox

OPTIONS = ("--yes", "--json", "--allow-customer-email", *CONSENTS, "--settle", 0, "--stripe-rate", 5000, "--rate", 400)
_MOST_MOMENTS = 400  # each move of the clock looks at every customer, so a large company's changes share their times


@dataclass
class DailySync:
    """Runs the passes in the migrated world, and remembers what they said."""

    options: tuple = OPTIONS
    finished: list = field(default_factory=list)  # the time of each pass that ran to its end
    named: dict = field(default_factory=dict)  # by subscription, when a pass first named it
    counts: Counter = field(default_factory=Counter)

    def run_pass(self, world):
        result = world.migrate("stripe", "sync", *self.options)
        assert result.code in (0, 1), result.err
        self.finished.append(world.stripe.now)
        self.counts.update(passes=1, followed=len(result.json["followed"]))
        for alert in result.json["alerts"]:
            self.named.setdefault(alert["id"], world.stripe.now)

    def killed_pass(self, moment, world):
        with killed_at(moment) as kill:
            self.run_pass(world)
        self.counts["kills"] += kill.happened

    def excuse(self, card, changes):
        """Why a card that paid wrongly is no fault of the tool's; empty if it is one."""
        charged_from = card.since + EARLY if not card.extra or card.extra[0].at > card.since else card.since
        if any(self.named.get(name, charged_from) < charged_from for name in card.customer.subscriptions):
            return "named before the charge"
        last_pass = max((time for time in self.finished if time < card.since - EARLY), default=card.since)
        theirs = (change for change in changes if change.happened and change.customer is card.customer)
        unseen = any(last_pass <= change.at <= card.since + EARLY for change in theirs)
        return "changed after the last pass before the charge" if unseen else ""


def draw_changes(company, dice, count, days, kinds=tuple(CHANGES)):
    """Each at any minute, though more fall early, when most subscriptions still run at Stripe."""
    customers = [customer for customer in company.customers if not customer.adds_a_seat_at]
    changes = []
    for kind in dice.choices(kinds, [CHANGES[kind][0] for kind in kinds], k=count):
        customer, time = dice.choice(customers), dice.within(0, dice.choice([days // 3, days]))
        if len(changes) >= _MOST_MOMENTS:
            time = changes[-_MOST_MOMENTS].at
        new_dice = partial(Dice, dice.random(), company.now)
        changes.append(ChangeAtStripe(kind, customer, dice.choice(list(customer.subscriptions)), time, new_dice))
    return changes


def draw_passes(sync, dice, days, size):
    """One a day. The first is killed, and so is about every fourth; after half of those nobody runs it again that day.
    The ledger is lost once."""
    passes = [Happening(dice.now, partial(sync.killed_pass, dice.randrange(4 * size)))]
    for day in range(days):
        time = dice.now + timedelta(days=day, minutes=1)
        killed = day and dice.random() < 0.25
        if killed:
            passes.append(Happening(time, partial(sync.killed_pass, dice.randrange(20 + size // 4))))
        if not killed or dice.random() < 0.5:
            passes.append(Happening(time + timedelta(minutes=1), sync.run_pass))
    return [*passes, Happening(dice.within(days // 5, days // 2), lambda world: world.migrate.lose_ledger())]


def live(world, company, changes, passes, sync, days):
    """The counts of the migration, and the cards that paid wrongly without an excuse."""
    company.happenings.extend(Happening(change.at, change) for change in changes)
    verdict = judge(company, world, passes, days=days)
    excuses = [(card, sync.excuse(card, changes)) for card in verdict.wrong]
    counts = sync.counts + Counter(
        customers=len(company.customers),
        subscriptions=sum(len(customer.subscriptions) for customer in company.customers),
        changes=sum(change.happened for change in changes),
        moved=len(verdict.moved),
        named=len(sync.named),
        **{f"charges by {biller}": count for biller, count in verdict.charges.items()},
    )
    counts.update(excuse for _, excuse in excuses if excuse)
    unchanged = [each for each in verdict.held_back(Moves.AT_ONCE, Moves.IN_TIME) if not _changed(each, changes)]
    counts["held back"] = sum(each.kind.name not in ("ending", "ends inside the period") for each in unchanged)
    return counts, [(card, _changed(card.customer, changes)) for card, excuse in excuses if not excuse]


def _changed(customer, changes):
    return [f"{each.kind} at {each.at:%F %R}" for each in changes if each.happened and each.customer is customer]


def drawn_migration(world, seed, size, *, days=45, judged_days=120, changes_each=1.0, kinds=KINDS, options=OPTIONS):
    now = world.stripe.now
    company, dice, sync = draw(seed, size, now, kinds), Dice(seed, now), DailySync(options)
    changes = draw_changes(company, dice, round(changes_each * len(company.customers)), days - 1)
    return live(world, company, changes, draw_passes(sync, dice, days, size), sync, judged_days)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, on_the_sandbox(NOW, folder) as migrated:
        totals, wrong = drawn_migration(migrated, *map(int, sys.argv[1:3]), changes_each=0.5)
    print(json.dumps({"counts": totals, "wrong": list(map(repr, wrong))}, indent=2))
