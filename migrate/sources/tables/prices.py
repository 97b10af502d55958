"""Everything known about a price: from the plan table, the prices export, and other rows that use it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Literal, cast

from migrate.model.reasons import Code
from migrate.model.records import Interval, Price, Reason, Unit
from migrate.sources.cells import periods
from migrate.sources.cells.amounts import FractionalAmount, parse_amount
from migrate.sources.cells.words import Cadence, parse_cadence, parse_currency
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.mapping_schema import PlanChoice

Scheme = Literal["flat", "metered", "tiered", "transformed", "fractional"]
Role = Literal["main", "addon"] | None

_interval = lru_cache(maxsize=256)(Interval)


def cadence_in(row: Row) -> Cadence | None:
    cadence, count = row.parse("interval", parse_cadence), row.count("interval_count")
    if count is not None and not 0 < count < 1000:
        row.complain("interval_count", "is not a number of intervals")
        return None
    return Cadence(cadence.unit, (cadence.length or 1) * count) if cadence and count else cadence


def price_in(row: Row, amount_field: str, currency: str) -> Price:
    """The price as this row alone gives it, without its interval."""
    scheme, amount = cast(Scheme, row.choice("scheme") or "flat"), None
    try:
        if text := row.text(amount_field):
            amount = row.minor_units(text, amount_field, currency)
    except FractionalAmount:
        scheme = "fractional" if scheme == "flat" else scheme
    except ValueError as error:
        row.complain(amount_field, str(error))
    if amount is not None and amount < 0:
        row.complain(amount_field, "is negative")
    plan = row.count("plan_id") or row.identifier("plan") or None
    return Price(
        id=row.identifier("price_id") or row.text("plan") or str(plan or ""),
        amount=amount,
        currency=currency,
        product_id=row.identifier("product_id"),
        product_name=row.text("product_name"),
        name=row.text("price_name"),
        scheme=scheme,
        plan=plan,
        role=cast(Role, row.choice("role")),
    )


def interval_by_period(
    unit: Unit | None, start: datetime | None, end: datetime | None, trial_end: datetime | None, began: datetime | None
) -> Interval | None:
    """A trial's length says nothing about the interval."""
    if not start or not end or (trial_end and trial_end > start):
        return None
    if unit is None:
        return periods.interval_of(start, end, trial_end or began)
    length = periods.length_in(unit, start, end)
    return _interval(unit, length) if length else None


class PriceBook:
    def __init__(self, plan_table: Mapping[str, PlanChoice]) -> None:
        self._plan_table = plan_table
        self.listed: dict[str, Price] = {}
        self.unreadable: dict[str, list[Reason]] = {}
        self.tax_inclusive: dict[str, bool | None] = {}
        self._product_names: dict[str, str] = {}
        self._uses: dict[tuple[str, str], set[tuple[int, int]]] = defaultdict(set)
        self._intervals: dict[tuple[str, Unit | None], set[Interval]] = defaultdict(set)

    def add_product(self, row: Row) -> None:
        if not row.problems:
            self._product_names[row.text("product_id")] = row.text("product_name")

    def add_price(self, row: Row) -> None:
        price, cadence = price_in(row, "unit_amount", row.currency()), cadence_in(row)
        if cadence:
            price = price._replace(interval=Interval(cadence.unit, cadence.length or 1))
        self.tax_inclusive[price.id] = row.flag("tax_inclusive")
        row.require("price_id")
        if not row.problems and self.listed.setdefault(price.id, price) != price:
            row.report(Code.CONFLICTING_ROWS, f"price {price.id} is listed twice, with different terms")
        if row.problems:
            self.unreadable.setdefault(price.id or row.place, []).extend(row.problems)

    def learn_from(self, rows: Iterable[Row]) -> None:
        """Note the amounts and period lengths with which subscriptions use each price."""
        for row in rows:
            price, cadence = price_in(row, "amount", row.currency()), cadence_in(row)
            if not price.id:
                continue
            if price.amount is not None:
                self._uses[price.id, price.currency].add((row.count("quantity") or 1, price.amount))
            unit = cadence.unit if cadence else None
            times = map(row.time, ("period_start", "period_end", "trial_end", "started_at"))
            if row.choice("status") in ("active", "ending", "unpaid", None) and (
                interval := interval_by_period(unit, *times)
            ):
                self._intervals[price.id, unit].add(interval)

    def price_list(self) -> list[Price]:
        return [self.completed(price) for price in self.listed.values() if price.id not in self.unreadable]

    def interval_in_other_rows(self, price_id: str, unit: Unit | None) -> Interval | None:
        found = self._intervals.get((price_id, unit), ())
        return next(iter(found)) if len(found) == 1 else None

    def known_amount(self, price: Price) -> int | None:
        """The unit amount that the prices export or the plan table gives, in this price's currency."""
        for known in (self.listed.get(price.id), self._from_table(price.id)):
            if known and known.amount is not None and known.currency == price.currency:
                return known.amount
        return None

    def amount_is_for_all_units(self, price: Price, quantity: int) -> bool | None:
        """What rows with this price and another quantity say about this row's amount, if they agree."""
        verdicts = set()
        for other_quantity, other_amount in self._uses.get((price.id, price.currency), ()):
            if other_quantity != quantity and other_amount == price.amount:
                verdicts.add(False)
            elif other_quantity != quantity and other_amount * quantity == (price.amount or 0) * other_quantity:
                verdicts.add(True)
        return verdicts.pop() if len(verdicts) == 1 else None

    def completed(self, price: Price, unit: Unit | None = None) -> Price:
        """Fill in what the row lacks. `unit` is the row's interval where that has no length."""
        if listed := self.listed.get(price.id):
            price = _filled(price, listed, unit)
        if chosen := self._from_table(price.id):
            price = _filled(price, chosen, unit)._replace(
                plan=chosen.plan or price.plan,
                role=chosen.role or price.role,
                product_id=chosen.product_id or price.product_id,
                product_name=chosen.product_name or price.product_name,
                name=chosen.name or price.name,
            )
        return price._replace(product_name=price.product_name or self._product_names.get(price.product_id, ""))

    def _from_table(self, price_id: str) -> Price | None:
        choice = self._plan_table.get(price_id)
        if choice is None:
            return None
        currency = parse_currency(choice.currency) if choice.currency else ""
        cadence = parse_cadence(choice.interval) if choice.interval else None
        return Price(
            id=price_id,
            amount=parse_amount(choice.amount, currency) if choice.amount else None,
            currency=currency,
            interval=Interval(cadence.unit, cadence.length or 1) if cadence else None,
            product_id=choice.product_id,
            product_name=choice.product_name,
            name=choice.name,
            plan=choice.plan or choice.plan_id,
            role=choice.role,
        )

    def known_currency(self, price_id: str) -> str:
        known = self.listed.get(price_id) or self._from_table(price_id)
        return known.currency if known else ""


def _filled(price: Price, known: Price, unit: Unit | None) -> Price:
    takes_amount = price.amount is None and price.scheme == "flat" and price.currency in ("", known.currency)
    same_unit = known.interval is not None and unit in (None, known.interval.unit)
    return price._replace(
        amount=known.amount if takes_amount else price.amount,
        currency=price.currency or known.currency,
        interval=price.interval or (known.interval if same_unit else None),
        product_id=price.product_id or known.product_id,
        product_name=price.product_name or known.product_name,
        name=price.name or known.name,
        scheme=known.scheme if price.scheme == "flat" or known.scheme in ("metered", "tiered") else price.scheme,
    )
