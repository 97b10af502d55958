"""The type of one changed field between an import and a later read of the source, and whether it affects the bill."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

# The fields that callers act on by name.
ENDING, PERIOD_END, CARD = "ending", "period end", "card"


class ChangeKind(StrEnum):
    TERMS = "terms"  # bears on what is charged, when, or to which card
    UNKNOWN = "unknown"  # a term that the later read does not show, so it cannot be called the same
    DETAIL = "detail"  # carried into UniBee, and without effect on the bill


class Change(NamedTuple):
    field: str
    old: str
    new: str
    kind: ChangeKind = ChangeKind.TERMS

    def __str__(self) -> str:
        return f"{self.field}: {self.old} → {self.new}"


def blocking(changes: Iterable[Change]) -> tuple[Change, ...]:
    """The changes that keep a subscription from matching, and from being stopped at the source."""
    return tuple(change for change in changes if change.kind != ChangeKind.DETAIL)


def described(changes: Iterable[Change]) -> str:
    return "; ".join(map(str, changes))
