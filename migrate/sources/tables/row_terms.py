"""Reads a row's status, price, tax and discount. Rows with the same cells for these share one cached result."""

from datetime import datetime
from typing import NamedTuple

from migrate.model import money
from migrate.model.reasons import Code
from migrate.model.records import OVER, Discount, Interval, Item, Price, Reason, Status, Tax, Unit
from migrate.sources.cells.words import parse_cadence
from migrate.sources.tables import fields
from migrate.sources.tables.column_binding import ColumnBinding, Row
from migrate.sources.tables.column_profiler import picker
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.prices import PriceBook, cadence_in, price_in
from migrate.sources.tax_doubts import INCLUSION_DOUBT, LOCATION_DOUBT
from migrate.sources.woocommerce.order_lines import order_in

_MOST_CACHED = 10_000
_AMOUNT_FIELDS = ("unit_amount", "line_amount", "amount")
_RATE_FIELDS = ("tax_percent", "inclusive_tax_percent")


class PendingChange(NamedTuple):
    at: datetime | None  # None: at the period's end
    item: Item


class RowTerms(NamedTuple):
    status: Status
    source_status: str
    items: tuple[Item, ...]
    currency: str
    needs_interval: bool  # the items have none yet, and each row's period has to give it
    unit: Unit | None
    tax: Tax | None
    discounts: tuple[Discount, ...]
    renewals_left: int | None  # None: it renews until cancelled
    change: PendingChange | None
    subtotal: int | None
    total: int | None
    gateway: str | None  # None: the file has no such column
    gateway_payment_type: str
    by_invoice: bool
    bank_debit: bool
    days_until_due: int | None
    ends_without_card: bool
    coupons_cover_all_items: bool
    needs_adjusting: bool  # `row_adjustments` has work to do on rows with these terms
    doubts: tuple[Reason, ...]
    warnings: tuple[Reason, ...]
    by_interval: dict[Interval, tuple[Item, ...]]

    def items_every(self, interval: Interval) -> tuple[Item, ...]:
        if interval not in self.by_interval:
            self.by_interval[interval] = with_interval(self.items, interval)
        return self.by_interval[interval]


def with_interval(items: tuple[Item, ...], interval: Interval | None) -> tuple[Item, ...]:
    return tuple(Item(price._replace(interval=price.interval or interval), quantity) for price, quantity in items)


class TermsReader:
    def __init__(self, binding: ColumnBinding, prices: PriceBook, coupons: CouponBook) -> None:
        self._prices, self._coupons = prices, coupons
        self._wording = picker(binding.columns(fields.TERMS) + [column for column, _ in binding.unsupported])
        self._known: dict[tuple[str, ...], RowTerms] = {}

    def of(self, row: Row) -> RowTerms:
        wording = self._wording(row.cells)
        terms = self._known.get(wording)
        if terms is None:
            terms = self._read(row)
            if len(self._known) >= _MOST_CACHED:
                self._known.clear()
            if not row.problems:  # a problem names its line, so it cannot be shared
                self._known[wording] = terms
        return terms

    def _read(self, row: Row) -> RowTerms:
        status, ending = _status(row)
        cadence, warnings = cadence_in(row), list[Reason]()
        unit = cadence.unit if cadence else None
        currency = row.currency() or self._prices.known_currency(row.text("price_id") or row.text("plan"))
        doubts = list[Reason]()
        if row.binding.has("order_items"):
            items, tax, discounts = order_in(row, currency)
        else:
            items = (item_in(row, currency, self._prices, warnings),)
            tax, discounts = _tax(row, self._prices.tax_inclusive.get(items[0].price.id), doubts), ()
        if cadence and cadence.length:
            items = with_interval(items, Interval(cadence.unit, cadence.length))
        items = tuple(Item(self._prices.completed(price, unit), quantity) for price, quantity in items)
        if status not in OVER:
            row.check_supported()
            check_priced(row, items)
            warnings += _billed_elsewhere(row)
        if status is Status.TRIALING and row.text("first_bill_differs").strip("0., "):
            row.complain("first_bill_differs", "changes the first bill after its trial", Code.PENDING_CHARGES)
        by_invoice, ends_without_card = _pays_by_invoice(row), bool(row.flag("ends_without_card"))
        renewals_left = _renewals_left(row, ending)
        irregular = renewals_left == 0 or ends_without_card or status is Status.PAUSED
        has_own_dates = row.binding.has("next_billed_at") or not row.binding.has("period_start")
        return RowTerms(
            status=status,
            source_status=_source_status(row) or status.value,
            items=items,
            currency=currency,
            needs_interval=any(not price.interval and (unit or price.amount is not None) for price, _ in items),
            unit=unit,
            tax=tax,
            discounts=discounts + self._coupons.discounts(row, currency),
            renewals_left=renewals_left,
            change=change_in(row, items[0], self._prices) if items else None,
            subtotal=row.amount("subtotal", currency),
            total=row.amount("total", currency) or None,
            gateway=row.text("gateway").lower() if row.binding.has("gateway") else None,
            gateway_payment_type=row.text("gateway_payment_type"),
            by_invoice=by_invoice,
            bank_debit=bool(row.flag("bank_debit")) and not by_invoice,
            days_until_due=row.count("days_until_due") if by_invoice else None,
            ends_without_card=ends_without_card,
            coupons_cover_all_items=row.flag("coupons_cover_all_items") is not False,
            needs_adjusting=irregular or has_own_dates or rate_is_a_default(row),
            doubts=tuple(doubts),
            warnings=tuple(warnings),
            by_interval={},
        )


def item_in(row: Row, currency: str, prices: PriceBook, warnings: list[Reason]) -> Item:
    field = next((field for field in _AMOUNT_FIELDS if row.text(field)), "amount")
    price, quantity = price_in(row, field, currency), _quantity(row, "quantity") or 1
    prices.check_listing(price, row, warnings)
    if field == "unit_amount" and row.binding.has("line_amount"):
        _check_line_amount(row, price, quantity)
    if not price.amount or quantity == 1 or field == "unit_amount" or prices.completed(price).scheme != "flat":
        return Item(price, quantity)
    if field == "line_amount" or _is_for_all_units(row, price, quantity, prices, warnings):
        if price.amount % quantity:
            row.complain(field, f"for {quantity} units is no whole price for one", Code.UNSUPPORTED_TERMS)
        price = price._replace(amount=price.amount // quantity)
    return Item(price, quantity)


def _check_line_amount(row: Row, price: Price, quantity: int) -> None:
    """Tiers, a free quantity or a price for another interval show only in what the whole line costs."""
    stated = row.amount("line_amount", price.currency)
    if stated and price.amount is not None and price.scheme == "flat" and stated != price.amount * quantity:
        shown = money.show(price.amount, price.currency)
        row.complain("line_amount", f"is not {quantity} times the unit price, {shown}", Code.UNSUPPORTED_TERMS)


def change_in(row: Row, current: Item, prices: PriceBook) -> PendingChange | None:
    """What is left empty stays as it is, except that another price brings its own amount."""
    price_id, quantity = row.identifier("scheduled_price_id"), _quantity(row, "scheduled_quantity")
    amount = row.amount("scheduled_unit_amount", current.price.currency)
    cadence, at = row.parse("scheduled_interval", parse_cadence), row.time("scheduled_at")
    if not (price_id or quantity or cadence) and amount is None:
        if at:
            row.complain("scheduled_at", "is the time of a change, but the row does not say what changes")
        return None
    price = current.price
    if price_id and price_id != price.id:
        plan = price_id if price.plan == price.id else None
        price = prices.completed(Price(price_id, amount, price.currency, plan=plan))
        prices.check_listing(price, row, [])
    interval = Interval(cadence.unit, cadence.length or 1) if cadence else price.interval
    price = price._replace(amount=price.amount if amount is None else amount, interval=interval)
    if price.amount is None and price.plan is None:
        row.complain("scheduled_price_id", "needs its amount: map scheduled_unit_amount", Code.MISSING_VALUE)
    return PendingChange(at, Item(price, quantity or current.quantity))


def _quantity(row: Row, field: str) -> int | None:
    quantity = row.count(field)
    if quantity == 0 and row.choice("scheme") in (None, "flat"):
        row.complain(field, "is not a quantity that UniBee can bill")
    return quantity


def _is_for_all_units(row: Row, price: Price, quantity: int, prices: PriceBook, warnings: list[Reason]) -> bool:
    known = prices.known_amount(price)
    if known is not None:
        if price.amount not in (known, known * quantity):
            listed = money.show(known, price.currency)
            row.complain("amount", f"is neither the listed price, {listed}, nor {quantity} times that")
        return price.amount == known * quantity
    verdict = prices.amount_is_for_all_units(price, quantity)
    if verdict is None:
        shown = money.show(price.amount or 0, price.currency)
        warnings.append(Code.AMOUNT_UNCONFIRMED.because(f"{shown} is taken as the price of each of {quantity} units"))
    return bool(verdict)


def check_priced(row: Row, items: tuple[Item, ...]) -> None:
    """Only a row that names a plan in UniBee can do without a price of its own."""
    for price, _ in items:
        if price.amount is not None and not price.currency:
            return row.require("currency")
        if price.amount is None and price.scheme == "flat" and price.plan is None and price.id:
            field = next((field for field in _AMOUNT_FIELDS if row.binding.has(field)), None)
            if field and not any(map(row.text, _AMOUNT_FIELDS)):
                return row.require(field)
    return None


def _status(row: Row) -> tuple[Status, bool]:
    if not row.binding.has("status"):
        return Status.ACTIVE, False
    row.require("status")
    word = row.choice("status") or "unknown"
    return (Status.ACTIVE, True) if word == "ending" else (Status(word), False)


def _source_status(row: Row) -> str:
    return next(filter(None, (row.cells[column].strip() for column in row.binding.columns(["status"]))), "")


def _renewals_left(row: Row, ending: bool) -> int | None:
    renews, left = row.flag("renews"), row.count("renewals_left")
    if ending:
        return left or 0
    if row.flag("cancel_at_period_end") or (row.flag("ends_with_trial") and row.choice("status") == "trialing"):
        return 0
    if renews is None:
        return left
    return None if renews else left or 0


def _pays_by_invoice(row: Row) -> bool:
    has_no_gateway = row.binding.has("source_gateway") and not row.text("source_gateway")
    return bool(row.flag("by_invoice")) or has_no_gateway


def _billed_elsewhere(row: Row) -> list[Reason]:
    if not (provider := row.text("billed_by")):
        return []
    return [Code.BILLED_ELSEWHERE.because(f"{provider} goes on billing it until it is cancelled there")]


def rate_is_a_default(row: Row) -> bool:
    """True if the tax rate comes from `--default` or the mapping, and not from one of the row's cells."""
    return any(map(row.text, _RATE_FIELDS)) and not any(row.binding.cell(field, row.cells) for field in _RATE_FIELDS)


def _tax(row: Row, price_includes_tax: bool | None, doubts: list[Reason]) -> Tax | None:
    on_top, inside = row.percent("tax_percent"), row.percent("inclusive_tax_percent")
    inclusive, automatic = row.flag("tax_inclusive"), row.flag("tax_automatic")
    if automatic is False and row.binding.columns(_RATE_FIELDS) and rate_is_a_default(row):
        return Tax()  # the default is for rows with automatic tax; this row's empty cell means no tax
    if on_top and inside and on_top != inside:
        row.complain("inclusive_tax_percent", "is a second tax rate, and UniBee applies one", Code.UNSUPPORTED_TERMS)
    if inside:
        return Tax(inside, inclusive=True)
    if automatic:
        if price_includes_tax is not None and not row.binding.cell("tax_inclusive", row.cells):
            inclusive = price_includes_tax
        if on_top is None:
            return Tax(inclusive=bool(inclusive), automatic=True)
        if on_top and rate_is_a_default(row):
            doubts += [INCLUSION_DOUBT] if inclusive is None else []
            doubts += [LOCATION_DOUBT] if row.flag("tax_location_known") is False else []
    if on_top:
        return Tax(on_top, inclusive=bool(inclusive))
    return Tax() if row.binding.has(*_RATE_FIELDS) else None
