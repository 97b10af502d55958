"""Finds the subscriptions that one export lists and another export of the same list lacks: they may have ended."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import datetime
from itertools import product

from migrate.model.identity import fold
from migrate.model.reasons import Code
from migrate.model.records import LIVE, OVER, Subscription, place


class DroppedRows:
    """Learns which file repeats which, and which is the later, from every group's subscriptions before any is merged.

    A file repeats another if it lists at least half of that one's subscriptions. Pages that share a few rows do not.
    """

    def __init__(self, groups: Iterable[list[Subscription]]) -> None:
        shared = Counter[tuple[str, str]]()
        self._latest: dict[str, datetime] = {}  # by file, a time before which it cannot have been exported
        for subs in groups:
            files_by_id: dict[str, set[str]] = defaultdict(set)
            for sub in subs:
                files_by_id[fold(sub.id)].add(file := sub.rows[0].file)
                if sub.status in LIVE and (time := _last_known_time(sub)):
                    self._latest[file] = max(time, self._latest.get(file, time))
            shared.update(pair for files in files_by_id.values() for pair in product(files, files))
        self._repeated_by: dict[str, set[str]] = defaultdict(set)
        for (file, other), count in shared.items():
            if count * 2 >= shared[file, file]:
                self._repeated_by[file].add(other)

    def checked(self, sub: Subscription) -> Subscription:
        """Holds one that a later export lacks. Where the dates do not show which export is the later, it warns."""
        files = {row.file for row in sub.rows}
        lacking = set().union(*(self._repeated_by[file] for file in files)) - files
        known = [self._latest[file] for file in files if file in self._latest]
        if sub.status in OVER or not lacking or not known:
            return sub
        ours = max(known)
        theirs, other = max((self._latest.get(file, ours), file) for file in lacking)
        if theirs < ours:
            return sub
        absence = f"{place(sub)} is not in {other}"
        if theirs == ours:
            return sub._replace(
                warnings=(
                    *sub.warnings,
                    Code.NOT_LISTED.because(f"{absence}; if that is the later export, it may have ended"),
                )
            )
        problem = Code.CONFLICTING_ROWS.because(
            f"{absence}, which has later dates, so it may have ended since. Give only the newest export."
        )
        return sub._replace(problems=(*sub.problems, problem))


def _last_known_time(sub: Subscription) -> datetime | None:
    """A start that was worked back from the next payment may still be to come."""
    times = sub.created_at, sub.started_at, None if sub.period_start_derived else sub.period_start
    return max(filter(None, times), default=None)
