"""Tells whether each plan, discount code and credit setup that an export needs exists in UniBee."""

from collections.abc import Iterable
from enum import StrEnum

from migrate.model.identity import fold
from migrate.model.records import Price
from migrate.model.requirements import CodeRequirement, PlanRequirement, Requirement
from migrate.model.unibee_state import Catalogue
from migrate.precheck.discount_codes import serves
from migrate.precheck.plan_matching import PlanMatcher, differences, unsupported, variant_of


class RequirementStatus(StrEnum):
    NEEDED = "needed"  # UniBee has not been read
    EXISTS = "exists"
    CREATED = "created"
    MISSING = "missing"
    DRAFT = "draft"
    DIFFERS = "differs"
    UNSUPPORTED = "unsupported"
    NOT_NEEDED = "not_needed"


def status_of(need: Requirement, catalogue: Catalogue) -> tuple[RequirementStatus, str]:
    """Returns the status, and a remark that says what is wrong, if anything."""
    if isinstance(need, PlanRequirement):
        return _plan_status(need, catalogue)
    if not catalogue.online:
        return RequirementStatus.NEEDED, ""
    if isinstance(need, CodeRequirement):
        code = catalogue.codes.get(fold(need.rebate.code))
        if code and not serves(code, need.rebate, need.currency):
            return RequirementStatus.DIFFERS, "has other terms in UniBee"
        return (
            RequirementStatus.MISSING
            if code is None
            else RequirementStatus.DRAFT
            if code.status == "draft"
            else RequirementStatus.EXISTS,
            "",
        )
    setup = catalogue.credit.get(need.currency)
    if setup and not setup.spent_on_renewals:
        return RequirementStatus.DIFFERS, "is not spent on renewals; turn on recurring and payout in UniBee"
    if setup is None and need.currency not in catalogue.currency_scales:
        return RequirementStatus.UNSUPPORTED, f"this UniBee has no {need.currency}"
    return RequirementStatus.EXISTS if setup else RequirementStatus.MISSING, ""


def _plan_status(need: PlanRequirement, catalogue: Catalogue) -> tuple[RequirementStatus, str]:
    key = PlanMatcher.key_of(need)
    if plan := catalogue.plan(key):
        if found := differences(plan, need):
            return RequirementStatus.DIFFERS, "; ".join(found)
        return RequirementStatus.DRAFT if plan.status == "draft" else RequirementStatus.EXISTS, ""
    obstacles = "; ".join(reason.message for reason in unsupported(need.currency, need.interval, catalogue))
    if not catalogue.online:
        return RequirementStatus.NEEDED, obstacles
    if isinstance(key, int):
        return RequirementStatus.UNSUPPORTED, "UniBee has no plan with that id"
    return RequirementStatus.UNSUPPORTED if obstacles else RequirementStatus.MISSING, obstacles


def why_no_plan(price: Price) -> str:
    if price.scheme != "flat":
        return f"a {price.scheme} price"
    if price.interval is None:
        return "a one-time price"
    return "a free price" if not price.amount else "" if variant_of(price) else "its terms are not whole"


def listed_needs(prices: Iterable[Price], catalogue: Catalogue) -> list[PlanRequirement]:
    """The plans for a price list that comes without subscriptions."""
    matcher = PlanMatcher(catalogue, {})
    return [matcher.need(price, price.amount or 0) for price in prices if not why_no_plan(price)]
