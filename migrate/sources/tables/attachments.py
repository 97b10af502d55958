"""Joins the rows of add-ons, discounts and changes files to their subscriptions, counting each copy once."""

from bisect import bisect
from collections import Counter, defaultdict
from collections.abc import Mapping

from migrate.model.reasons import Code
from migrate.sources.row_counts import RowCounts
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.row_comparison import meaning
from migrate.sources.tables.stray_rows import Owner

ROLES = {"addons": "add-ons", "discounts": "discounts", "changes": "scheduled changes"}

Attached = tuple[str, Row]  # a row with its file's role


def owner_of(row: Row) -> Owner:
    return ("id", id_) if (id_ := row.text("id")) else ("customer_id", row.text("customer_id"))


def attachments_by_owner(
    rows: Mapping[str, list[Row]],
    partners: Mapping[str, set[str]],
    repeated_headers: Mapping[str, list[int]],
    counts: RowCounts,
) -> dict[Owner, list[Attached]]:
    """Takes the rows by role, and for each file the files that overlap it. A disagreement is added to a row's problems.

    An owner's rows of one role come from one file, or one export within a file. Others may only repeat them.
    """
    found: dict[Owner, list[Attached]] = defaultdict(list)
    for role in ROLES:
        by_owner: dict[Owner, dict[tuple[str, int], list[Row]]] = defaultdict(lambda: defaultdict(list))
        for row in rows.get(role, ()):
            row.check_supported()
            file = row.binding.name
            by_owner[owner_of(row)][file, bisect(repeated_headers.get(file, ()), row.line)].append(row)
        for owner, by_file in by_owner.items():
            first, *copies = (_distinct(role, listed, counts) for listed in by_file.values())
            for copy in copies:
                _compare(role, first, copy, counts)
            if lacking := partners[first[0].binding.name] - {file for file, _ in by_file}:
                what = (
                    f"{min(lacking)} overlaps this file, but has no {ROLES[role]} for {owner[1]}; give only the newer"
                )
                first[0].report(Code.CONFLICTING_ROWS, what)
            found[owner] += [(role, row) for row in first]
    return found


def _distinct(role: str, rows: list[Row], counts: RowCounts) -> list[Row]:
    """One file's rows for one owner, without those that it has twice."""
    kept: dict[tuple[str, ...], Row] = {}
    by_price: dict[str, Row] = {}
    for row in rows:
        if kept.setdefault(tuple(row.cells), row) is not row:
            counts.add("repeated", row.binding.name, row.line)
        elif role == "addons" and (price := row.text("price_id")) and by_price.setdefault(price, row) is not row:
            row.report(Code.CONFLICTING_ROWS, f"add-on {price} is on line {by_price[price].line} too, with other terms")
    return list(kept.values())


def _compare(role: str, first: list[Row], copy: list[Row], counts: RowCounts) -> None:
    fields = sorted({*first[0].binding.origins, *copy[0].binding.origins})
    ours, theirs = (Counter(tuple(meaning(row, field) for field in fields) for row in rows) for rows in (first, copy))
    if ours != theirs:
        first[0].report(Code.CONFLICTING_ROWS, f"{copy[0].place} gives other {ROLES[role]} for {owner_of(copy[0])[1]}")
    for row in copy:
        first[0].problems += row.problems
        counts.add("repeated", row.binding.name, row.line)
