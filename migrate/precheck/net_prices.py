"""Finds the net price that gives the same total as a price with tax included, since UniBee adds tax on top."""

from itertools import islice, product

from migrate.model.records import Item
from migrate.precheck.bill_arithmetic import net_of, with_tax


def nearest_net_amounts(items: tuple[Item, ...], rate: int) -> tuple[int, ...]:
    """For each item, the net amount of one unit."""
    nets = [net_of(price.amount or 0, rate) for price, _ in items]
    total = sum((price.amount or 0) * quantity for price, quantity in items)

    def miss(amounts: tuple[int, ...]) -> int:
        subtotal = sum(amount * item.quantity for amount, item in zip(amounts, items, strict=True))
        return abs(with_tax(subtotal, rate) - total)

    return min(islice(product(*[(net, net - 1, net + 1) if net > 1 else (net,) for net in nets]), 729), key=miss)


def rounded_up_net_amount(item: Item, rate: int) -> int | None:
    """Where the exact net total is no multiple of the seats: the unit amount from which a few cents off reach it.

    None if a net price gives the total by itself, or if no net total gives it.
    """
    total = (item.price.amount or 0) * item.quantity
    near = net_of(total, rate)
    exact = [net for net in (near - 1, near, near + 1) if with_tax(net, rate) == total]
    return -(-exact[0] // item.quantity) if exact and all(net % item.quantity for net in exact) else None
