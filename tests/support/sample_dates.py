"""Moves a sample Stripe export to another day, so that its subscriptions are as far from renewing as they were."""

import csv
from datetime import UTC, datetime, timedelta
from pathlib import Path

from dateutil.relativedelta import relativedelta

SAMPLES_AS_OF = datetime(2026, 2, 10, 12, tzinfo=UTC)
_START, _END = "Current Period Start (UTC)", "Current Period End (UTC)"
_FORMAT = "%Y-%m-%d %H:%M"


def copy_dated(source: Path, destination: Path, now: datetime) -> None:
    with source.open(newline="", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    with destination.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(_dated(row, now) if _END in row else row for row in rows)


def _dated(row: dict[str, str], now: datetime) -> dict[str, str]:
    times = {
        name: datetime.fromisoformat(cell).replace(tzinfo=UTC) for name, cell in row.items() if cell and "(UTC)" in name
    }
    old_end = times[_END]
    end = old_end + (now - SAMPLES_AS_OF)
    if end.day > 28 and end - now > timedelta(days=4):  # not every month has such a day
        end = end.replace(day=28) if end - now > timedelta(days=7) else end.replace(day=1) + relativedelta(months=1)
    by_month = row["Interval"] in ("month", "year") and row["Status"] != "trialing"
    moved = {name: end + (relativedelta(time, old_end) if by_month else time - old_end) for name, time in times.items()}
    moved[_START] = min(moved[_START], now - timedelta(minutes=1))
    return row | {name: time.strftime(_FORMAT) for name, time in moved.items()}
