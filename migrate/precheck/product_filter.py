"""Applies --product and --exclude-product: says why a subscription is left at the source."""

from collections.abc import Iterable

from migrate.model.decisions import Choices
from migrate.model.errors import InputError
from migrate.model.identity import fold
from migrate.model.records import Item, Subscription


def why_left_out(sub: Subscription, choices: Choices) -> str:
    """Why the user's choice of products leaves a subscription at the source; empty if it does not.

    One item in a chosen product brings a subscription in with its add-ons, and one in an excluded product keeps it out.
    """
    if not sub.items:
        return ""  # it is unreadable, and held for that
    names = _product_names(sub.items)
    if not names:
        return "the export does not say which product it is in"
    if excluded := next((name for name in choices.excluded_products if fold(name) in names), None):
        return f"it is in {excluded}, which --exclude-product names"
    if choices.products and names.isdisjoint(map(fold, choices.products)):
        price = sub.items[0].price
        return f"it is in {price.product_name or price.product_id}, which --product does not name"
    return ""


def check_products_exist(choices: Choices, items: Iterable[Item]) -> None:
    """A misspelt --exclude-product would otherwise migrate exactly what it was meant to keep."""
    known = _product_names(items)
    for option, names in (("--product", choices.products), ("--exclude-product", choices.excluded_products)):
        if unknown := [name for name in names if fold(name) not in known]:
            raise InputError(f"{option}: no subscription is in a product with the id or name {unknown[0]}.")


def _product_names(items: Iterable[Item]) -> set[str]:
    return {fold(name) for price, _ in items for name in (price.product_id, price.product_name) if name}
