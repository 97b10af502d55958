"""Finds the built-in sources, so that adding one changes no list.

A source of tables is one file, `mappings/NAME.toml`. A source of JSON is one folder, `sources/NAME/`, whose module
`NAME_subscription.py` is an `ObjectFormat`. A source may have both.
"""

from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, Protocol, cast

from migrate.model.records import SourceRow, Subscription
from migrate.system.shipped_files import MAPPINGS

Object = dict[str, Any]


class ObjectFormat(Protocol):
    """The module that reads one source's JSON objects."""

    TITLE: str

    def notices(self, first: Object) -> tuple[str, ...]: ...

    def role(self, obj: Object) -> str | None: ...

    def customer_id(self, obj: Object) -> str: ...

    def subscription(
        self, obj: Object, customer: Object | None, position: int, row: SourceRow, defaults: Mapping[str, str]
    ) -> Subscription: ...


def built_in_names() -> list[str]:
    return sorted({*(path.stem for path in MAPPINGS.glob("*.toml")), *json_source_names()})


@cache
def json_source_names() -> list[str]:
    folders = import_module("migrate.sources").__path__
    modules = [path for folder in folders for path in Path(folder).glob("*/*_subscription.py")]
    return sorted(path.parent.name for path in modules if path.stem == f"{path.parent.name}_subscription")


def format_named(name: str) -> ObjectFormat:
    return cast(ObjectFormat, import_module(f"migrate.sources.{name}.{name}_subscription"))


def mapping_path(name: str) -> Path:
    return MAPPINGS / f"{name}.toml"


def implied_settings(path: Path) -> dict[str, Any] | None:
    """The mapping of a JSON source that has no mapping file, or None for any other path."""
    if path.stem not in json_source_names() or path != mapping_path(path.stem) or path.exists():
        return None
    return {"version": 1, "title": format_named(path.stem).TITLE, "objects": path.stem}
