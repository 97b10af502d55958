"""Reads the tax on a Stripe subscription: its own rates, or what is known of automatic tax."""

from collections.abc import Mapping
from decimal import Decimal

from migrate.model.records import Customer, Reason, Tax
from migrate.sources.json_node import Node, default_inclusive, default_tax
from migrate.sources.stripe.stripe_prices import in_currency, price_of
from migrate.sources.tax_doubts import INCLUSION_DOUBT, LOCATION_DOUBT, REVERSE_CHARGE_DOUBT

_INCLUDES_TAX = {"inclusive": True, "exclusive": False}


def is_exempt(payer: Node) -> bool:
    return payer.text("tax_exempt") in ("exempt", "reverse")


def is_automatic(holder: Node) -> bool:
    return holder.child("automatic_tax").flag("enabled")


def read_tax(holder: Node, payer: Node, lines: list[Node], defaults: Mapping[str, str]) -> Tax | None:
    """The tax of a subscription or of a schedule's phase. None if the file does not say."""
    if is_automatic(holder):
        return _automatic_tax(holder, payer, lines, defaults)
    rates = {_line_tax(holder, line) for line in lines}
    if len(rates) > 1:
        holder.unsupported("its items have different tax rates")
        return None
    rate = next(iter(rates), None)
    if not is_exempt(payer):
        return rate or default_tax(defaults, bool(default_inclusive(defaults)))
    if rate and rate.inclusive:
        holder.unsupported(f"the customer is tax-exempt, so Stripe takes the included {rate.percent}% off the price")
    return Tax()


def tax_doubts(
    sub: Node, payer: Node, lines: list[Node], tax: Tax | None, customer: Customer, defaults: Mapping[str, str]
) -> tuple[Reason, ...]:
    """Why automatic tax might bill something else than the rate that the user gave as a default."""
    if not (tax and tax.percent and is_automatic(sub)):
        return ()
    doubts = {
        INCLUSION_DOUBT: None in _inclusions(sub, lines, defaults) and not defaults.get("inclusive_tax_percent"),
        REVERSE_CHARGE_DOUBT: bool(customer.vat_number),
        LOCATION_DOUBT: payer.child("tax").text("automatic_tax") in ("unrecognized_location", "failed"),
    }
    return tuple(doubt for doubt, applies in doubts.items() if applies)


def summed(rates: list[Tax]) -> Tax | None:
    """Several rates on one amount as one rate. None if some are included in the price and others are not."""
    charged = [rate for rate in rates if rate.percent]
    if len(charged) < 2:
        return charged[0] if charged else Tax()
    if len({rate.inclusive for rate in charged}) > 1:
        return None
    parts = tuple(sorted((rate.percent for rate in charged), reverse=True))
    return Tax(sum(parts, Decimal(0)), charged[0].inclusive, parts=parts)


def _automatic_tax(holder: Node, payer: Node, lines: list[Node], defaults: Mapping[str, str]) -> Tax:
    if is_exempt(payer):
        return Tax()
    included = set(map(bool, _inclusions(holder, lines, defaults)))
    if len(included) > 1:
        holder.unsupported("some of its prices include tax and others do not")
    given = default_tax(defaults, included == {True})
    if given and payer.child("tax").text("automatic_tax") == "not_collecting":
        return Tax()
    return given or Tax(inclusive=included == {True}, automatic=True)


def _inclusions(holder: Node, lines: list[Node], defaults: Mapping[str, str]) -> set[bool | None]:
    """Whether each price includes tax. One that does not say follows an account setting, which is None if not given."""
    prices = [in_currency(price_of(line), holder.currency("currency")) for line in lines]
    return {_INCLUDES_TAX.get(price.text("tax_behavior"), default_inclusive(defaults)) for price in prices}


def _line_tax(holder: Node, line: Node) -> Tax | None:
    rates = line.children("tax_rates") or holder.children("default_tax_rates")
    for rate in rates:
        rate.need("percentage")
    tax = summed([Tax(rate.percent("percentage") or Decimal(0), rate.flag("inclusive")) for rate in rates])
    if tax is None:
        holder.unsupported("one of its tax rates is included in the price and another is added to it")
    if tax is None or tax.percent:
        return tax
    if "default_tax_rates" in holder.raw or "tax_percent" in holder.raw or rates:
        return Tax(holder.percent("tax_percent") or Decimal(0))
    return None
