"""Finds the add-on, discount and change rows whose id is in no subscriptions file, and the ids that they may mean.

Most such rows belong to subscriptions that a filter left out. Only one whose id looks like a damaged copy of a listed
id holds anything.
"""

import re
from collections.abc import Iterable

from migrate.model.reasons import Code
from migrate.model.records import Reason
from migrate.sources.cells.identifiers import loose_keys

Owner = tuple[str, str]  # the field "id" or "customer_id", and its value

_MARKUP = re.compile(r"\x1b\[[\d;]*m|<[^<>]*>|&\w+;")
_NEVER_IN_AN_ID = re.compile(r"[^\w.@:+/-]+")
_PUNCTUATION = re.compile(r"[\W_]+")
_MISREAD = str.maketrans("oil", "011")
_LEAST_PART = 3  # a shorter part of an id, as in "Acme 12", says nothing
_LEAST_CUT = 12  # so many first characters do not agree by chance, unless they are a counter's


class StrayRows:
    def __init__(self) -> None:
        self._places: dict[Owner, tuple[str, int]] = {}
        self._whole: dict[Owner, Owner] = {}  # by field, and the id's `_retyping_key`
        self._parts: dict[Owner, Owner] = {}
        self._cut_lengths: set[int] = set()

    def __bool__(self) -> bool:
        return bool(self._places)

    def add(self, owner: Owner, file: str, line: int) -> None:
        self._places.setdefault(owner, (file, line))

    def compare(self, listed: Iterable[Iterable[Owner]]) -> None:
        """Call this once, after the last `add`, with the ids of all subscriptions and their customers in batches."""
        for batch in listed if self._places else ():
            for owner in self._places.keys() & batch:
                del self._places[owner]
        for owner in self._places:
            field, text = owner[0], _MARKUP.sub(" ", owner[1])
            self._whole.setdefault((field, key := _retyping_key(text)), owner)
            if len(key) >= _LEAST_CUT and not key[-4:].isdigit():
                self._cut_lengths.add(len(key))
            for part in (*_NEVER_IN_AN_ID.split(text), _without_prefix(text)):
                if len(key := _retyping_key(part)) >= _LEAST_PART:
                    self._parts.setdefault((field, key), owner)

    def meaning(self, owner: Owner) -> list[Reason]:
        """The problem of a listed id that a stray one may mean: respelt, cut short, or with a prefix added or lost."""
        field, id_ = owner
        key, end = _retyping_key(id_), _retyping_key(_without_prefix(id_))
        keys = [key, end * (len(end) >= _LEAST_PART), *(key[:length] for length in sorted(self._cut_lengths))]
        strays = [self._whole.get((field, each)) for each in keys if each] + [self._parts.get((field, key))]
        if not (stray := next(filter(None, strays), None)):
            return []
        file, line = self._places[stray]
        what = f"{file}, line {line} names {stray[1][:80]!r}, which joins nothing and may mean {id_}."
        return [Code.UNMATCHED_ROW.because(what)]


def _retyping_key(id_: str) -> str:
    """What is left of an id however it was retyped: CB_10O2 and cb-1002 get one."""
    return loose_keys([_PUNCTUATION.sub("", id_)])[0].translate(_MISREAD)


def _without_prefix(id_: str) -> str:
    return _PUNCTUATION.split(id_, maxsplit=1)[-1]
