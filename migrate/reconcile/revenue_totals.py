"""Sums a reconciliation's revenue by currency and reason, and its renewals by day, in pandas."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

from migrate.model import money
from migrate.model.money import monthly
from migrate.reconcile.findings import Finding

if TYPE_CHECKING:
    import pandas as pd

_AMOUNTS = ["before", "after"]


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


def _frame(alike: Counter[Any], *columns: str) -> "pd.DataFrame":
    """One line for each distinct tuple, with its count in the column `rows`."""
    import pandas as pd  # takes 46 MB, so it is loaded only once the comparison has freed its working memory

    return pd.DataFrame([(*line, rows) for line, rows in alike.items()], columns=[*columns, "rows"], dtype=object)


def balances(findings: Sequence[Finding]) -> list[Balance]:
    """The monthly revenue of each currency before and after, with the gap between them by reason.

    Amounts stay Python integers and decimals, which cannot overflow, and are rounded once for each reason.
    """
    alike = Counter(
        (each.reason if revenue.before != revenue.after else "", *revenue)
        for each in findings
        if (revenue := each.revenue).currency and revenue.interval and (revenue.before or revenue.after)
    )
    frame = _frame(alike, "reason", "currency", "interval", "before", "after")
    frame[_AMOUNTS] = frame[_AMOUNTS].mul(frame["rows"], axis="index")
    sums = frame.groupby(["currency", "reason", "interval"], sort=False).sum()
    for column in _AMOUNTS:
        a_month: list[Any] = list(map(monthly, sums[column], sums.index.get_level_values("interval")))
        sums[column] = a_month
    by_reason = sums.groupby(["currency", "reason"]).sum()
    return [_balance(str(currency), reasons) for currency, reasons in by_reason.groupby("currency")]


def _balance(currency: str, by_reason: "pd.DataFrame") -> Balance:
    rounded = [
        (reason, rows, money.round_half_up(before), money.round_half_up(after))
        for (_, reason), before, after, rows in by_reason.itertuples(name=None)
    ]
    gaps = [Gap(reason, rows, before - after) for reason, rows, before, after in rounded if reason]
    before, after = (sum(line[column] for line in rounded) for column in (2, 3))
    return Balance(currency, before, after, sorted(gaps, key=lambda gap: (-abs(gap.amount), gap.reason)))


def renewals_by_day(findings: Sequence[Finding]) -> list[Day]:
    """How many subscriptions UniBee next bills on each UTC day, split by whether they match."""
    alike = Counter((each.due.date(), bool(each.differences)) for each in findings if each.renews and each.due)
    frame = _frame(alike, "day", "differs").astype({"differs": bool, "rows": int})
    calendar = frame.pivot_table("rows", "day", "differs", "sum").reindex(columns=[False, True]).fillna(0)
    return [Day(day, int(matching), int(differing)) for day, matching, differing in calendar.itertuples(name=None)]
