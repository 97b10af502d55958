"""Reads a group of JSON objects as subscriptions, each joined with its customer's objects."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from migrate.model.reasons import Code
from migrate.model.records import Reason, SourceRow, Subscription
from migrate.sources.json_formats import from_text, with_clean_email
from migrate.sources.registry import Object, ObjectFormat
from migrate.sources.row_counts import RowCounts
from migrate.sources.tables.disk_buckets import BucketEntry

NOT_A_SUBSCRIPTION = -1  # the position of any other object


class _Companion(NamedTuple):
    """A customer, or another object of a customer's, such as an address."""

    role: str
    id: str
    obj: Object
    file: str
    line: int


class ObjectReader:
    def __init__(self, shape: ObjectFormat, file_names: Sequence[str], defaults: Mapping[str, str]) -> None:
        self._shape, self._file_names, self._defaults = shape, file_names, defaults

    def subscriptions(self, group: list[BucketEntry], counts: RowCounts) -> Iterator[Subscription]:
        by_customer, wanted = self._companions(group), set[str]()
        for _, index, position, line, cells in group:
            if position != NOT_A_SUBSCRIPTION:
                obj, row = from_text(cells[0]), SourceRow(self._file_names[index], line, (), cells)
                wanted.add(customer_id := self._shape.customer_id(obj))
                yield self._joined(obj, position, row, by_customer.get(customer_id, {}) if customer_id else {})
        for customer_id, companions in by_customer.items():
            for first, *copies in companions.values():
                if not customer_id or customer_id not in wanted:
                    counts.add("unmatched", first.file, first.line)
                for copy in copies:
                    counts.add("repeated", copy.file, copy.line)

    def _companions(self, group: list[BucketEntry]) -> dict[str, dict[str, list[_Companion]]]:
        """Every copy of each object, by its customer's id and its own."""
        found: dict[str, dict[str, list[_Companion]]] = defaultdict(lambda: defaultdict(list))
        for _, index, position, line, (text,) in group:
            if position == NOT_A_SUBSCRIPTION:
                obj = from_text(text)
                each = _Companion(self._shape.role(obj) or "", str(obj.get("id")), obj, self._file_names[index], line)
                found[self._shape.customer_id(obj)][each.id].append(each)
        return found

    def _joined(
        self, obj: Object, position: int, row: SourceRow, companions: Mapping[str, list[_Companion]]
    ) -> Subscription:
        """Two copies of an object disagree if the subscription reads differently with each."""

        def read(chosen: Iterable[_Companion], obj: Object = obj) -> Subscription:
            return with_clean_email(self._shape.subscription(obj, _customer(chosen), position, row, self._defaults))

        firsts = {id_: copies[0] for id_, copies in companions.items()}
        sub = read(firsts.values())
        if not companions:
            return sub
        conflicts = [
            _conflict(first, copy)
            for first, *copies in companions.values()
            for copy in copies
            if copy.obj != first.obj and read((firsts | {first.id: copy}).values()) != sub
        ]
        if isinstance(own := obj.get("customer"), dict):
            conflicts += [
                _conflict(row, copy)
                for copy in companions.get(str(own.get("id")), ())
                if read(firsts.values(), obj | {"customer": _overlaid(own, copy.obj)}) != sub
            ]
        return sub._replace(problems=(*sub.problems, *conflicts)) if conflicts else sub


def _conflict(first: _Companion | SourceRow, copy: _Companion) -> Reason:
    return Code.CONFLICTING_ROWS.because(
        f"{first.file}, line {first.line} and {copy.file}, line {copy.line} both list {copy.id}, and disagree."
    )


def _overlaid(own: object, listed: object) -> object:
    """A subscription's own copy of its customer, with the values of another copy that may be expanded less."""
    if not isinstance(own, dict):
        return own if isinstance(listed, dict) and own and listed.get("id") == own else listed
    if isinstance(listed, dict):
        return {key: _overlaid(value, listed[key]) if key in listed else value for key, value in own.items()}
    return own if listed and own.get("id") == listed else listed


def _customer(companions: Iterable[_Companion]) -> Object | None:
    """The customer's object, with the customer's other objects in lists under their roles."""
    customer: Object = {}
    for each in companions:
        if each.role == "customers":
            customer.update(each.obj)
        else:
            customer[each.role] = [*customer.get(each.role, ()), each.obj]
    return customer or None
