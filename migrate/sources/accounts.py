"""Merges the rows that share an id into one subscription, and groups each customer's subscriptions as an account."""

from bisect import bisect
from collections import defaultdict
from collections.abc import Iterable, Mapping
from operator import attrgetter
from typing import NamedTuple

from migrate.model.identity import account_key, fold, fold_all
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, Item, Reason, SourceRow, Status, Subscription, place
from migrate.sources.files.damaged_rows import DISPUTED
from migrate.sources.row_counts import RowCounts

_SHARED = [name for name in Subscription._fields if name not in ("position", "rows", "items", "problems", "warnings")]
_shared_by_rows = attrgetter(*_SHARED)
_MOST_NAMED = 10  # a placeholder address can be shared by thousands
_ITEMS = "price or quantity"


class MergeRules(NamedTuple):
    rows_are_items: bool  # within one file, rows with one id and different prices are one subscription's items
    ids_are_derived: bool  # ids are made from the price, so a change of plan gives another id
    repeated_headers: Mapping[str, list[int]] = {}  # by file, the lines at which another export was appended


def accounts_among(subscriptions: Iterable[Subscription], rules: MergeRules, counts: RowCounts) -> list[Account]:
    """`subscriptions` has one for each row, in input order, and all that share an id, a customer or an e-mail."""
    by_key: dict[str, list[Subscription]] = defaultdict(list)
    first_users: dict[str, tuple[str, str]] = {}
    shared: dict[str, dict[str, str]] = {}
    distinct = _one_for_each_id(list(subscriptions), rules, counts)
    for sub, address in zip(distinct, fold_all([sub.customer.email for sub in distinct]), strict=True):
        id_, email = sub.customer[:2]
        key = account_key(id_, email) or f"no customer: {fold(sub.id)}"
        by_key[key].append(sub)
        if address and sub.status not in OVER:
            first = first_users.setdefault(address, (key, id_ or email))
            if first[0] != key:
                shared.setdefault(address, dict([first]))[key] = id_ or email
    sharing = {key for customers in shared.values() for key in customers}
    return [
        Account(
            key,
            subs if len(subs) == 1 else _of_one_customer(subs, rules),
            _others(key, subs, shared) if key in sharing else (),
        )
        for key, subs in by_key.items()
    ]


def _one_for_each_id(subscriptions: list[Subscription], rules: MergeRules, counts: RowCounts) -> list[Subscription]:
    by_id: dict[str, Subscription] = {}
    repeated: dict[str, list[Subscription]] = {}
    for id_, sub in zip(fold_all([sub.id for sub in subscriptions]), subscriptions, strict=True):
        if (first := by_id.setdefault(id_, sub)) is not sub:
            repeated.setdefault(id_, [first]).append(sub)
    pasted = {file for subs in repeated.values() for file in _files_that_repeat_a_row(subs)}
    by_id |= {id_: _across_files(_copies(subs, rules, pasted), rules, counts) for id_, subs in repeated.items()}
    return list(by_id.values())


def _files_that_repeat_a_row(subs: list[Subscription]) -> list[str]:
    """A file that has a whole row again further down is likely two exports, pasted together without a header."""
    first_seen: dict[tuple[str, ...], int] = {}
    return [
        sub.rows[0].file
        for number, sub in enumerate(subs)
        if first_seen.setdefault((sub.rows[0].file, *sub.rows[0].cells), sub.position - number) != sub.position - number
    ]


def _others(key: str, subs: list[Subscription], shared: dict[str, dict[str, str]]) -> tuple[str, ...]:
    others: dict[str, None] = {}
    for sub in subs:
        for other_key, customer_id in shared.get(fold(sub.customer.email), {}).items():
            if len(others) == _MOST_NAMED:
                break
            if other_key != key:
                others[customer_id] = None
    return tuple(others)


def _of_one_customer(subs: list[Subscription], rules: MergeRules) -> list[Subscription]:
    ids = sorted({sub.customer.id for sub in subs if sub.customer.id})
    if len(ids) > 1:
        problem = Code.CONFLICTING_ROWS.because(f"UniBee would take the customer ids {' and '.join(ids)} for one.")
        subs = [sub._replace(problems=(*sub.problems, problem)) for sub in subs]
    if not rules.ids_are_derived:
        return subs
    files = {row.file for sub in subs for row in sub.rows}
    return [_in_every_file(sub, files) for sub in subs]


def _in_every_file(sub: Subscription, files: set[str]) -> Subscription:
    """Without ids, an old and a new plan of one subscription would pass for two subscriptions."""
    lacking = files - {row.file for row in sub.rows}
    if not lacking or sub.status in OVER:
        return sub
    problem = Code.CONFLICTING_ROWS.because(
        f"{place(sub)} is not in {min(lacking)}, which lists this customer too. "
        "Without ids, one subscription that has changed cannot be told from two."
    )
    return sub._replace(problems=(*sub.problems, problem))


def _copies(subs: list[Subscription], rules: MergeRules, pasted: set[str]) -> list[list[Subscription]]:
    """One id's rows, by file and by export within a file. In a `pasted` file, only adjacent rows are one export's."""
    by_export: dict[tuple[str, int, int], list[Subscription]] = defaultdict(list)
    for number, sub in enumerate(subs):
        file, line = sub.rows[0][:2]
        run = sub.position - number if file in pasted else 0
        by_export[file, bisect(rules.repeated_headers.get(file, ()), line), run].append(sub)
    return list(by_export.values())


def _across_files(exports: list[list[Subscription]], rules: MergeRules, counts: RowCounts) -> Subscription:
    """Each export gives one whole copy of the subscription. Copies that differ hold it."""
    if len(exports) == 1:
        return _within_file(exports[0], rules, counts)
    first_rows, *later_rows = exports
    first = _within_file(first_rows, rules, counts)
    copies = [_within_file(rows, rules, RowCounts()) for rows in later_rows]
    _count_repeated((row for copy in copies for row in copy.rows), counts)
    disputed = [copy for copy in copies if _by_price(copy.items) != _by_price(first.items)]
    conflicts = [_conflict(first, copy, items_differ=copy in disputed) for copy in copies]
    # The order of the items must not depend on the order of the files.
    items = first.items if disputed else min((each.items for each in (first, *copies)), key=_price_ids)
    merged = _combined([first, *copies], items, filter(None, conflicts))
    if rules.rows_are_items and first.items and any(copy.items for copy in disputed):
        # A rejects file has the rows of all copies, and they must not be read from it as one subscription's items.
        return merged._replace(rows=tuple(row._replace(cells=[*row.cells, DISPUTED]) for row in merged.rows))
    return merged


def _within_file(subs: list[Subscription], rules: MergeRules, counts: RowCounts) -> Subscription:
    """One file's rows for an id, as one subscription. A row that adds no item to it is counted as repeated."""
    first, conflicts = subs[0], list[Reason | None]()
    items = list(first.items)
    for other in subs[1:]:
        known = {item.price.id: item for item in items}
        added = [item for item in other.items if item.price.id not in known]
        clash = len(added) < len(other.items) and any(known.get(item.price.id, item) != item for item in other.items)
        items += added
        items_differ = other.items != first.items and (clash or not rules.rows_are_items)
        conflicts.append(_conflict(first, other, items_differ=items_differ))
        if not added:
            _count_repeated(other.rows, counts)
    return _combined(subs, tuple(items), filter(None, conflicts))


def _count_repeated(rows: Iterable[SourceRow], counts: RowCounts) -> None:
    for row in rows:
        if len(row.cells) == (len(row.header) or 1):  # the others are counted as damaged
            counts.add("repeated", row.file, row.line)


def _conflict(one: Subscription, other: Subscription, *, items_differ: bool) -> Reason | None:
    """None too where a row has problems, as its unreadable fields would differ for no reason of their own."""
    differing = []
    if _shared_by_rows(one) != _shared_by_rows(other):
        differing = [name for name in _SHARED if getattr(one, name) != getattr(other, name)]
    if one.problems or other.problems or not (differing or items_differ):
        return None
    names = [name.replace("_", " ") for name in differing if name != "source_status"] + [_ITEMS] * items_differ
    what = ", ".join(names) or "status"
    return Code.CONFLICTING_ROWS.because(f"{place(one)} and {place(other)} have the id {one.id}, but differ in {what}.")


def _combined(subs: list[Subscription], items: tuple[Item, ...], conflicts: Iterable[Reason]) -> Subscription:
    first = subs[0]
    rows, problems, warnings, status = [*first.rows], [*first.problems], [*first.warnings], first.status
    for other in subs[1:]:
        rows += other.rows
        problems += other.problems
        warnings += other.warnings
        # A row that is over must not hide one that is live: a subscription that is over is skipped, not held.
        status = status if other.status is status else Status.UNKNOWN
    return first._replace(
        rows=tuple(rows),
        status=status,
        items=items,
        problems=tuple(dict.fromkeys((*problems, *conflicts))),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _by_price(items: tuple[Item, ...]) -> list[Item]:
    return sorted(items, key=lambda item: (item.price.id, item.quantity))


def _price_ids(items: tuple[Item, ...]) -> list[str]:
    return [item.price.id for item in items]
