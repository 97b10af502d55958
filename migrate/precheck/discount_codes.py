"""Turns a source discount into a UniBee discount code that takes off exactly as much."""

import re
from collections.abc import Sequence
from datetime import datetime

from migrate.model import dates, money
from migrate.model.identity import fold
from migrate.model.import_spec import Rebate
from migrate.model.reasons import Code
from migrate.model.records import Discount, Interval
from migrate.model.requirements import CodeRequirement
from migrate.model.unibee_state import Catalogue, DiscountCode
from migrate.precheck import bill_arithmetic
from migrate.precheck.check_results import CheckResults


def counted(discount: Discount, first: datetime, anchor_day: int, interval: Interval | None) -> Discount:
    """The same discount with its end as a number of renewals, so that equal discounts compare equal."""
    left = dates.renewals_left(discount, first, anchor_day, interval)
    return discount if left == discount.renewals_left else discount._replace(renewals_left=left, ends_at=None)


def renewals_covered(discount: Discount) -> int | None:
    """For a discount that is `counted`. None is for ever."""
    return None if discount.duration == "forever" else discount.renewals_left


def coming(discounts: tuple[Discount, ...], currency: str, findings: CheckResults) -> list[Discount]:
    """The discounts that will still take something off. Holds the row for each one whose terms are not known."""
    found = []
    for discount in discounts:
        if discount.renewals_left == 0:
            continue
        if discount.duration == "unknown" or (discount.percent is None and discount.amount is None):
            what = f"the terms of coupon {discount.code}" if discount.code else "the duration of its discount"
            findings.hold(Code.DISCOUNT_UNKNOWN, f"the export does not give {what}")
        elif discount.duration == "repeating" and discount.renewals_left is None:
            findings.hold(Code.DISCOUNT_UNKNOWN, f"the export does not say when coupon {discount.code} ends")
        elif discount.percent is None and currency and discount.currency not in ("", currency):
            findings.hold(Code.UNSUPPORTED_TERMS, f"coupon {discount.code} is in {discount.currency}, not {currency}")
        elif discount.percent or discount.amount:
            found.append(discount)
    return found


def rebate_for(
    discount: Discount, lines: Sequence[int], rate: int, total: int, currency: str, findings: CheckResults
) -> Rebate:
    """A rebate that leaves the card `total` to pay, or the nearest: as stated if that works, else as a fixed amount."""
    subtotal = sum(lines)
    renewals = renewals_covered(discount)
    if discount.percent is None:
        stated = Rebate("", amount=discount.amount or 0, renewals=renewals)
    else:
        stated = Rebate("", percent=int(discount.percent * 100), renewals=renewals)
    near = subtotal - bill_arithmetic.net_of(total, rate)
    amounts = [Rebate("", amount=off, renewals=renewals) for off in (near, near - 1, near + 1) if off > 0]
    best = min(
        [stated, *amounts], key=lambda each: abs(bill_arithmetic.unibee_total(subtotal, each, rate, 0, lines) - total)
    )
    if stated.percent and best.amount:
        shown = money.show(best.amount, currency)
        findings.warn(
            Code.DISCOUNT_AS_AMOUNT, f"UniBee would round {discount.percent}% otherwise, so it is {shown} off"
        )
    return best


def code_stem(coupon: str) -> str:
    """How the discount codes that are made for a coupon begin."""
    return re.sub(r"[^A-Za-z0-9_-]", "", coupon)[:40] or "MIGRATED"


def serves(code: DiscountCode, rebate: Rebate, currency: str) -> bool:
    return code.unrestricted and code.status != "retired" and rebate.same_terms(code, currency)


def with_code(rebate: Rebate, coupon: str, currency: str, catalogue: Catalogue, findings: CheckResults) -> Rebate:
    """The source's own code where UniBee has it on the same terms, else a code that spells the terms out."""
    value = f"{rebate.amount}{currency}" if rebate.amount else f"{rebate.percent / 100:g}PCT".replace(".", "_")
    ours = rebate._replace(code=f"{code_stem(coupon)}-{value}" + (f"-{rebate.renewals}X" if rebate.renewals else ""))
    existing = catalogue.codes.get(fold(ours.code))
    theirs = catalogue.codes.get(fold(coupon))
    if not existing and theirs and theirs.status == "active" and serves(theirs, ours, currency):
        ours, existing = ours._replace(code=theirs.code), theirs
    findings.needs.append(CodeRequirement(ours, currency))
    if existing and not serves(existing, ours, currency):
        findings.hold(Code.SETTING_CONFLICT, f"discount code {ours.code} exists in UniBee with other terms")
    elif catalogue.online and (not existing or existing.status == "draft"):
        findings.hold(Code.SETUP_MISSING, f"UniBee has no active discount code {ours.code}")
    return ours
