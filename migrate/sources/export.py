"""Opens an export's files together, and reads them as accounts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, groupby
from operator import itemgetter
from typing import Self

from migrate.model.errors import InputError
from migrate.model.records import Account, Subscription
from migrate.sources import json_formats
from migrate.sources.accounts import MergeRules, accounts_among
from migrate.sources.cells.times import zone_named
from migrate.sources.detect import Recognised, recognise
from migrate.sources.dropped_rows import DroppedRows
from migrate.sources.files import Document, Inputs, Table
from migrate.sources.object_joins import ObjectReader
from migrate.sources.read_options import ReadOptions
from migrate.sources.registry import ObjectFormat, format_named
from migrate.sources.row_counts import InputFile, RowCounts
from migrate.sources.tables.column_binding import ColumnBinding, Row
from migrate.sources.tables.companions import Companions
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.disk_buckets import BucketEntry, DiskBuckets
from migrate.sources.tables.mapping_loader import checked_defaults, load_mapping
from migrate.sources.tables.missing_columns import mapping_notices
from migrate.sources.tables.prices import PriceBook
from migrate.sources.tables.row_partitioner import RowPartitioner
from migrate.sources.tables.subscription_reader import SubscriptionReader


def open_export(files: Sequence[str], options: ReadOptions) -> "Export":
    """Reads every file once. Whatever makes a whole file unusable is raised here, before any row is decided."""
    if not files:
        raise InputError("Give the subscriptions export, and any companion files.")
    if list(files).count("-") > 1:
        raise InputError("Only one file can come from standard input.")
    try:
        zone_named(options.timezone or "UTC")
    except ValueError as error:
        raise InputError(f"--timezone: {error}.") from None
    defaults = checked_defaults(options.defaults)
    chosen = load_mapping(options.mapping) if options.mapping else None
    with ExitStack() as stack:
        inputs = stack.enter_context(closing(Inputs(files, options.encoding)))
        buckets = stack.enter_context(closing(DiskBuckets()))
        export = Export(inputs, recognise(inputs.files, chosen), options, defaults, buckets)
        stack.pop_all()
    return export


class Export:
    """An open export. The counts in `files` and `notices` are complete once `accounts` has been read to its end."""

    def __init__(
        self, inputs: Inputs, found: Recognised, options: ReadOptions, defaults: dict[str, str], buckets: DiskBuckets
    ) -> None:
        mapping, self._files, self._roles = found.mapping, found.files, found.roles
        self.source, self.id_prefix = mapping.name, defaults.pop("id_prefix", mapping.id_prefix)
        self._inputs, self._mapping, self._buckets = inputs, mapping, buckets
        self._unread, defaults = inputs.unread + found.unread, mapping.defaults | defaults
        self._prices, self._coupons = PriceBook(mapping.plans, is_listed="prices" in found.roles), CouponBook()
        self._bindings = {
            index: ColumnBinding(file, mapping.layouts()[role], options, defaults if role == "subscriptions" else {})
            for index, (file, role) in enumerate(zip(self._files, self._roles, strict=True))
            if isinstance(file, Table)
        }
        self._shape = self._object_format()
        self.title = self._shape.TITLE if self._shape else mapping.title
        self._partition(options)
        self.price_list = self._prices.price_list()
        self._objects = self._shape and ObjectReader(self._shape, [file.name for file in self._files], defaults)
        self._readers = {
            index: SubscriptionReader(binding, mapping, self._prices, self._coupons)
            for index, binding in self._bindings.items()
            if self._roles[index] == "subscriptions"
        }
        self._dropped = self._dropped_rows() if self._subscriptions_overlap else None
        self._report(self._opening_counts)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._buckets.close()
        self._inputs.close()

    def changed(self) -> list[str]:
        return list(dict.fromkeys(file.argument for file in self._files if file.changed()))

    def accounts(self) -> Iterator[Account]:
        """In input order for a small export; for a large one, in another order that is the same on every run."""
        counts = RowCounts(self._opening_counts)
        with closing(self._buckets.groups_joining(self._common_keys)) as groups:
            yield from chain.from_iterable(self._accounts_in(group, counts) for group in groups)
        for file, line in (*self._prices.unused(), *self._coupons.unused()) if self.rows else ():
            counts.add("unmatched", file, line)
        self._report(counts)

    def _partition(self, options: ReadOptions) -> None:
        partitioner = RowPartitioner(self._buckets, self._prices, self._coupons, self._roles)
        self._sizes = [self._take(partitioner, index) for index in range(len(self._files))]
        self.rows = partitioner.rows
        if "subscriptions" in self._roles and not self.rows:
            name = self._files[self._roles.index("subscriptions")].name
            raise InputError(f"{name} has a header but no rows; export the subscriptions again, without a filter.")
        self._companion_files = partitioner.finish()
        self._common_keys = partitioner.links.common_keys()
        self._subscriptions_overlap = partitioner.overlaps.among("subscriptions")
        self._rules = MergeRules(
            rows_are_items=not self._shape and self._mapping.has_a_row_for_each_item(),
            ids_are_derived=any(not binding.has("id") for binding in self._bindings_of("subscriptions")),
            repeated_headers=partitioner.repeated_headers,
        )
        self._opening_counts = partitioner.counts
        self._opening_notices = self._notices(partitioner, options)

    def _take(self, partitioner: RowPartitioner, index: int) -> int:
        file, role = self._files[index], self._roles[index]
        if isinstance(file, Table):
            return partitioner.take_table(index, file, self._bindings[index], role)
        assert self._shape is not None
        return partitioner.take_document(index, file, self._shape, role)

    def _dropped_rows(self) -> DroppedRows:
        with closing(self._buckets.groups_joining(self._common_keys)) as groups:
            return DroppedRows(self._subscriptions_in(group, RowCounts()) for group in groups)

    def _accounts_in(self, group: list[BucketEntry], counts: RowCounts) -> list[Account]:
        subs = self._subscriptions_in(group, counts)
        accounts = accounts_among(map(self._prefixed, subs) if self.id_prefix else subs, self._rules, counts)
        if dropped := self._dropped:
            return [each._replace(subscriptions=list(map(dropped.checked, each.subscriptions))) for each in accounts]
        return accounts

    def _subscriptions_in(self, group: list[BucketEntry], counts: RowCounts) -> list[Subscription]:
        return self._from_objects(self._objects, group, counts) if self._objects else self._from_rows(group, counts)

    def _from_rows(self, group: list[BucketEntry], counts: RowCounts) -> list[Subscription]:
        by_file = {index: list(entries) for index, entries in groupby(group, itemgetter(1))}
        by_role: dict[str, list[list[Row]]] = defaultdict(list)
        for index, entries in by_file.items():
            if index not in self._readers:
                binding = self._bindings[index]
                by_role[self._roles[index]].append([Row(binding, line, cells) for _, _, _, line, cells in entries])
        companions, subs = Companions(by_role, self._companion_files, counts), list[Subscription]()
        for index, entries in by_file.items():
            if index in self._readers:
                subs += self._readers[index].subscriptions(entries, companions)
        return companions.checked(subs)

    def _from_objects(self, reader: ObjectReader, group: list[BucketEntry], counts: RowCounts) -> list[Subscription]:
        subs = list(reader.subscriptions(group, counts))
        if self._mapping.plans or self.price_list:
            return [json_formats.with_plan_table(sub, self._prices) for sub in subs]
        return subs

    def _prefixed(self, sub: Subscription) -> Subscription:
        customer = sub.customer._replace(id=self.id_prefix + sub.customer.id) if sub.customer.id else sub.customer
        return sub._replace(id=self.id_prefix + sub.id, customer=customer)

    def _object_format(self) -> ObjectFormat | None:
        document = next((file for file in self._files if isinstance(file, Document)), None)
        if document is None or self._mapping.objects is None:
            return None
        if tables := self._bindings_of("subscriptions") + self._bindings_of("customers"):
            raise InputError(f"{document.name} is JSON and {tables[0].name} is a table; give one kind or the other.")
        return format_named(self._mapping.objects)

    def _bindings_of(self, role: str) -> list[ColumnBinding]:
        return [binding for index, binding in self._bindings.items() if self._roles[index] == role]

    def _notices(self, partitioner: RowPartitioner, options: ReadOptions) -> list[str]:
        notices = partitioner.overlaps.notices() + [f"{name} was not read: it {why}." for name, why in self._unread]
        notices += [notice for file in self._files for notice in file.notices] + partitioner.notices
        if unreadable := list(self._prices.unreadable.values()):
            notices.append(f"{len(unreadable):,} of the listed prices cannot be read. {unreadable[0][0].message}")
        if self._shape:
            firsts = [json_formats.first_object(file) for file in self._files if isinstance(file, Document)]
            notices += [notice for first in firsts for notice in self._shape.notices(first or {})]
        elif "subscriptions" in self._roles:
            bindings = {role: self._bindings_of(role) for role in self._roles}
            notices += mapping_notices(self._mapping, bindings, zone_given=bool(options.timezone))
        return list(dict.fromkeys(notices))

    def _report(self, counts: RowCounts) -> None:
        read = list(map(counts.of, (file.name for file in self._files), self._roles, self._sizes))
        self.files = read + [InputFile(name, "unread", 0) for name, _ in self._unread]
        self.notices = [*self._opening_notices, *filter(None, map(counts.notice, read))]
