"""Writes a reconciliation as one self-contained HTML page, for `reconcile --html`."""

from collections.abc import Iterator

from markupsafe import Markup

from migrate.model.differences import Kind
from migrate.reconcile import revenue_totals
from migrate.reconcile.findings import Agreement
from migrate.reconcile.result import Reconciliation, summary_of
from migrate.reports.html_page import daily_chart, table_row, write_html


def write_page(result: Reconciliation, path: str) -> None:
    fixes = {group.kind: group.fix for group in (*result.warnings, *result.differences)}
    days = revenue_totals.renewals_by_day(result.findings)
    write_html(
        "reconcile.html",
        path,
        result=result,
        outcomes=list(Agreement),
        summary_of=summary_of,
        kinds={kind.value: (kind.summary, fixes.get(kind, kind.next_step)) for kind in Kind},
        chart=daily_chart({day: (matching, differing) for day, matching, differing in days}),
        rows=_rows(result),
    )


def _rows(result: Reconciliation) -> Iterator[Markup]:
    for finding in result.by_urgency:
        due = f"{finding.due:%Y-%m-%d %H:%M}" if finding.due else ""
        for outcome, found in ((finding.outcome, finding.differences), ("warning", finding.warnings)):
            for difference in found:
                yield table_row((due, finding.id, finding.customer, outcome, *difference))
