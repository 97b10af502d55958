"""Counts rows by reason code, and keeps the first row of each code as an example."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from migrate.model.decisions import Outcome
from migrate.model.reasons import Code
from migrate.model.records import Reason

_by_code = attrgetter("code")


@dataclass(slots=True)
class ReasonGroup:
    """The rows that share a reason, and the first of them as an example."""

    code: Code
    outcome: Outcome
    count: int
    position: int
    id: str
    message: str


class ReasonGroups(dict[str, ReasonGroup]):
    def add(self, reasons: Iterable[Reason], outcome: Outcome, position: int, subscription_id: str) -> None:
        last = None
        for code, message in sorted(reasons, key=_by_code):
            if code == last:
                continue
            group, last = self.get(code), code
            if group is None:
                self[code] = ReasonGroup(Code(code), outcome, 1, position, subscription_id, message)
                continue
            group.count += 1
            if position < group.position:
                group.position, group.id, group.message = position, subscription_id, message

    def largest_first(self) -> list[ReasonGroup]:
        return sorted(self.values(), key=lambda group: (-group.count, group.position, group.code))

    def as_json(self, advice_for: Callable[[Code], str] = lambda code: code.next_step) -> list[dict[str, Any]]:
        return [
            {
                "code": g.code,
                "count": g.count,
                "example": {"id": g.id, "message": g.message},
                "next_step": advice_for(g.code),
            }
            for g in self.largest_first()
        ]
