"""A reconciliation as one HTML page that needs nothing else."""

import json
import math
from collections.abc import Iterator
from datetime import timedelta
from typing import NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from migrate.model import dates, money
from migrate.reconcile import revenue_totals
from migrate.reconcile.differences import Kind
from migrate.reconcile.findings import Agreement
from migrate.reconcile.result import Reconciliation, summary_of
from migrate.system.private_file import private_file

_FEWEST_DAYS, _MOST_DAYS = 28, 35


class Chart(NamedTuple):
    days: list[revenue_totals.Day]  # consecutive
    top: int
    later: int  # renewals after the last day shown


def write_page(result: Reconciliation, path: str) -> None:
    environment = Environment(
        loader=PackageLoader("migrate.reports", "."),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": money.show, "time": dates.show, "summary": summary_of, "number": "{:,}".format}
    parts = environment.get_template("reconcile_page.html").generate(
        result=result,
        outcomes=list(Agreement),
        kinds={kind.value: (kind.summary, kind.next_step) for kind in Kind},
        chart=_chart(revenue_totals.renewals_by_day(result.findings)),
        rows=_rows(result),
    )
    with private_file(path) as file:
        file.writelines(parts)


def _rows(result: Reconciliation) -> Iterator[Markup]:
    """JSON for a script element, in which only `<` could end the data."""
    for finding in result.by_urgency:
        due = f"{finding.due:%Y-%m-%d %H:%M}" if finding.due else ""
        for outcome, found in ((finding.outcome, finding.differences), ("warning", finding.warnings)):
            for difference in found:
                row = json.dumps((due, finding.id, finding.customer, outcome, *difference), separators=(",", ":"))
                yield Markup(row.replace("<", "\\u003c"))


def _chart(days: list[revenue_totals.Day]) -> Chart | None:
    if not days:
        return None
    first, by_day = days[0].day, {each.day: each for each in days}
    reach = max(offset for each in days if (offset := (each.day - first).days) < _MOST_DAYS)
    calendar = [first + timedelta(offset) for offset in range(max(reach + 1, _FEWEST_DAYS))]
    shown = [by_day.pop(day, revenue_totals.Day(day, 0, 0)) for day in calendar]
    tallest = max(each.matching + each.differing for each in shown)
    step = 2 * 10 ** max(0, len(str(tallest)) - 2)  # so that the line halfway up is a round number too
    step *= 5 if tallest > 10 * step else 1
    return Chart(shown, math.ceil(tallest / step) * step, sum(sum(each[1:]) for each in by_day.values()))
