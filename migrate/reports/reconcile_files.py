"""A reconciliation as JSON Lines and as CSV."""

import csv
import json
from typing import Any

from migrate.model.differences import Difference
from migrate.reconcile.result import Reconciliation, iso
from migrate.sources.files.formula_guard import guard
from migrate.system.private_file import private_file

_COLUMNS = ("id", "outcome", "due", "customer", "unibee_id", "severity", "code", "expected", "actual", "fix")


def write_report(result: Reconciliation, path: str) -> None:
    """One subscription a line, in input order."""
    with private_file(path) as file:
        for finding in result.findings:
            line = {
                "id": finding.id,
                "outcome": finding.outcome,
                "reasons": [_as_json(each, finding.at_stripe) for each in finding.differences],
                "warnings": [_as_json(each, finding.at_stripe) for each in finding.warnings],
                "due": iso(finding.due),
                "unibee_id": finding.unibee_id or None,
            }
            file.write(json.dumps(line) + "\n")


def _as_json(difference: Difference, at_stripe: bool) -> dict[str, Any]:
    kind, expected, actual = difference
    fix = kind.advice(at_stripe=at_stripe)
    return {"code": kind, "message": str(difference), "expected": expected, "actual": actual, "fix": fix}


def write_csv(result: Reconciliation, path: str) -> None:
    """A line for each difference or warning, soonest first, and then one for each plain match."""
    # The byte-order mark tells a spreadsheet that the file is UTF-8.
    with private_file(path, "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(_COLUMNS)
        for finding in result.by_urgency:
            who = (finding.id, finding.outcome or "", iso(finding.due) or "", finding.customer, finding.unibee_id)
            noted: list[tuple[str, ...]] = [
                (severity, *each, each.kind.advice(at_stripe=finding.at_stripe))
                for severity, found in (("difference", finding.differences), ("warning", finding.warnings))
                for each in found
            ]
            writer.writerows(map(guard, (*who, *note)) for note in noted or [("",) * 5])
