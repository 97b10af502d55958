"""Finds the files that list some of the same things, as an old and a new export of one list do."""

import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

_PARTS = 64  # compared one at a time, which keeps a million keys at eight bytes each
_MOST_NOTICES = 5
_LISTED = {"addons": "subscription", "discounts": "subscription", "changes": "subscription"}
_FOLDER_OR_NUMBER = re.compile(r".*[/\\]| ?\(\d+\)")


def are_namesakes(file: str, other: str) -> bool:
    """Whether two names differ only in their folder, or in the number that a browser gives a second download."""
    return _FOLDER_OR_NUMBER.sub("", file) == _FOLDER_OR_NUMBER.sub("", other)


class Overlaps:
    """Takes the keys of every file's rows. It keeps nothing for a role that has only one file."""

    def __init__(self, roles: Sequence[str]) -> None:
        self._compared = {role for role, files in Counter(roles).items() if files > 1}
        self._keys: dict[tuple[str, str], list[array[int]]] = defaultdict(lambda: [array("q") for _ in range(_PARTS)])
        self._shared: Counter[tuple[str, str, str]] = Counter()  # by role and two files

    def wants(self, role: str) -> bool:
        return role in self._compared

    def add(self, role: str, file: str, keys: Iterable[str]) -> None:
        parts = self._keys[role, file]
        for key in map(hash, filter(None, keys)):
            parts[key % _PARTS].append(key)

    def compare(self) -> None:
        """Call this once, after the last `add`."""
        for part in range(_PARTS):
            first_files: dict[str, dict[int, str]] = defaultdict(dict)
            for (role, file), parts in self._keys.items():
                firsts = [first_files[role].setdefault(key, file) for key in set(parts[part])]
                self._shared.update((role, first, file) for first in firsts if first != file)
        self._keys.clear()

    def among(self, role: str) -> bool:
        return any(key[0] == role for key in self._shared)

    def partners(self, file: str) -> set[str]:
        """The files that overlap this one, directly or through another."""
        found, size = {file}, 0
        while size < len(found):
            size = len(found)
            found |= {name for _, *pair in self._shared if not found.isdisjoint(pair) for name in pair}
        return found - {file}

    def notices(self) -> list[str]:
        pairs = sorted(self._shared.items(), key=lambda entry: (entry[0][0] != "subscriptions", entry[0]))
        notices = [
            f"{first} and {other} overlap: both list {count:,} {_LISTED.get(role, role[:-1])}{'s' * (count > 1)}."
            for (role, first, other), count in pairs[:_MOST_NOTICES]
        ]
        if len(pairs) > _MOST_NOTICES:
            notices.append(f"{len(pairs) - _MOST_NOTICES:,} more pairs of files overlap.")
        if pairs:
            notices.append(
                "Copies that agree count once, and copies that disagree are held. What only an older export lists "
                "may have ended since, so give only the newest."
            )
        return notices
