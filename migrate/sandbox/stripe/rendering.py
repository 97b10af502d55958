"""Objects as Stripe sends them: in pages, and with ids in place of what was not asked for with `expand`."""

import itertools
from collections.abc import Callable
from typing import Any

from migrate.sandbox.stripe import forms, invoice_amounts
from migrate.sandbox.stripe.account_store import Json, StripeError, StripeStore

PAGING = ("limit", "starting_after")

_EXPAND_LEVELS = 4
_INLINE = 10  # items of a subscription, lines of an invoice
_LINKS = {name: name for name in ("coupon", "customer", "discount", "price", "product", "subscription", "tax_rate")}
_LINKS |= {
    "default_payment_method": "payment_method",
    "default_source": "card",
    "discounts": "discount",
    "latest_invoice": "invoice",
    "schedule": "subscription_schedule",
}
_ONLY_WHEN_EXPANDED = {"applies_to", "currency_options", "invoice_credit_balance", "tax", "tax_ids", "tiers"}


def page(found: list[Json], form: Json, wanted: Callable[[Json], bool] = lambda _: True) -> Json:
    """The cursor need not be among the wanted ones: it may have changed since the page before."""
    limit = forms.whole(form.get("limit", 10))
    if not 1 <= limit <= 100:
        raise StripeError("The limit must be from 1 to 100.")
    rest = iter(found)
    if (after := form.get("starting_after")) and not any(each["id"] == after for each in rest):
        raise StripeError(f"No such object: '{after}'", code="resource_missing")
    data = list(itertools.islice(filter(wanted, rest), limit + 1))
    return {"object": "list", "data": data[:limit], "has_more": len(data) > limit}


def expand_paths(form: Json) -> list[list[str]]:
    paths = [str(text).split(".") for text in forms.array(form, "expand")]
    for path in paths:
        if len(path) > _EXPAND_LEVELS:
            raise StripeError(f"You cannot expand more than {_EXPAND_LEVELS} levels: {'.'.join(path)}")
        if path[-1] not in _LINKS and path[-1] not in _ONLY_WHEN_EXPANDED:
            raise StripeError(f"This property cannot be expanded ({'.'.join(path)}).")
    return paths


def rendered(store: StripeStore, found: Json, paths: list[list[str]]) -> Json:
    """A copy that shares nothing with the live objects."""
    tree: Json = {}
    for path in paths:
        branch = tree
        for key in path:
            branch = branch.setdefault(key, {})
    copy: Json = _copy(store, found, tree, "")
    return copy


def _copy(store: StripeStore, value: Any, expand: Json, under: str) -> Any:
    if isinstance(value, list):
        return [_copy(store, member, expand, under) for member in value]
    if not isinstance(value, dict):
        return value
    if under == "metadata":
        return dict(value)
    if expand and (unknown := expand.keys() - value.keys() - _ONLY_WHEN_EXPANDED):
        raise StripeError(f"This property cannot be expanded ({unknown.pop()}).")
    if under in ("items", "lines") and value.get("object") == "list":
        value = value | {"data": value["data"][:_INLINE], "has_more": len(value["data"]) > _INLINE}
    copy = {}
    for key, member in value.items():
        if key in expand:
            copy[key] = _copy(store, _linked(store, value, key, member), expand[key], key)
        elif key[0] != "_" and key not in _ONLY_WHEN_EXPANDED:
            copy[key] = _copy(store, member, {}, key) if isinstance(member, (dict, list)) else member
    return copy


def _linked(store: StripeStore, holder: Json, key: str, member: Any) -> Any:
    if key == "tax":
        return invoice_amounts.tax_status(store, holder)
    if isinstance(member, list):
        return [_linked(store, holder, key, each) for each in member]
    return store.get(_LINKS[key], member) if isinstance(member, str) and key in _LINKS else member
