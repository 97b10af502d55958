"""Holds the command-line options that say how to read an export."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]


@dataclass(frozen=True)
class ReadOptions:
    """Each option overrides the mapping's setting of the same name, for every file.

    `timezone` is the exception: it yields to a zone in a column's header, and to a format whose zone is fixed.
    """

    mapping: str | None = None
    defaults: Mapping[str, str] = field(default_factory=dict)
    date_order: DateOrder | None = None
    decimal_mark: DecimalMark | None = None
    encoding: str | None = None
    timezone: str | None = None
