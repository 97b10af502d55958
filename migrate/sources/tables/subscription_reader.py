"""Builds a subscription from each row of a subscriptions file, joined with its companion rows."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from hashlib import sha256
from itertools import repeat
from operator import attrgetter, itemgetter
from typing import Any, NamedTuple

from migrate.model import money
from migrate.model.identity import account_key
from migrate.model.reasons import Code
from migrate.model.records import (
    LIVE,
    OVER,
    Customer,
    Discount,
    Interval,
    Item,
    Payment,
    Reason,
    ScheduledChange,
    SourceRow,
    Status,
    Subscription,
)
from migrate.sources.cells import periods
from migrate.sources.cells.words import parse_object
from migrate.sources.stripe.stop_marks import PERIOD_MARK, with_marks_read
from migrate.sources.tables.attachments import Attached
from migrate.sources.tables.column_binding import ColumnBinding, Row, any_damaged, is_damaged
from migrate.sources.tables.companions import Companions
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.customers import payers
from migrate.sources.tables.disk_buckets import BucketEntry
from migrate.sources.tables.mapping_schema import SourceMapping
from migrate.sources.tables.prices import PriceBook, interval_by_period
from migrate.sources.tables.row_adjustments import adjusted
from migrate.sources.tables.row_terms import (
    PendingChange,
    RowTerms,
    TermsReader,
    change_in,
    check_priced,
    item_in,
    with_interval,
)


class Times(NamedTuple):
    period_start: datetime | None
    period_end: datetime | None
    created_at: datetime | None
    started_at: datetime | None
    trial_end: datetime | None
    anchor: datetime | None
    first_paid_at: datetime | None
    last_paid_at: datetime | None
    cancel_at: datetime | None
    ended_at: datetime | None


class SubscriptionReader:
    """Reads whole columns at a time where it can, which is several times faster than cell by cell."""

    def __init__(self, binding: ColumnBinding, mapping: SourceMapping, prices: PriceBook, coupons: CouponBook) -> None:
        self._binding, self._mapping, self._prices, self._coupons = binding, mapping, prices, coupons
        self._terms = TermsReader(binding, prices, coupons)
        self._has_notes = bool(binding.metadata_columns) or binding.has("features", "metadata")

    def subscriptions(self, entries: list[BucketEntry], companions: Companions) -> list[Subscription]:
        binding, width = self._binding, len(self._binding.header)
        malformed = [self._malformed(entry) for entry in entries if len(entry[4]) != width]
        if malformed:
            entries = [entry for entry in entries if len(entry[4]) == width]
        rows = [Row(binding, line, cells) for _, _, _, line, cells in entries]
        terms = list(map(self._terms.of, rows))
        customers, payments = payers(binding, rows, terms, companions.customers)
        ids = binding.column("id", [row.cells for row in rows])
        if any_damaged(ids):
            ids = ["" if is_damaged(id_) else id_ for id_ in ids]
        positions = map(itemgetter(2), entries)
        subs = list(
            map(
                self._subscription,
                rows,
                positions,
                ids,
                terms,
                self._times(rows),
                customers,
                payments,
                repeat(companions),
            )
        )
        return sorted(subs + malformed, key=attrgetter("position")) if malformed else subs

    def _subscription(
        self,
        row: Row,
        position: int,
        id_: str,
        terms: RowTerms,
        times: Times,
        customer: Customer,
        payment: Payment,
        companions: Companions,
    ) -> Subscription:
        start, end, created_at, started_at, trial_end, anchor, first_paid_at, _, cancel_at, ended_at = times
        status, discounts, change, warnings = terms.status, terms.discounts, terms.change, terms.warnings
        binding = self._binding
        items = self._items(row, terms, times) if terms.needs_interval else terms.items
        if not id_:
            id_ = self._substitute_id(row, customer, items, started_at or created_at)
        if items and (attached := companions.attached):
            extras = attached.get(("id", id_), []) + attached.get(("customer_id", customer.id), [])
            items, discounts, change, warnings = self._with_extras(row, terms, items, extras)
        if terms.subtotal is not None and status not in OVER:
            _check_subtotal(row, items, terms.subtotal)
        if not (start and end and start < end):
            start = _checked_start(row, status, times, _interval(items))
        if trial_end and end and trial_end >= end and status is Status.ACTIVE:
            status = Status.TRIALING
        ends_at = ended_at or cancel_at
        if terms.renewals_left and not ends_at and status not in OVER:
            ends_at = _last_period_end(row, terms.renewals_left, end, _interval(items))
        if discounts and end:
            discounts = _lasting_beyond(end, discounts)
        features, metadata = _notes(row) if self._has_notes else ("", None)
        sub = Subscription(
            id_,
            position,
            (SourceRow(binding.name, row.line, binding.header, row.cells),),
            customer,
            status,
            terms.source_status,
            items,
            start,
            end,
            payment,
            created_at,
            started_at,
            trial_end,
            terms.tax,
            discounts,
            terms.renewals_left == 0 or (ends_at is not None and ends_at == end and status not in OVER),
            ends_at,
            anchor,
            first_paid_at,
            _scheduled(change, items, end) if change else None,
            terms.total,
            features,
            metadata,
            tuple(dict.fromkeys(row.problems)) if row.problems else (),
            warnings,
            discounts_may_be_partial=bool(discounts) and not terms.coupons_cover_all_items,
        )
        if metadata and PERIOD_MARK in metadata:
            sub = with_marks_read(sub)
        return adjusted(sub, row, terms) if terms.needs_adjusting or customer.tax_exempt else sub

    def _malformed(self, entry: BucketEntry) -> Subscription:
        """The cells may have shifted, so none but those that say whose row it is are read."""
        binding, (_, _, position, line, cells) = self._binding, entry
        row, saved = Row(binding, line, cells), (SourceRow(binding.name, line, binding.header, cells),)
        id_, customer = row.text("id"), Customer(row.text("customer_id"), row.text("email"))
        id_ = id_ if id_ and not is_damaged(id_) else f"{binding.name}:{line}"
        return Subscription(
            id_, position, saved, customer, Status.UNKNOWN, "", (), None, None, problems=tuple(row.problems)
        )

    def _substitute_id(self, row: Row, customer: Customer, items: tuple[Item, ...], began: datetime | None) -> str:
        key = account_key(customer.id, customer.email)
        if self._mapping.derive_ids and not row.binding.has("id") and key:
            # Only what stays the same from one export to the next, however a spreadsheet rewrites it.
            stable = "|".join([key, f"{began:%Y-%m-%d %H:%M}" if began else "", *(item.price.id for item in items[:1])])
            return f"sub-{sha256(stable.encode(errors='replace')).hexdigest()[:20]}"
        row.require("id")
        row.identifier("id")
        return f"{row.binding.name}:{row.line}"

    def _times(self, rows: list[Row]) -> Iterator[Times]:
        binding, cells = self._binding, [row.cells for row in rows]
        columns: dict[str, list[datetime | None]] = {}
        for field in Times._fields:
            try:
                by_row = field in binding.fillers
                columns[field] = [row.time(field) for row in rows] if by_row else binding.times(field, cells)
            except ValueError:
                columns[field] = [row.time(field) for row in rows]
        if binding.format.period_end_is_last_day:
            columns["period_end"] = [
                end and periods.next_midnight(end, binding.zone_of("period_end", row))
                for end, row in zip(columns["period_end"], cells, strict=True)
            ]
        if binding.format.month_end_stays:
            columns["anchor"] = [end and periods.month_end_anchor(end) for end in columns["period_end"]]
        return map(Times, *columns.values())

    def _items(self, row: Row, terms: RowTerms, times: Times) -> tuple[Item, ...]:
        interval = None
        if terms.status is not Status.TRIALING:
            interval = interval_by_period(
                terms.unit, times.period_start, times.period_end, times.trial_end, times.started_at
            )
        if interval is None and terms.unit and not row.binding.has("period_start"):
            interval = Interval(terms.unit)  # such a file has no other way to give a length
        if interval := interval or self._prices.interval_in_other_rows(terms.items[0].price.id, terms.unit):
            return terms.items_every(interval)
        if terms.status in LIVE and times.period_end:
            unknown = f"how many {terms.unit}s a period has" if terms.unit else "how often it renews"
            row.report(
                Code.INTERVAL_UNKNOWN,
                f"neither this period nor other rows with price {terms.items[0].price.id} show {unknown}; "
                "the prices export or an interval in the mapping's plan table would",
            )
        return terms.items

    def _with_extras(
        self, row: Row, terms: RowTerms, items: tuple[Item, ...], extras: list[Attached]
    ) -> tuple[tuple[Item, ...], tuple[Discount, ...], PendingChange | None, tuple[Reason, ...]]:
        """Add what the add-ons, discounts and changes files have for this subscription."""
        main, discounts, change, warnings = items[0].price, terms.discounts, terms.change, list(terms.warnings)
        for role, extra in extras:
            currency = extra.currency() or main.currency
            if role == "addons":
                price, quantity = item_in(extra, currency, self._prices, warnings)
                addon = Item(self._prices.completed(price._replace(role=price.role or "addon")), quantity)
                check_priced(extra, (addon,))
                _require_columns(extra, "quantity", *["unit_amount"] * (addon.price.amount is None))
                items += with_interval((addon,), main.interval)
            elif role == "discounts":
                discounts += self._coupons.discounts(extra, currency)
                if not any(map(extra.text, ("discount_percent", "discount_amount"))):
                    extra.require("discount_code")
                _require_columns(extra, *["discount_given"] * (extra.text("discount_duration") == "once"))
            elif change:
                extra.report(Code.UNSUPPORTED_TERMS, "this is a second scheduled change, and UniBee keeps one")
            else:
                change = change_in(extra, items[0], self._prices)
                if not (change or extra.problems):
                    extra.report(Code.MISSING_VALUE, "this scheduled change does not say what changes")
            if terms.status not in OVER:
                row.problems += extra.problems
        return items, discounts, change, tuple(warnings)


def _require_columns(row: Row, *fields: str) -> None:
    """An empty cell has a meaning, such as a quantity of 1, but a column that was left out of the export has none."""
    for field in filter(row.binding.absent, fields):
        row.require(field)


def _interval(items: tuple[Item, ...]) -> Interval | None:
    return items[0].price.interval if items else None


def _lasting_beyond(end: datetime, discounts: tuple[Discount, ...]) -> tuple[Discount, ...]:
    return tuple(each for each in discounts if not each.ends_at or each.ends_at > end)


def _check_subtotal(row: Row, items: tuple[Item, ...], stated: int) -> None:
    total = sum((price.amount or 0) * quantity for price, quantity in items)
    if total != stated and not row.problems and all(price.scheme == "flat" for price, _ in items):
        shown = money.show(total, items[0].price.currency)
        row.complain(
            "subtotal", f"is not what its items cost ({shown}); give the add-ons export too", Code.MISSING_VALUE
        )


def _checked_start(row: Row, status: Status, times: Times, interval: Interval | None) -> datetime | None:
    """For a period that is not plainly there: work its start out where the file has no column for it."""
    start, end = times.period_start, times.period_end
    if end and not row.binding.has("period_start"):
        start = _period_start(end, times, interval)
    if status in LIVE:
        row.require("period_end")
        if start is None and (end or row.binding.has("period_start")):
            row.require("period_start")
        elif start and end and start >= end:
            row.complain("period_end", "is not after the period's start")
    return start


def _period_start(end: datetime, times: Times, interval: Interval | None) -> datetime | None:
    began, paid, trial_end = times.started_at, times.last_paid_at, times.trial_end
    if trial_end and trial_end >= end:
        return began or times.created_at
    if interval is None:
        return paid
    start = periods.start_of(end, interval, [time.day for time in (paid, trial_end, began) if time])
    # A renewal that was put off leaves a period longer than the interval, and a first one may be shorter.
    if paid and paid < start - timedelta(days=3):
        return paid
    return max(start, began) if began else start


def _last_period_end(row: Row, renewals_left: int, end: datetime | None, interval: Interval | None) -> datetime | None:
    try:
        if end and interval:
            return periods.shift(end, interval, renewals_left)
    except (OverflowError, ValueError):
        pass
    row.complain("renewals_left", "renewals are left, and no end date follows from that", Code.UNSUPPORTED_TERMS)
    return None


def _scheduled(change: PendingChange, items: tuple[Item, ...], end: datetime | None) -> ScheduledChange | None:
    at = change.at or end
    return ScheduledChange(at, with_interval((change.item,), items[0].price.interval) + items[1:]) if at else None


def _notes(row: Row) -> tuple[str, Mapping[str, Any] | None]:
    features = row.text("features") if row.parse("features", parse_object) else ""
    return features, {**row.binding.metadata(row.cells), **(row.parse("metadata", parse_object) or {})} or None
