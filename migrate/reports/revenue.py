"""Adds up recurring revenue as an amount a month in each currency."""

from collections import defaultdict
from decimal import Decimal

from migrate.model import money
from migrate.model.decisions import Decision
from migrate.model.import_spec import ImportSpec
from migrate.model.records import Interval

Bill = tuple[str, Interval, int]  # currency, interval and amount


def bills_of(decision: Decision) -> list[Bill]:
    """One renewal with tax and discounts, or the list prices where the precheck could not work the bill out."""
    if decision.spec:
        return planned_bills(decision.spec)
    return [
        (price.currency, price.interval, total)
        for price, quantity in decision.subscription.items
        if (total := (price.amount or 0) * quantity if price.scheme == "flat" else price.line_total)
        and price.interval
        and price.currency
    ]


def planned_bills(spec: ImportSpec) -> list[Bill]:
    terms = spec.terms
    return [(terms.currency, terms.interval, terms.recurring)] if terms.interval and terms.currency else []


class RevenueTotal:
    """A number of subscriptions and their revenue. Amounts are divided into months only after they are summed."""

    def __init__(self) -> None:
        self.count = 0
        self._sums: dict[tuple[str, Interval], int] = defaultdict(int)

    def add(self, bills: list[Bill], sign: int = 1) -> None:
        self.count += sign
        for currency, interval, amount in bills:
            self._sums[currency, interval] += sign * amount

    def monthly(self) -> dict[str, int]:
        """Minor units by currency, in alphabetical order."""
        sums: dict[str, Decimal] = {}
        for (currency, interval), amount in sorted(self._sums.items()):
            if amount:
                sums[currency] = sums.get(currency, Decimal(0)) + money.monthly(amount, interval)
        return {currency: money.round_half_up(amount) for currency, amount in sums.items()}
