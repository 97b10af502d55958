"""Finds the one option or action that would make the most held rows ready."""

import re
from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

from migrate.model.reasons import Code, Outlook

CREATE_PLANS = "plans --create"
# These rows are in UniBee already, or the user has chosen to leave them at the source.
_NOTHING_TO_FREE = frozenset({Code.CHANGED_IN_UNIBEE, Code.SETTLE_BY_HAND, Code.UNDONE})
_OPTION = re.compile(r"--(?:accept|allow)-[a-z-]+|--default country=XX")


class Fix(NamedTuple):
    codes: tuple[Code, ...]  # the reasons that it removes
    frees: int  # held rows that have no other reason

    @property
    def options(self) -> list[str]:
        """The options of `migrate run` that remove these reasons, as their advice names them."""
        return list(dict.fromkeys(option for code in self.codes if (option := option_for(code))))

    @property
    def creates_plans(self) -> bool:
        return any(_remedy(code) == CREATE_PLANS for code in self.codes)

    @property
    def is_one_command(self) -> bool:
        """False if the user must also do something that no option does, such as editing a file."""
        return all(_remedy(code) != code.value for code in self.codes)


def option_for(code: Code) -> str:
    found = _OPTION.search(code.next_step)
    return found[0] if found else ""


def _remedy(code: Code) -> str:
    """Equal for reasons that one action removes."""
    return CREATE_PLANS if code in (Code.PLAN_MISSING, Code.SETUP_MISSING) else option_for(code) or code.value


def best_fix(held: Mapping[frozenset[str], int]) -> Fix | None:
    """`held` counts rows by their set of reason codes. Where several actions are needed together, they are one fix."""
    by_remedies: Counter[frozenset[str]] = Counter()
    fixable: set[Code] = set()
    for names, count in held.items():
        codes = [Code(name) for name in names]
        if count and codes and all(code.outlook == Outlook.DECISION and code not in _NOTHING_TO_FREE for code in codes):
            by_remedies[frozenset(map(_remedy, codes))] += count
            fixable.update(codes)
    if not by_remedies:
        return None

    def freed(remedies: frozenset[str]) -> int:
        return sum(count for needed, count in by_remedies.items() if needed <= remedies)

    best = max(sorted(by_remedies, key=sorted), key=lambda each: (by_remedies[each], -len(each)))
    return Fix(tuple(code for code in Code if code in fixable and _remedy(code) in best), freed(best))
