"""The one pass over the input files. It files each row under its customer, and surveys each table on the way."""

from collections.abc import Iterator, Sequence
from itertools import count as counting
from itertools import islice, repeat
from typing import TypeVar

from migrate.model.errors import InputError
from migrate.sources import json_formats
from migrate.sources.files import Document, Table
from migrate.sources.tables.column_binding import ColumnBinding, Row, is_damaged
from migrate.sources.tables.column_profiler import ColumnProfiler
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.disk_buckets import DiskBuckets, Links, digests
from migrate.sources.tables.prices import PriceBook

T = TypeVar("T")

NOT_A_SUBSCRIPTION = -1  # the position of any other JSON object
_BATCH = 500
_OF_A_SUBSCRIPTION = ("addons", "discounts", "changes")


class RowPartitioner:
    def __init__(self, buckets: DiskBuckets, prices: PriceBook, coupons: CouponBook) -> None:
        self._buckets, self._prices, self._coupons = buckets, prices, coupons
        self.links = Links()
        self.notices: list[str] = []
        self.rows = 0

    def take_table(self, index: int, table: Table, binding: ColumnBinding, role: str) -> int:
        """Returns the number of rows."""
        profiler, count, by_card = ColumnProfiler(binding, sample_prices=role == "subscriptions"), 0, 0
        width = len(binding.header)
        add_to_book = {
            "prices": self._prices.add_price,
            "products": self._prices.add_product,
            "coupons": self._coupons.add,
        }.get(role)
        for batch in _batches(table.rows()):
            lines, rows = zip(*batch, strict=True)
            well_formed = [cells for cells in rows if len(cells) == width]
            profiler.see(well_formed)
            count += len(batch)
            if add_to_book is None:
                self._file_rows(index, binding, lines, rows)
                by_card += _countries_by_card(binding, well_formed)
            if role in _OF_A_SUBSCRIPTION:
                _check_attached(binding, batch)
            if role == "subscriptions":
                self.rows += len(batch)
        self.notices += profiler.settle()
        self._prices.learn_from(profiler.samples())
        if add_to_book:
            for line, cells in table.rows():
                add_to_book(Row(binding, line, cells))
        if by_card:
            self.notices.append(
                f"{binding.name}: for {by_card:,} of {count:,} customers the country is where their card was issued, "
                "as they have no address."
            )
        return count

    def take_document(self, index: int, document: Document, shape: json_formats.ObjectFormat) -> int:
        """Returns the number of subscriptions in it, or of its other objects if it has none."""
        first_position, count = self.rows, 0
        for line, obj in document.objects():
            role = shape.role(obj)
            if role is None:
                raise InputError(
                    f"{document.name}, line {line}, is an object of another kind than those before it. "
                    "Remove it, or export again."
                )
            position, id_ = NOT_A_SUBSCRIPTION, ""
            if role == "subscriptions":
                position, id_ = self.rows, str(obj.get("id") or "").strip()
                self.rows += 1
            (home,) = self._homes([shape.customer_id(obj).strip()], [json_formats.email_in(obj)], [id_], [line])
            self._buckets.extend([(home, index, position, line, [json_formats.as_text(obj)])])
            count += 1
        return self.rows - first_position or count

    def _file_rows(self, index: int, binding: ColumnBinding, lines: Sequence[int], rows: Sequence[list[str]]) -> None:
        whole = rows if min(map(len, rows)) >= len(binding.header) else list(map(binding.padded, rows))
        customer_ids, emails, ids = (binding.column(field, whole) for field in ("customer_id", "email", "id"))
        homes = self._homes(customer_ids, emails, ids, lines)
        self._buckets.extend(zip(homes, repeat(index), counting(self.rows), lines, rows, strict=False))

    def _homes(self, customer_ids: list[str], emails: list[str], ids: list[str], lines: Sequence[int]) -> list[int]:
        """A row's home follows from its customer, or failing that from anything that spreads such rows out."""
        by_email, by_id = digests(emails), digests(ids)
        homes = digests(customer_ids)
        if not all(homes):
            homes = [next(filter(None, marks), 0) for marks in zip(homes, by_email, by_id, lines, strict=True)]
        for marks in filter(any, (by_email, by_id)):
            self.links.add(marks, homes)
        return homes


def _batches(rows: Iterator[T]) -> Iterator[list[T]]:
    while batch := list(islice(rows, _BATCH)):
        yield batch


def _check_attached(binding: ColumnBinding, batch: list[tuple[int, list[str]]]) -> None:
    """A row that belongs to nobody could be any subscription's, so there is no one subscription to hold for it."""
    for line, cells in batch:
        row = Row(binding, line, cells)
        owner = row.text("id") or row.text("customer_id")
        if not owner or is_damaged(owner):
            raise InputError(f"{row.place} does not say which subscription it belongs to. Repair or remove that row.")


def _countries_by_card(binding: ColumnBinding, rows: list[list[str]]) -> int:
    if "card_country" not in binding.origins:
        return 0
    pairs = zip(binding.column("country", rows), binding.column("card_country", rows), strict=True)
    return sum(1 for country, by_card in pairs if by_card and not country)
