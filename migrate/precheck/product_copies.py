"""Puts a customer's further subscriptions in one product into copies of it, since UniBee allows one in each.

The original is copy 1. A copy's source id ends in `~copy2`, `~copy3` and so on, so UniBee itself shows which copy a
subscription has, and no ledger is needed to give it the same one again.
"""

from collections.abc import Callable

from migrate.model.identity import numbered_id, split_numbered_id
from migrate.model.reasons import Code
from migrate.model.records import Item
from migrate.model.unibee_state import Catalogue, CustomerState, RemoteSubscription
from migrate.precheck.decision_builder import DecisionBuilder
from migrate.precheck.plan_matching import terms_suffix, variant_of


def copy_of(remote: RemoteSubscription, catalogue: Catalogue) -> int:
    source_id = next((product.source_id for product in catalogue.products if product.id == remote.product_id), "")
    return split_numbered_id(source_id)[1]


def in_copy(item: Item, copy: int) -> Item:
    """The item with a plan of its own in that copy of its product. One whose terms are unknown cannot be copied."""
    price = item.price
    if copy == 1 or (variant := variant_of(price)) is None:
        return item
    product = price.product_id or price.product_name or "default"
    copied = price._replace(
        id=numbered_id(f"{price.id or price.plan}-{terms_suffix(variant)}", copy),
        name=price.name or price.product_name or price.id,
        plan=None,
        product_id=numbered_id(product, copy),
        product_name=f"{price.product_name or price.product_id or 'Default'} ({copy})",
    )
    return Item(copied, item.quantity)


def claim_order(builder: DecisionBuilder) -> tuple[bool, bool, bool]:
    """Sorts first the subscription with the best claim to a product. Input order settles the rest."""
    assert builder.spec
    return not builder.in_unibee, builder.spec.terms.ends, builder.spec.terms.free


def spread_over_copies(
    builders: list[DecisionBuilder], state: CustomerState, rebuild: Callable[[DecisionBuilder, int], DecisionBuilder]
) -> None:
    """Replaces each builder whose product is taken with one for the first copy that is not."""
    live = [remote for remote in state.subscriptions if remote.live]
    taken = {str(remote.product_id) for remote in live}
    for builder in sorted((builder for builder in builders if builder.is_moving), key=claim_order):
        place = builders.index(builder)
        while not builder.in_unibee and (product := _product(builder)) and product in taken:
            if any(reason.code == Code.PRODUCT_TAKEN for reason in builder.reasons):
                break
            following = rebuild(builder, builder.copy + 1)
            if _product(following) in ("", product):
                break
            builder = builders[place] = following
        taken.add(_product(builder))
        if builder.copy > 1 and not builder.stands:
            builder.warn(Code.RESHAPED, f"the customer has several in its product, so it is in copy {builder.copy}")


def _product(builder: DecisionBuilder) -> str:
    return builder.spec.terms.product if builder.spec else ""
