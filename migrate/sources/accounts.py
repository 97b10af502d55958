"""Rows with one id become one subscription, and one customer's subscriptions become an account."""

from collections import defaultdict
from collections.abc import Iterable
from operator import attrgetter

from migrate.model.identity import account_key, fold, fold_all
from migrate.model.reasons import Code
from migrate.model.records import OVER, Account, Item, Status, Subscription

_SHARED = [name for name in Subscription._fields if name not in ("position", "rows", "items", "problems", "warnings")]
_shared_by_rows = attrgetter(*_SHARED)
_MOST_NAMED = 10  # a placeholder address can be shared by thousands


def accounts_among(subscriptions: Iterable[Subscription], rows_are_items: bool) -> list[Account]:
    """`subscriptions` has one for each row, in input order, and all that share an id, a customer or an e-mail."""
    by_key: dict[str, list[Subscription]] = defaultdict(list)
    first_users: dict[str, tuple[str, str]] = {}
    shared: dict[str, dict[str, str]] = {}
    distinct = _one_for_each_id(list(subscriptions), rows_are_items)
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
            subs if len(subs) == 1 else _of_one_customer(subs),
            _others(key, subs, shared) if key in sharing else (),
        )
        for key, subs in by_key.items()
    ]


def _one_for_each_id(subscriptions: list[Subscription], rows_are_items: bool) -> list[Subscription]:
    by_id: dict[str, Subscription] = {}
    repeated: dict[str, list[Subscription]] = {}
    for id_, sub in zip(fold_all([sub.id for sub in subscriptions]), subscriptions, strict=True):
        if (first := by_id.setdefault(id_, sub)) is not sub:
            repeated.setdefault(id_, [first]).append(sub)
    by_id |= {id_: _merged(subs, rows_are_items) for id_, subs in repeated.items()}
    return list(by_id.values())


def _others(key: str, subs: list[Subscription], shared: dict[str, dict[str, str]]) -> tuple[str, ...]:
    others: dict[str, None] = {}
    for sub in subs:
        for other_key, customer_id in shared.get(fold(sub.customer.email), {}).items():
            if len(others) == _MOST_NAMED:
                break
            if other_key != key:
                others[customer_id] = None
    return tuple(others)


def _of_one_customer(subs: list[Subscription]) -> list[Subscription]:
    ids = sorted({sub.customer.id for sub in subs if sub.customer.id})
    if len(ids) < 2:
        return subs
    problem = Code.CONFLICTING_ROWS.because(f"UniBee would take the customer ids {' and '.join(ids)} for one.")
    return [sub._replace(problems=(*sub.problems, problem)) for sub in subs]


def _differences(one: Subscription, other: Subscription) -> list[str]:
    if _shared_by_rows(one) == _shared_by_rows(other):
        return []
    return [name for name in _SHARED if getattr(one, name) != getattr(other, name)]


def _merged(subs: list[Subscription], rows_are_items: bool) -> Subscription:
    first = subs[0]
    rows, problems, warnings, status = list(first.rows), list(first.problems), list(first.warnings), first.status
    items: dict[str, Item] = {item.price.id: item for item in first.items}
    added: list[Item] = []
    for other in subs[1:]:
        rows += other.rows
        problems += other.problems
        warnings += other.warnings
        # A row that is over must not hide one that is live: a subscription that is over is skipped, not held.
        status = status if other.status is status else Status.UNKNOWN
        differing = _differences(first, other)
        if other.items != first.items:
            added += [item for item in other.items if item.price.id not in items]
            items = {item.price.id: item for item in other.items} | items
            if not rows_are_items or any(items[item.price.id] != item for item in other.items):
                differing.append("price or quantity")
        if differing and not (first.problems or other.problems):
            places = " and ".join(f"{sub.rows[0].file}, line {sub.rows[0].line}" for sub in (first, other))
            what = ", ".join(name.replace("_", " ") for name in differing if name != "source_status") or "status"
            problems.append(Code.CONFLICTING_ROWS.because(f"{places} have the id {first.id}, but differ in {what}."))
    return first._replace(
        rows=tuple(rows),
        status=status,
        items=(*first.items, *added),
        problems=tuple(dict.fromkeys(problems)),
        warnings=tuple(dict.fromkeys(warnings)),
    )
