"""Keeps the companion rows that are too damaged to join, and finds the subscriptions that may depend on them.

The cells of such a row may have shifted or run together, so an id is looked for anywhere in its text.
"""

import re
from collections import defaultdict
from collections.abc import Iterable

from migrate.model.records import Reason
from migrate.sources.cells.identifiers import loose_keys
from migrate.sources.tables.column_binding import Row

_SEPARATORS = re.compile(r'[,;|"\t\r\n]')
_MOST_ROWS = 5_000  # beyond this the file as a whole is unusable, and its words are not worth their memory


class DamagedRows:
    """The damaged rows of one kind of companion file."""

    def __init__(self) -> None:
        self._reasons: list[Reason] = []
        self._by_word: dict[str, list[Reason]] = defaultdict(list)
        self._unindexed: list[Reason] = []

    def __bool__(self) -> bool:
        return bool(self._reasons)

    def add(self, row: Row) -> None:
        """`row.problems` says what the damage is."""
        reason = row.problems[0]
        if len(self._reasons) == _MOST_ROWS:
            self._unindexed = self._unindexed or [reason]
            return
        self._reasons.append(reason)
        texts = [text for cell in row.cells for text in (cell, *_SEPARATORS.split(cell), *cell.split())]
        for word in set(loose_keys(texts)) - {""}:
            self._by_word[word].append(reason)

    def naming(self, *ids: str) -> list[Reason]:
        """The damage of the rows that contain one of these ids."""
        return [reason for key in loose_keys(list(ids)) for reason in self._by_word.get(key, [])[:3]]

    def instead_of(self, what: str, *ids: str) -> list[Reason]:
        """For something that no sound row lists: the rows that name it, or else any row, as it could be that one."""
        return self.naming(*ids) or [_with(reason, f"It may be the row of {what}.") for reason in self._reasons[:1]]

    def naming_none_of(self, batches_of_ids: Iterable[list[str]]) -> list[Reason]:
        """The damage of a row that contains none of the ids, and so could belong to any of them."""
        placed = {reason for ids in batches_of_ids for key in loose_keys(ids) for reason in self._by_word.get(key, ())}
        unplaced = [reason for reason in self._reasons if reason not in placed] + self._unindexed
        return [_with(reason, "It names no subscription, so it may belong to any.") for reason in unplaced[:1]]


def _with(reason: Reason, sentence: str) -> Reason:
    return reason._replace(message=f"{reason.message} {sentence}")
