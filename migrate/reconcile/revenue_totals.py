"""Sums a reconciliation's revenue by currency and reason, and its renewals by day, in pandas."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from decimal import Decimal
from typing import NamedTuple

import pandas as pd

from migrate.model import money
from migrate.model.money import monthly
from migrate.reconcile.findings import Finding


class Gap(NamedTuple):
    reason: str
    subscriptions: int
    amount: int  # negative where UniBee bills more than the source did


class Balance(NamedTuple):
    """A month's recurring revenue in one currency, in minor units. `before` less the gaps is `after`."""

    currency: str
    before: int
    after: int
    gaps: list[Gap]


class Day(NamedTuple):
    day: date
    matching: int
    differing: int


def balances(findings: Sequence[Finding]) -> list[Balance]:
    """Amounts stay Python integers, which cannot overflow, and become a month's only once they are summed."""
    rows = [
        (revenue.currency, each.reason if revenue.before != revenue.after else "", *revenue[1:])
        for each in findings
        if (revenue := each.revenue).currency and revenue.interval and (revenue.before or revenue.after)
    ]
    frame = pd.DataFrame(rows, columns=["currency", "reason", "interval", "before", "after"], dtype=object)
    sums = frame.groupby(["currency", "reason", "interval"], sort=False).agg(
        rows=("before", "size"), before=("before", "sum"), after=("after", "sum")
    )
    totals: dict[str, dict[str, list[Decimal]]] = defaultdict(lambda: defaultdict(lambda: [Decimal(0)] * 3))
    for (currency, reason, interval), count, before, after in sums.itertuples(name=None):
        parts = (Decimal(int(count)), monthly(int(before), interval), monthly(int(after), interval))
        totals[currency][reason] = [total + part for total, part in zip(totals[currency][reason], parts, strict=True)]
    return [_balance(currency, totals[currency]) for currency in sorted(totals)]


def _balance(currency: str, by_reason: Mapping[str, list[Decimal]]) -> Balance:
    rounded = {reason: [money.round_half_up(total) for total in totals] for reason, totals in by_reason.items()}
    gaps = [Gap(reason, count, before - after) for reason, (count, before, after) in rounded.items() if reason]
    before, after = (sum(totals[column] for totals in rounded.values()) for column in (1, 2))
    return Balance(currency, before, after, sorted(gaps, key=lambda gap: (-abs(gap.amount), gap.reason)))


def renewals_by_day(findings: Sequence[Finding]) -> list[Day]:
    """When UniBee next bills each subscription, by UTC day."""
    rows = [(each.due.date(), bool(each.differences)) for each in findings if each.renews and each.due]
    days = pd.DataFrame(rows, columns=["day", "differs"]).groupby("day")["differs"].agg(["size", "sum"])
    return [Day(day, int(count - differing), int(differing)) for day, count, differing in days.itertuples(name=None)]
