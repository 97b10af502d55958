"""Renders the HTML templates, with the daily bar chart and the table data that both pages use."""

import json
import math
from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from migrate.model import dates, money
from migrate.system.private_file import private_file

_FEWEST_DAYS, _MOST_DAYS = 28, 35


class DailyChart(NamedTuple):
    days: list[tuple[date, int, int]]  # consecutive, each with its lower and its upper bar
    top: int
    later: int  # the sum of the bars after the last day shown


def write_html(template: str, path: str, **values: Any) -> None:
    """Streams the page into a private file, so that a long table is never in memory as text."""
    environment = Environment(
        loader=PackageLoader("migrate.reports"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"money": money.show, "time": dates.show, "number": "{:,}".format}
    with private_file(path) as file:
        file.writelines(environment.get_template(template).generate(**values))


def table_row(cells: Iterable[object]) -> Markup:
    """JSON for a script element, in which only `<` could end the data."""
    return Markup(json.dumps(tuple(cells), separators=(",", ":")).replace("<", "\\u003c"))


def daily_chart(bars: Mapping[date, tuple[int, int]]) -> DailyChart | None:
    """Four to five weeks from the first day that has a bar."""
    if not bars:
        return None
    first = min(bars)
    reach = max(offset for day in bars if (offset := (day - first).days) < _MOST_DAYS)
    calendar = [first + timedelta(offset) for offset in range(max(reach + 1, _FEWEST_DAYS))]
    shown = [(day, *bars.get(day, (0, 0))) for day in calendar]
    tallest = max(lower + upper for _, lower, upper in shown)
    step = 2 * 10 ** max(0, len(str(tallest)) - 2)  # so that the line halfway up is a round number too
    step *= 5 if tallest > 10 * step else 1
    later = sum(sum(counts) for day, counts in bars.items() if day > calendar[-1])
    return DailyChart(shown, math.ceil(tallest / step) * step, later)
