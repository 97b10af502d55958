"""The `--report` file: JSON Lines, one subscription each, in input order."""

import json
from collections.abc import Iterable
from datetime import datetime
from typing import Any

from migrate.model.confirmation import confirmed_by_stripe
from migrate.model.decisions import Decision, Outcome
from migrate.model.outlook import movable_from
from migrate.model.records import Reason
from migrate.system.private_file import private_file
from migrate.system.scratch_database import scratch_database
from migrate.unibee.import_requests import request_for


def _listed(reasons: Iterable[Reason]) -> list[dict[str, str]]:
    return [reason._asdict() for reason in reasons]


class RowReport:
    """Rows are decided by customer and sent by date, so they wait on disk to be put back in order."""

    def __init__(self, path: str, now: datetime) -> None:
        self._path, self._now = path, now
        self._lines = scratch_database("CREATE TABLE lines (id TEXT PRIMARY KEY, position, line, revision)")

    def close(self) -> None:
        self._lines.close()

    def add(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            sub, spec = decision.subscription, decision.spec
            line: dict[str, Any] = {
                "id": sub.id,
                "outcome": decision.outcome,
                "reasons": _listed(decision.reasons),
                "warnings": _listed(decision.warnings),
                "file": sub.rows[0].file if sub.rows else None,
                "lines": [row.line for row in sub.rows],
                "confirmed_by_stripe": confirmed_by_stripe(decision),
            }
            if spec and decision.outcome in (Outcome.READY, Outcome.IMPORTED, Outcome.UNCHANGED, Outcome.UNFINISHED):
                terms = spec.terms
                bill = {
                    "at": spec.renews_at.isoformat(),
                    "total": terms.next_charge,
                    "currency": terms.currency or None,
                }
                line |= {"request": request_for(sub, spec).body(), "next_bill": bill if terms.totals else None}
            elif decision.outcome == Outcome.HELD:
                time = movable_from(sub, (reason.code for reason in decision.reasons), self._now)
                line["movable_from"] = time and time.isoformat()
            values = (sub.id, sub.position, json.dumps(line))
            self._lines.execute("INSERT OR REPLACE INTO lines VALUES (?, ?, ?, NULL)", values)

    def revise(self, subscription_id: str, outcome: Outcome, reasons: Iterable[Reason]) -> None:
        revision = json.dumps({"outcome": outcome, "reasons": _listed(reasons)})
        self._lines.execute("UPDATE lines SET revision = ? WHERE id = ?", (revision, subscription_id))

    def write(self) -> None:
        with private_file(self._path) as file:
            for line, revision in self._lines.execute("SELECT line, revision FROM lines ORDER BY position"):
                file.write((json.dumps(json.loads(line) | json.loads(revision)) if revision else line) + "\n")
