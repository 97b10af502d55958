"""Makes the one pass over the input files: sorts rows into buckets by customer, and profiles each table."""

from collections.abc import Iterator, Sequence
from itertools import count as counting
from itertools import islice, repeat
from operator import itemgetter
from typing import TypeVar

from migrate.model.errors import InputError
from migrate.sources import json_formats
from migrate.sources.files import Document, Table
from migrate.sources.files.header import NumberedRow
from migrate.sources.object_joins import NOT_A_SUBSCRIPTION
from migrate.sources.overlaps import Overlaps, are_namesakes
from migrate.sources.registry import ObjectFormat
from migrate.sources.row_counts import RowCounts
from migrate.sources.tables import attachments
from migrate.sources.tables.column_binding import ColumnBinding, Row, any_damaged, first_filled, is_damaged
from migrate.sources.tables.column_profiler import ColumnProfiler
from migrate.sources.tables.companions import CompanionFiles
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.damaged_companions import DamagedRows
from migrate.sources.tables.disk_buckets import DiskBuckets, PartitionLinks, digests
from migrate.sources.tables.mapping_schema import COMPANIONS
from migrate.sources.tables.prices import PriceBook
from migrate.sources.tables.stray_rows import Owner, StrayRows
from migrate.sources.tables.unknown_columns import UnknownColumns

T = TypeVar("T")

_BATCH = 500
_KEYS = {"subscriptions": ("id", "customer_id", "email")} | COMPANIONS


class RowPartitioner:
    def __init__(self, buckets: DiskBuckets, prices: PriceBook, coupons: CouponBook, roles: Sequence[str]) -> None:
        self._buckets, self._prices = buckets, prices
        self._books = {"prices": prices.add_price, "products": prices.add_product, "coupons": coupons.add}
        self._damaged = dict.fromkeys(attachments.ROLES, DamagedRows())
        self._damaged |= {"customers": DamagedRows(), "products": DamagedRows()}
        self._damaged |= {"prices": prices.damaged, "coupons": coupons.damaged}
        self._tables: list[tuple[Table, ColumnBinding, str]] = []
        self.links, self.overlaps, self.counts = PartitionLinks(), Overlaps(roles), RowCounts()
        self._strays, self._empty_files = StrayRows(), set[str]()
        self.repeated_headers: dict[str, list[int]] = {}
        self.notices: list[str] = []
        self.rows = 0

    def take_table(self, index: int, table: Table, binding: ColumnBinding, role: str) -> int:
        """Returns the number of rows."""
        self._tables.append((table, binding, role))
        profiler, count, by_card = ColumnProfiler(binding, sample_prices=role == "subscriptions"), 0, 0
        width, unknown = len(binding.header), UnknownColumns(binding)
        for batch in _batches(table.rows()):
            well_formed = [cells for _, cells in batch if len(cells) == width]
            profiler.see(well_formed)
            unknown.see(well_formed)
            count += len(batch)
            if self.overlaps.wants(role):
                self.overlaps.add(role, binding.name, _keys(binding, role, well_formed))
            if role not in self._books:
                self._partition(index, binding, role, batch)
                by_card += _countries_by_card(binding, well_formed)
        self.notices += profiler.finish() + unknown.notices()
        self._prices.learn_from(profiler.samples())
        if not count:
            self._empty_files.add(table.name)
        if role in self._books:
            self._fill_book(table, binding, role)
        if by_card:
            self.notices.append(
                f"{binding.name}: for {by_card:,} of {count:,} customers the country is where their card was issued, "
                "as they have no address."
            )
        return count

    def take_document(self, index: int, document: Document, shape: ObjectFormat, file_role: str) -> int:
        """Returns the number of objects."""
        count = 0
        for line, obj in document.objects():
            role, id_ = shape.role(obj), str(obj.get("id") or "").strip()
            if role is None:
                raise InputError(
                    f"{document.name}, line {line}, is an object of another kind than those before it. "
                    "Remove it, or export again."
                )
            if role == file_role and self.overlaps.wants(role):
                self.overlaps.add(role, document.name, [id_])
            position = NOT_A_SUBSCRIPTION
            if role == "subscriptions":
                position, self.rows = self.rows, self.rows + 1
            customer_id, email = shape.customer_id(obj).strip(), json_formats.email_in(obj)
            (key,) = self._partition_keys([customer_id], [email], [id_ if role == "subscriptions" else ""], [line])
            self._buckets.extend([(key, index, position, line, [json_formats.as_text(obj)])])
            count += 1
        return count

    def finish(self) -> CompanionFiles:
        """Call this once, after the last file."""
        self.overlaps.compare()
        self._strays.compare(self._owners())
        damaged, ids = self._damaged["addons"], ([id_ for _, id_ in owners] for owners in self._owners())
        return CompanionFiles(
            customer_files=[table.name for table, _, role in self._tables if role == "customers"],
            partners={table.name: self._partners(table.name, role) for table, _, role in self._tables},
            repeated_headers=self.repeated_headers,
            strays=self._strays,
            damaged_customers=self._damaged["customers"],
            damaged_attachments=damaged,
            for_everyone=damaged.naming_none_of(ids) if damaged else [],
        )

    def _partners(self, file: str, role: str) -> set[str]:
        """Beside two exports of the subscriptions, a list's namesake or empty file is its copy, with no row shared."""
        others = {table.name for table, _, its_role in self._tables if its_role == role} - {file}
        copies = {name for name in others if name in self._empty_files or are_namesakes(name, file)}
        return self.overlaps.partners(file) | (copies if self.overlaps.among("subscriptions") else set())

    def _partition(self, index: int, binding: ColumnBinding, role: str, batch: list[NumberedRow]) -> None:
        if role != "subscriptions" and not (batch := self._sound(binding, role, batch)):
            return
        lines, rows = zip(*batch, strict=True)
        whole = rows if min(map(len, rows)) >= len(binding.header) else list(map(binding.padded, rows))
        customer_ids, emails, ids = (binding.column(field, whole) for field in ("customer_id", "email", "id"))
        keys = self._partition_keys(customer_ids, emails, ids, lines)
        self._buckets.extend(zip(keys, repeat(index), counting(self.rows), lines, rows, strict=False))
        if role == "subscriptions":
            self.rows += len(batch)
        if role != "customers":
            self._note_odd_rows(binding, batch)
        if role in attachments.ROLES:
            for id_, customer_id, line in zip(ids, customer_ids, lines, strict=True):
                self._strays.add(("id", id_) if id_ else ("customer_id", customer_id), binding.name, line)

    def _note_odd_rows(self, binding: ColumnBinding, batch: list[NumberedRow]) -> None:
        """Counts damaged rows, and finds a repeated header, whose first cell may begin with a byte-order mark."""
        width, last_name = len(binding.header), binding.header[-1]
        rows = list(map(itemgetter(1), batch))
        if set(map(len, rows)) == {width} and last_name not in map(itemgetter(-1), rows):
            return
        for line, cells in batch:
            if len(cells) != width:
                self.counts.add("damaged", binding.name, line)
            elif tuple(cells[1:]) == binding.header[1:]:
                self.repeated_headers.setdefault(binding.name, []).append(line)

    def _partition_keys(
        self, customer_ids: list[str], emails: list[str], ids: list[str], lines: Sequence[int]
    ) -> list[int]:
        """Each row's key: a digest of its customer id, or else of its e-mail or its own id, or else its line."""
        by_email, by_id = digests(emails), digests(ids)
        keys = digests(customer_ids)
        if not all(keys):
            keys = [next(filter(None, choices), 0) for choices in zip(keys, by_email, by_id, lines, strict=True)]
        for shared in filter(any, (by_email, by_id)):
            self.links.add(shared, keys)
        return keys

    def _sound(self, binding: ColumnBinding, role: str, batch: list[NumberedRow]) -> list[NumberedRow]:
        """The companion rows that can be joined. The others are kept as damaged."""
        rows = [cells for _, cells in batch]
        if set(map(len, rows)) == {len(binding.header)}:
            keys = _keys(binding, role, rows)
            if not any_damaged(keys) and (role == "customers" or all(keys)):
                return batch
        return [(line, cells) for line, cells in batch if self._is_sound(Row(binding, line, cells), role)]

    def _is_sound(self, row: Row, role: str) -> bool:
        field = next((field for field in COMPANIONS[role] if row.text(field)), COMPANIONS[role][0])
        if not row.problems and role in attachments.ROLES and (not row.text(field) or is_damaged(row.text(field))):
            raise InputError(f"{row.place} does not say which subscription it belongs to. Repair or remove that row.")
        if not row.problems:
            row.identifier(field)
            if role != "customers":  # Stripe lists guests without an id
                row.require(field)
        if row.problems:
            self._damaged[role].add(row)
            self.counts.add("damaged", row.binding.name, row.line)
        return not row.problems

    def _fill_book(self, table: Table, binding: ColumnBinding, role: str) -> None:
        """A second pass, as amounts can be read only once the file's decimal mark is known."""
        for line, cells in table.rows():
            row = Row(binding, line, cells)
            if self._is_sound(row, role) and not self._books[role](row):
                self.counts.add("repeated", binding.name, line)

    def _owners(self) -> Iterator[list[Owner]]:
        for table, binding, role in self._tables:
            for batch in _batches(table.rows()) if role == "subscriptions" else ():
                rows = [binding.padded(cells) for _, cells in batch]
                yield [(field, id_) for field in ("id", "customer_id") for id_ in binding.column(field, rows)]


def _batches(rows: Iterator[T]) -> Iterator[list[T]]:
    while batch := list(islice(rows, _BATCH)):
        yield batch


def _keys(binding: ColumnBinding, role: str, rows: list[list[str]]) -> list[str]:
    """For each row, the first filled cell of those that identify a row of this role."""
    keys = binding.column(_KEYS[role][0], rows)
    for field in _KEYS[role][1:]:
        keys = keys if all(keys) else first_filled(keys, binding.column(field, rows))
    return keys


def _countries_by_card(binding: ColumnBinding, rows: list[list[str]]) -> int:
    if "card_country" not in binding.origins:
        return 0
    pairs = zip(binding.column("country", rows), binding.column("card_country", rows), strict=True)
    return sum(1 for country, by_card in pairs if by_card and not country)
