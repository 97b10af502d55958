"""Decides the tax rate of the renewals in UniBee, and holds a row whose rate would change."""

from decimal import Decimal

from migrate.model.decisions import Choices
from migrate.model.money import percent
from migrate.model.reasons import Code
from migrate.model.records import Tax
from migrate.model.unibee_state import Catalogue
from migrate.precheck.check_results import CheckResults


def settle_tax(
    tax: Tax | None, vat_rate: int | None, stated: bool, catalogue: Catalogue, choices: Choices, findings: CheckResults
) -> Tax:
    """The tax to compute the bills with. `vat_rate` is what UniBee's VAT gateway will impose, if it has one."""
    if vat_rate is None:
        return _carried(tax or Tax(), catalogue, choices, findings)
    imposed = Tax(Decimal(vat_rate) / 100, inclusive=bool(tax and tax.inclusive))
    if tax is None and (stated or not vat_rate):
        return imposed
    if tax is not None and not tax.automatic and tax.percent == imposed.percent:
        return tax
    at_source = "the export does not say what the source applies"
    if tax is not None and not tax.automatic:
        at_source = f"the source applies {tax.percent.normalize():f}%"
    message = f"UniBee's VAT gateway will apply {percent(vat_rate)}, and {at_source}"
    _rate_changes(message, choices, findings)
    return imposed


def _carried(tax: Tax, catalogue: Catalogue, choices: Choices, findings: CheckResults) -> Tax:
    if tax.automatic and choices.accept_tax_change and not catalogue.online:
        findings.warn(Code.TAX_CHANGED, "UniBee's VAT gateway, which it must have, will set the rate")
    elif tax.automatic:
        findings.hold(Code.TAX_UNKNOWN, "automatic tax is on, and the export does not give the rate")
    nearest = tax._replace(percent=round(tax.percent, 2))
    if nearest.percent != tax.percent:
        nearest = nearest._replace(parts=())
        message = f"UniBee keeps two decimals of a rate, so {tax.percent}% becomes {nearest.percent}%"
        _rate_changes(message, choices, findings)
    return nearest


def _rate_changes(message: str, choices: Choices, findings: CheckResults) -> None:
    if choices.accept_tax_change:
        findings.warn(Code.TAX_CHANGED, message)
    else:
        findings.hold(Code.TAX_DIFFERS, message)
