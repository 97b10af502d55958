"""Reads a row's price, and completes it from the plan table, the prices file and other rows that use it."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime
from functools import lru_cache
from typing import Literal, cast

from migrate.model.reasons import Code
from migrate.model.records import Interval, Price, Reason, Unit
from migrate.sources.cells import periods
from migrate.sources.cells.amounts import FractionalAmount, parse_amount
from migrate.sources.cells.identifiers import loose_keys
from migrate.sources.cells.words import Cadence, parse_cadence, parse_currency
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.damaged_companions import DamagedRows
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
    """The rows of the prices and products files, and the plan table. `is_listed` says if there is a prices file."""

    def __init__(self, plan_table: Mapping[str, PlanChoice], *, is_listed: bool) -> None:
        self._plan_table, self._is_listed = plan_table, is_listed
        self.damaged = DamagedRows()
        self._places: dict[tuple[str, str], tuple[str, int]] = {}  # by the field that has the id, and the id
        self._used: set[tuple[str, str]] = set()
        self._by_loose_id: dict[str, str] = {}
        self.listed: dict[str, Price] = {}
        self.unreadable: dict[str, list[Reason]] = {}
        self.tax_inclusive: dict[str, bool | None] = {}
        self._product_names: dict[str, str] = {}
        self._uses: dict[tuple[str, str], set[tuple[int, int]]] = defaultdict(set)
        self._intervals: dict[tuple[str, Unit | None], set[Interval]] = defaultdict(set)

    def add_product(self, row: Row) -> bool:
        """Returns false if the product is listed already. Of two names, the choice ignores the order of the files."""
        id_, name = row.text("product_id"), row.text("product_name")
        self._product_names[id_] = max(name, self._product_names.get(id_, ""))
        return self._note_place("product_id", id_, row)

    def add_price(self, row: Row) -> bool:
        """Returns false if the price is listed already."""
        price, cadence = price_in(row, "unit_amount", row.currency()), cadence_in(row)
        if cadence:
            price = price._replace(interval=Interval(cadence.unit, cadence.length or 1))
        inclusive, is_new = row.flag("tax_inclusive"), self._note_place("price_id", price.id, row)
        self._by_loose_id.setdefault(loose_keys([price.id])[0], price.id)
        row.check_supported()
        if not row.problems:
            first = self.listed.setdefault(price.id, price), self.tax_inclusive.setdefault(price.id, inclusive)
            if first != (price, inclusive):
                row.report(Code.CONFLICTING_ROWS, f"price {price.id} has other terms in {self._place(price.id)}")
        if row.problems:
            self.unreadable.setdefault(price.id, []).extend(row.problems)
        return is_new

    def check_listing(self, price: Price, row: Row, warnings: list[Reason]) -> None:
        """Adds a problem if the price's row in the prices file is faulty or lost, and a warning if it has none."""
        if not (self._is_listed and price.id):
            return
        if ("price_id", price.id) in self._places:
            row.problems += self.unreadable.get(price.id, []) + self.damaged.naming(price.id)
        elif alike := self._by_loose_id.get(loose_keys([price.id])[0]):
            what = f'{self._place(alike)} lists "{alike}", which may mean price {price.id}.'
            row.problems.append(Code.UNMATCHED_ROW.because(what))
        elif self.damaged:
            row.problems += self.damaged.instead_of(f"price {price.id}", price.id)
        elif price.plan is None and price.id not in self._plan_table:
            what = f"price {price.id} is not in the prices file, so it is taken as flat, not metered or tiered"
            warnings.append(Code.NOT_LISTED.because(what))

    def unused(self) -> list[tuple[str, int]]:
        """The file and line of each price and product that no row has asked for."""
        return [place for key, place in self._places.items() if key not in self._used]

    def _note_place(self, field: str, id_: str, row: Row) -> bool:
        place = row.binding.name, row.line
        return self._places.setdefault((field, id_), place) is place

    def _place(self, price_id: str) -> str:
        return "{}, line {}".format(*self._places["price_id", price_id])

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
        return [self._completed(price, None) for price in self.listed.values() if price.id not in self.unreadable]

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
        price = self._completed(price, unit)
        self._used |= {("price_id", price.id), ("product_id", price.product_id)}
        return price

    def _completed(self, price: Price, unit: Unit | None) -> Price:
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
