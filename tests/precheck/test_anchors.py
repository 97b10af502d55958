from datetime import UTC, datetime

import pytest
from dateutil.relativedelta import relativedelta
from hypothesis import given, settings
from hypothesis import strategies as some

from migrate.model import dates
from migrate.model.records import Customer, Interval, Status, Subscription
from migrate.system.shipped_files import SAMPLES
from tests.support.export import at, read_csv, write_csv


def subscription(start, end, **fields):
    return Subscription("sub", 0, (), Customer(), Status.ACTIVE, "active", (), start, end, **fields)


@settings(derandomize=True, max_examples=400, deadline=None, database=None)
@given(
    began=some.builds(
        lambda y, m, d: datetime(y, m, 1, 9, tzinfo=UTC) + relativedelta(day=d),
        some.integers(2019, 2026),
        some.integers(1, 12),
        some.sampled_from([1, 27, 28, 29, 30, 31]),
    ),
    months=some.sampled_from([1, 2, 3, 6, 12]),
    cycle=some.integers(0, 30),
    start_is_known=some.booleans(),
)
def test_the_anchor_keeps_every_later_renewal_on_its_day_or_is_called_unclear(began, months, cycle, start_is_known):
    start, end, *later = [began + relativedelta(months=months * (cycle + n)) for n in range(14)]
    interval = Interval("year") if months == 12 else Interval("month", months)
    try:
        anchor = dates.anchor_for(
            subscription(start, end, started_at=began if start_is_known else None), start, end, interval, False
        )
    except dates.UnclearAnchor:
        assert not start_is_known and began.day >= 28
        return
    assert anchor <= start
    assert [dates.renewal(end, anchor.day, interval, n) for n in range(1, 13)] == later


@pytest.mark.parametrize(
    ("start", "end", "interval", "anchor"),
    [
        ("2026-03-17 09:30", "2026-03-31 09:30", Interval("month"), "2026-01-31 09:30"),
        ("2028-02-15 09:30", "2028-02-29 09:30", Interval("year"), "2024-02-29 09:30"),
        ("2026-02-08 09:30", "2026-02-18 09:30", Interval("week"), "2026-02-04 09:30"),
    ],
)
def test_a_trial_is_anchored_on_its_end_but_before_its_start(start, end, interval, anchor):
    assert dates.anchor_for(subscription(at(start), at(end)), at(start), at(end), interval, True) == at(anchor)


def test_a_stated_anchor_on_another_day_is_not_overruled():
    start, end = at("2026-01-10"), at("2026-02-10")
    with pytest.raises(dates.UnclearAnchor, match="day 3"):
        dates.anchor_for(subscription(start, end, anchor=at("2025-12-03")), start, end, Interval("month"), False)


@pytest.mark.parametrize(("period", "anchor"), [("month", "2025-12-31"), ("year", "2024-02-29")])
def test_woocommerce_keeps_a_renewal_on_the_months_last_day(period, anchor, offline, tmp_path):
    row = read_csv(SAMPLES / "woocommerce" / "subscriptions.csv")[0]
    row |= {"billing_period": period, "last_payment_date": "", "next_payment_date": "2026-02-28 09:30:00"}
    result = offline([write_csv(tmp_path / "shop.csv", [row])], "--allow-customer-email")
    assert result.rows[row["subscription_id"]]["request"]["billingCycleAnchor"] == f"{anchor} 09:30:00"
