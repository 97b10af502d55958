"""Matches a mapping's column names to a file's header, and reads the time zone that a header states."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache

from migrate.sources.cells.times import zone_named

_UTC_SUFFIX = " (UTC)"
_SUFFIX = re.compile(r" ?\(([^()]*)\)$")
_UTC = re.compile(r"(?<![A-Za-z])(?:utc|gmt)(?![A-Za-z])(?: ?([+-])(\d\d?)(?::?([0-5]\d))?)?", re.IGNORECASE)
_WORD_START = re.compile(r"(?<=[a-z])(?=[A-Z])")


@lru_cache(maxsize=4096)  # detection compares every header with every name of every format
def plain(name: str) -> str:
    """A header or a word without its letter case, spacing and punctuation."""
    return "".join(filter(str.isalnum, name.casefold())) or name


def words_in(name: str) -> list[str]:
    """The words of a header, in lower case, whether spaces, underscores or capitals divide them."""
    return re.findall(r"[^\W_]+|%", _WORD_START.sub(" ", name).casefold())


def find_columns(header: Sequence[str], name: str) -> list[int]:
    """The columns of this name: spelt exactly so, or else in another case and punctuation.

    Stripe leaves "(UTC)" out of a header when it exports in another time zone, so such a name also matches without it.
    """
    wanted = plain(name)
    found = [index for index, text in enumerate(header) if text == name]
    found = found or [index for index, text in enumerate(header) if plain(text) == wanted]
    if found or not name.endswith(_UTC_SUFFIX):
        return found
    bare = name.removesuffix(_UTC_SUFFIX).casefold()
    return [index for index, text in enumerate(header) if _without_zone(text).casefold() == bare]


def zone_in(name: str) -> tzinfo | None:
    """The zone in a header such as "Created (UTC)", "paid_at_gmt", "Due (UTC+2)" or "Start (Europe/Berlin)"."""
    if found := _UTC.search(_WORD_START.sub(" ", name)):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        if offset > timedelta(hours=14):
            return None
        return timezone(-offset if found[1] == "-" else offset) if offset else UTC
    if (suffix := _SUFFIX.search(name)) and "/" in suffix[1]:
        with suppress(ValueError):
            return zone_named(suffix[1])
    return None


def _without_zone(name: str) -> str:
    suffix = _SUFFIX.search(name)
    return name[: suffix.start()] if suffix and (zone_in(name) or suffix[1].isupper()) else name
