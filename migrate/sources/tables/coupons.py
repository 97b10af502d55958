"""Reads a discount's terms from its own row, or from the coupons file."""

from typing import Literal, cast

from migrate.model.reasons import Code
from migrate.model.records import Discount, Reason
from migrate.sources.tables.column_binding import Row
from migrate.sources.tables.damaged_companions import DamagedRows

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
    """The rows of the coupons files."""

    def __init__(self) -> None:
        self.damaged = DamagedRows()
        self._listed: dict[str, Discount | None] = {}
        self._unreadable: dict[str, list[Reason]] = {}
        self._places: dict[str, tuple[str, int]] = {}
        self._used: set[str] = set()

    def add(self, row: Row) -> bool:
        """Returns false if the coupon is listed already."""
        code, coupon = row.text("discount_code"), discount_in(row, row.currency())
        row.check_supported()
        is_new = code not in self._places
        file, line = self._places.setdefault(code, (row.binding.name, row.line))
        if self._listed.setdefault(code, coupon) != coupon:
            row.report(Code.CONFLICTING_ROWS, f"coupon {code} has other terms in {file}, line {line}")
        if row.problems:
            self._unreadable.setdefault(code, []).extend(row.problems)
        return is_new

    def unused(self) -> list[tuple[str, int]]:
        """The file and line of each coupon that no row has asked for."""
        return [place for code, place in self._places.items() if code not in self._used]

    def discounts(self, row: Row, currency: str) -> tuple[Discount, ...]:
        """The row's discount. The row's own terms come before those of its coupon."""
        own = discount_in(row, currency)
        if own is None:
            return ()
        self._used.add(own.code)
        if not own.code or own.percent or own.amount:
            return (own,)
        row.problems += self._unreadable.get(own.code, ())
        if own.code in self._listed:
            row.problems += self.damaged.naming(own.code)
        else:
            row.problems += self.damaged.instead_of(f"coupon {own.code}", own.code)
        listed = self._listed.get(own.code) or own
        if own.duration == "unknown":
            return (listed,)
        return (listed._replace(duration=own.duration, ends_at=own.ends_at, renewals_left=own.renewals_left),)
