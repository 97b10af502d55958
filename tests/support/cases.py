"""The hard cases, dated today and under ids of their own, for a server whose clock and data we cannot reset."""

import re
import uuid
from datetime import UTC, datetime, timedelta

from dateutil.relativedelta import relativedelta

from tests.support.export import CASE_FILES, CASES, at, read_csv, write_csv
from tests.support.sample_dates import copy_dated

EXPECTED = read_csv(CASES / "expected.csv")


class CasesToday:
    def __init__(self, folder):
        self.tag = uuid.uuid4().hex[:6]
        now = datetime.now(UTC)
        self.files = [folder / path.name for path in CASE_FILES]
        for source, copy in zip(CASE_FILES, self.files, strict=True):
            copy_dated(source, copy, now)
            text = re.sub(r"\b(sub|cus|pm|price|prod)_([a-z0-9]+)", rf"\1_\2_{self.tag}", copy.read_text())
            copy.write_text(text.replace("@", f".{self.tag}@"))
        rows = [_on_the_31st(row, now) if row["id"].startswith("sub_day31") else row for row in read_csv(self.files[0])]
        write_csv(self.files[0], rows)
        self.rows = {row["id"]: row for row in rows}
        self.expected = [self._moved(case) for case in EXPECTED]

    def _moved(self, case):
        row = self.rows[f"{case['id']}_{self.tag}"]
        moved = case | {"id": row["id"], "customer": row["Customer ID"]}
        if not case["renews_at"]:
            return moved
        old, then, renews = at(case["renews_at"]), at(case["then_renews_at"]), at(row["Current Period End (UTC)"])
        cycle = then - old if row["Interval"] == "day" else relativedelta(then, old)
        cycle = relativedelta(months=1, day=31) if case["id"] == "sub_day31" else cycle
        return moved | {"renews_at": renews, "then_renews_at": renews + cycle}


def _on_the_31st(row, now):
    """Near a month's end it would be held as renewing soon, so it then gets a longer period, to the next one."""
    today = now.replace(hour=9, minute=30)
    end = today + relativedelta(day=31)
    end += relativedelta(months=1, day=31) if end - now < timedelta(days=4) else relativedelta()
    began = f"{now.year - 1}-08-31 09:30"
    period = {"Current Period Start (UTC)": today + relativedelta(months=-1, day=31), "Current Period End (UTC)": end}
    dates = {name: f"{time:%Y-%m-%d %H:%M}" for name, time in period.items()}
    return row | dates | dict.fromkeys(("Created (UTC)", "Start (UTC)", "Start Date (UTC)"), began)
