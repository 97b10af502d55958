"""An export's files, opened together and read as accounts."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import chain, groupby
from operator import itemgetter
from typing import NamedTuple, Self

from migrate.model.errors import InputError
from migrate.model.records import Account, SourceRow, Subscription
from migrate.sources import json_formats
from migrate.sources.accounts import accounts_among
from migrate.sources.cells.times import zone_named
from migrate.sources.detect import File, recognise
from migrate.sources.files import Document, Table, open_input
from migrate.sources.read_options import ReadOptions
from migrate.sources.tables.column_binding import ColumnBinding
from migrate.sources.tables.coupons import CouponBook
from migrate.sources.tables.disk_buckets import BucketEntry, DiskBuckets
from migrate.sources.tables.mapping_loader import checked_defaults, load_mapping
from migrate.sources.tables.mapping_schema import SourceMapping
from migrate.sources.tables.missing_columns import mapping_notices
from migrate.sources.tables.prices import PriceBook
from migrate.sources.tables.row_partitioner import NOT_A_SUBSCRIPTION, RowPartitioner
from migrate.sources.tables.subscription_rows import Related, SubscriptionReader


class InputFile(NamedTuple):
    name: str
    role: str
    rows: int


def open_export(files: Sequence[str], options: ReadOptions) -> "Export":
    """Read every file once. Whatever makes a whole file unusable is raised here, before any row is decided."""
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
        opened: list[File] = []
        for path in files:
            opened.append(open_input(path, encoding=options.encoding))
            stack.callback(opened[-1].close)
        export = Export(
            opened, *recognise(opened, chosen), options, defaults, stack.enter_context(closing(DiskBuckets()))
        )
        stack.pop_all()
    return export


class Export:
    def __init__(
        self,
        inputs: list[File],
        mapping: SourceMapping,
        roles: list[str],
        options: ReadOptions,
        defaults: dict[str, str],
        buckets: DiskBuckets,
    ) -> None:
        self.source, self.title = mapping.name, mapping.title
        self.id_prefix = defaults.pop("id_prefix", mapping.id_prefix)
        self._inputs, self._mapping, self._roles, self._buckets = inputs, mapping, roles, buckets
        self._defaults = mapping.defaults | defaults
        self._prices, coupons = PriceBook(mapping.plans), CouponBook()
        self._bindings = {
            index: ColumnBinding(
                file.name,
                file.header,
                mapping.layouts()[role],
                options,
                self._defaults if role == "subscriptions" else {},
            )
            for index, (file, role) in enumerate(zip(inputs, roles, strict=True))
            if isinstance(file, Table)
        }
        self._shape = self._object_format()
        self.title = self._shape.TITLE if self._shape else self.title

        partitioner = RowPartitioner(buckets, self._prices, coupons)
        self.files = [
            InputFile(file.name, roles[index], self._take(partitioner, index)) for index, file in enumerate(inputs)
        ]
        self.rows = partitioner.rows
        if "subscriptions" in roles and not self.rows:
            name = inputs[roles.index("subscriptions")].name
            raise InputError(f"{name} has a header but no rows; export the subscriptions again, without a filter.")
        self._common_homes = partitioner.links.common_homes()
        self.price_list = self._prices.price_list()
        self.notices = self._notices(partitioner, options)
        self._readers = {
            index: SubscriptionReader(binding, mapping, self._prices, coupons)
            for index, binding in self._bindings.items()
            if roles[index] == "subscriptions"
        }

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._buckets.close()
        for file in self._inputs:
            file.close()

    def changed(self) -> list[str]:
        return [file.name for file in self._inputs if file.changed()]

    def accounts(self) -> Iterator[Account]:
        """In input order for a small export; for a large one, in another order that is the same on every run."""
        with closing(self._buckets.groups_joining(self._common_homes)) as groups:
            yield from chain.from_iterable(map(self._accounts_in, groups))

    def _accounts_in(self, group: list[BucketEntry]) -> list[Account]:
        subs = self._from_objects(group, self._shape) if self._shape else self._from_rows(group)
        rows_are_items = not self._shape and not self._mapping.fills(("order_items",))
        return accounts_among(map(self._prefixed, subs) if self.id_prefix else subs, rows_are_items)

    def _from_rows(self, group: list[BucketEntry]) -> list[Subscription]:
        by_file = {index: list(entries) for index, entries in groupby(group, itemgetter(1))}
        related, subs = Related(), list[Subscription]()
        for index, entries in by_file.items():
            if index not in self._readers:
                related.add(self._roles[index], self._bindings[index], entries)
        for index, reader in self._readers.items():
            subs += reader.subscriptions(by_file.get(index, []), related)
        return subs

    def _from_objects(self, group: list[BucketEntry], shape: json_formats.ObjectFormat) -> Iterator[Subscription]:
        customers: dict[str, json_formats.Object] = {}
        for _, _, position, _, (text,) in group:
            if position == NOT_A_SUBSCRIPTION:
                json_formats.add_to_customer(customers, json_formats.from_text(text), shape)
        for _, index, position, line, cells in group:
            if position != NOT_A_SUBSCRIPTION:
                obj, row = json_formats.from_text(cells[0]), SourceRow(self._inputs[index].name, line, (), cells)
                sub = shape.subscription(obj, customers.get(shape.customer_id(obj)), position, row, self._defaults)
                yield json_formats.with_plan_table(sub, self._prices) if self._mapping.plans or self.price_list else sub

    def _prefixed(self, sub: Subscription) -> Subscription:
        customer = sub.customer._replace(id=self.id_prefix + sub.customer.id) if sub.customer.id else sub.customer
        return sub._replace(id=self.id_prefix + sub.id, customer=customer)

    def _object_format(self) -> json_formats.ObjectFormat | None:
        document = next((file for file in self._inputs if isinstance(file, Document)), None)
        if document is None or self._mapping.objects is None:
            return None
        if tables := self._sheets_of("subscriptions") + self._sheets_of("customers"):
            raise InputError(f"{document.name} is JSON and {tables[0].name} is a table; give one kind or the other.")
        return json_formats.format_named(self._mapping.objects)

    def _take(self, partitioner: RowPartitioner, index: int) -> int:
        file = self._inputs[index]
        if isinstance(file, Table):
            return partitioner.take_table(index, file, self._bindings[index], self._roles[index])
        assert self._shape is not None
        return partitioner.take_document(index, file, self._shape)

    def _sheets_of(self, role: str) -> list[ColumnBinding]:
        return [binding for index, binding in self._bindings.items() if self._roles[index] == role]

    def _notices(self, partitioner: RowPartitioner, options: ReadOptions) -> list[str]:
        notices = [notice for file in self._inputs for notice in file.notices] + partitioner.notices
        if unreadable := list(self._prices.unreadable.values()):
            notices.append(f"{len(unreadable):,} of the listed prices cannot be read. {unreadable[0][0].message}")
        if self._shape:
            notices += self._shape.NOTICES
        elif "subscriptions" in self._roles:
            bindings = {role: self._sheets_of(role) for role in self._roles}
            notices += mapping_notices(self._mapping, bindings, zone_given=bool(options.timezone))
        return list(dict.fromkeys(notices))
