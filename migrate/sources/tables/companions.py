"""Joins the customers and add-on files to a batch of subscriptions, and holds those whose row there may be lost."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import OVER, Reason, Subscription
from migrate.sources.cells.identifiers import loose_keys
from migrate.sources.row_counts import RowCounts
from migrate.sources.tables.attachments import attachments_by_owner
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.customers import CustomerRows
from migrate.sources.tables.damaged_companions import DamagedRows
from migrate.sources.tables.stray_rows import Owner, StrayRows


class CompanionFiles(NamedTuple):
    """What the pass over the whole export found out about its companion files."""

    customer_files: list[str]
    partners: Mapping[str, set[str]]  # by file, the files that overlap it
    repeated_headers: Mapping[str, list[int]]  # by file, the lines at which another export was appended
    strays: StrayRows
    damaged_customers: DamagedRows
    damaged_attachments: DamagedRows
    for_everyone: list[Reason]  # damaged rows that could belong to any subscription


class Companions:
    def __init__(self, rows: Mapping[str, list[list[Row]]], files: CompanionFiles, counts: RowCounts) -> None:
        """`rows` has, for each role, the rows of each of its files."""
        self._files, self._counts = files, counts
        self.customers = CustomerRows(counts)
        for of_one_file in rows.get("customers", ()):
            self.customers.add(of_one_file)
        others = {role: [row for each in rows[role] for row in each] for role in rows.keys() - {"customers"}}
        self.attached = attachments_by_owner(others, files.partners, files.repeated_headers, counts) if others else {}

    def checked(self, subs: list[Subscription]) -> list[Subscription]:
        """Counts the rows that joined nothing, and holds the subscriptions that may depend on a lost row."""
        if self._files.customer_files:
            subs = self._check_customers(subs)
        if self.attached or self._files.damaged_attachments or self._files.strays:
            subs = self._check_attachments(subs)
        return subs

    def _check_customers(self, subs: list[Subscription]) -> list[Subscription]:
        keys = [sub.customer.id or fold(sub.customer.email) for sub in subs]
        unmatched, listed = self.customers.other_than(keys), self.customers.numbers
        for row in unmatched:
            self._counts.add("unmatched", row.binding.name, row.line)
        damaged = self._files.damaged_customers
        if not damaged and all(map(listed.__contains__, keys)):
            return subs
        alike = _by_loose_key((row.text(field), row) for row in unmatched for field in ("customer_id", "email"))
        return [
            _with(sub, damaged.naming(key)) if key in listed else self._unlisted(sub, key, alike)
            for sub, key in zip(subs, keys, strict=True)
        ]

    def _unlisted(self, sub: Subscription, key: str, alike: Mapping[str, Row]) -> Subscription:
        names = [sub.customer.id, sub.customer.email]
        problems = [
            Code.UNMATCHED_ROW.because(
                f'{row.place} may be customer {key}, but has the id "{row.text("customer_id")}", which joins nothing.'
            )
            for row in filter(None, map(alike.get, loose_keys(names)))
        ]
        if problems := problems or self._files.damaged_customers.instead_of(f"customer {key}", *names):
            return _with(sub, problems)
        files = " or ".join(self._files.customer_files)
        return _with(sub, warnings=[Code.NOT_LISTED.because(f"customer {key} is not in {files}")])

    def _check_attachments(self, subs: list[Subscription]) -> list[Subscription]:
        owners = {owner for sub in subs for owner in _owners(sub)}
        unmatched = [(owner, row) for owner, rows in self.attached.items() if owner not in owners for _, row in rows]
        for _, row in unmatched:
            self._counts.add("unmatched", row.binding.name, row.line)
        if not (unmatched or self._files.damaged_attachments or self._files.strays):
            return subs
        by_customer = _by_loose_key((row.text("customer_id"), row) for (kind, _), row in unmatched if kind == "id")
        return [self._beside_unmatched(sub, by_customer) for sub in subs]

    def _beside_unmatched(self, sub: Subscription, by_customer: Mapping[str, Row]) -> Subscription:
        problems = self._files.damaged_attachments.naming(sub.id, sub.customer.id) + self._files.for_everyone
        problems += [problem for owner in _owners(sub) for problem in self._files.strays.meaning(owner)]
        if not problems and (row := by_customer.get(loose_keys([sub.customer.id])[0])):
            what = (
                f"{row.place} is this customer's, but names subscription {row.text('id')}, which is not in the export"
            )
            return _with(sub, warnings=[Code.UNMATCHED_ROW.because(what)])
        return _with(sub, problems)


def _owners(sub: Subscription) -> tuple[Owner, Owner]:
    return ("id", sub.id), ("customer_id", sub.customer.id)


def _by_loose_key(named_rows: Iterable[tuple[str, Row]]) -> dict[str, Row]:
    found: dict[str, Row] = {}
    for name, row in named_rows:
        if name:
            found.setdefault(loose_keys([name])[0], row)
    return found


def _with(sub: Subscription, problems: Iterable[Reason] = (), warnings: Iterable[Reason] = ()) -> Subscription:
    if sub.status in OVER or not (problems or warnings):
        return sub
    return sub._replace(problems=tuple(dict.fromkeys((*sub.problems, *problems))), warnings=(*sub.warnings, *warnings))
