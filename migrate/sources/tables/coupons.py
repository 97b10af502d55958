"""A discount's terms, from its own row or from the coupons export."""

from typing import Literal, cast

from migrate.model.reasons import Code
from migrate.model.records import Discount, Reason
from migrate.sources.tables.column_binding import Row

Duration = Literal["forever", "once", "repeating", "unknown"]


def discount_in(row: Row, currency: str) -> Discount | None:
    """The discount as this row alone gives it."""
    code = row.text("discount_code")
    percent, amount = row.percent("discount_percent") or None, row.amount("discount_amount", currency) or None
    if not (code or percent or amount):
        return None
    if percent and amount:
        row.complain("discount_amount", "stands beside a percentage; a discount has one or the other")
    if amount and amount < 0:
        row.complain("discount_amount", "is negative; give the amount that is taken off")
    ends_at, renewals_left = row.time("discount_ends_at"), row.count("discount_renewals_left")
    has_end = ends_at is not None or renewals_left is not None
    word = row.choice("discount_duration") or ("repeating" if has_end else "unknown")
    if word == "spent" or (word == "once" and row.amount("discount_given", currency)):
        return None
    duration = cast(Duration, word)
    if duration == "forever" and has_end:
        duration = "repeating"
    return Discount(code, duration, percent, amount, currency if amount else "", ends_at, renewals_left)


class CouponBook:
    def __init__(self) -> None:
        self._listed: dict[str, Discount] = {}
        self._unreadable: dict[str, list[Reason]] = {}

    def add(self, row: Row) -> None:
        coupon = discount_in(row, row.currency())
        if coupon and self._listed.setdefault(coupon.code, coupon) != coupon:
            row.report(Code.CONFLICTING_ROWS, f"coupon {coupon.code} is listed twice, with different terms")
        if row.problems:
            self._unreadable.setdefault(row.text("discount_code"), []).extend(row.problems)

    def discounts(self, row: Row, currency: str) -> tuple[Discount, ...]:
        """The row's discount. The row's own terms come before those of its coupon."""
        own = discount_in(row, currency)
        if own is None:
            return ()
        if not own.code or own.percent or own.amount:
            return (own,)
        row.problems += self._unreadable.get(own.code, ())
        listed = self._listed.get(own.code, own)
        if own.duration == "unknown":
            return (listed,)
        return (listed._replace(duration=own.duration, ends_at=own.ends_at, renewals_left=own.renewals_left),)
