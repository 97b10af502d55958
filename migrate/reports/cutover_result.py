"""What `stripe stop`, `stripe resume` or `undo` did with each subscription."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from migrate.model.decisions import NEEDS_ATTENTION, Outcome
from migrate.model.errors import MigrateError, exit_code
from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.reports.reason_groups import ReasonGroups
from migrate.system.progress import Progress


class RowResult(NamedTuple):
    outcome: str  # an `Outcome`, or the command's own word for done
    reasons: tuple[Reason, ...] = ()
    warnings: tuple[Reason, ...] = ()


def held(code: Code, message: str) -> RowResult:
    return RowResult(Outcome.HELD, (code.because(message),))


READY, UNCHANGED = RowResult(Outcome.READY), RowResult(Outcome.UNCHANGED)


class CutoverResult:
    """Can be shared by threads. A subscription's latest result replaces its earlier one."""

    def __init__(self, *, dry_run: bool) -> None:
        self.dry_run = dry_run
        self.error: MigrateError | None = None  # what stopped the command early
        self.interrupted = False
        self._row_results: dict[str, RowResult] = {}
        self._lock = threading.Lock()

    def note(self, subscription_id: str, row_result: RowResult) -> None:
        with self._lock:
            self._row_results[subscription_id] = row_result

    @contextmanager
    def writing(self, progress: Progress) -> Iterator[None]:
        """Once anything may have been changed, an error must not hide what was."""
        try:
            yield
        except MigrateError as error:
            self.error = error
        self.interrupted = progress.stop.is_set()

    @property
    def counts(self) -> Counter[str]:
        return Counter(str(row_result.outcome) for row_result in self._row_results.values())

    @property
    def reasons(self) -> ReasonGroups:
        return self._grouped(lambda row_result: row_result.reasons)

    @property
    def warnings(self) -> ReasonGroups:
        return self._grouped(lambda row_result: row_result.warnings)

    def _grouped(self, of: Callable[[RowResult], Iterable[Reason]]) -> ReasonGroups:
        groups = ReasonGroups()
        for position, (name, row_result) in enumerate(self._row_results.items()):
            groups.add(
                of(row_result),
                Outcome.SKIPPED if row_result.outcome == Outcome.SKIPPED else Outcome.HELD,
                position,
                name,
            )
        return groups

    def warned_of(self, code: Code) -> list[str]:
        return [
            name
            for name, row_result in self._row_results.items()
            if any(each.code == code for each in row_result.warnings)
        ]

    @property
    def exit_code(self) -> int:
        troubled = (row_result for row_result in self._row_results.values() if row_result.outcome != Outcome.SKIPPED)
        attention = any(row_result.reasons or row_result.outcome in NEEDS_ATTENTION for row_result in troubled)
        return exit_code(self.error, self.interrupted, attention)

    def as_json(self) -> dict[str, Any]:
        return {
            "counts": dict(self.counts),
            "dry_run": self.dry_run,
            "reasons": self.reasons.as_json(),
            "warnings": self.warnings.as_json(),
            "stopped": str(self.error) if self.error else "interrupted" if self.interrupted else None,
            "subscriptions": [
                {
                    "id": name,
                    "outcome": outcome,
                    "reasons": [reason._asdict() for reason in reasons],
                    "warnings": [warning._asdict() for warning in warnings],
                }
                for name, (outcome, reasons, warnings) in self._row_results.items()
            ],
        }
