"""Loads a mapping by name or path, follows `extends`, and explains its errors."""

import tomllib
from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from migrate.model.errors import InputError
from migrate.sources.registry import built_in_names, implied_settings, mapping_path
from migrate.sources.tables import fields
from migrate.sources.tables.mapping_schema import (
    COMPANIONS,
    Column,
    Format,
    Notice,
    PlanChoice,
    SourceMapping,
    check_filler,
    known_field,
)

Settings = dict[str, Any]
_KEYS = [key for model in (SourceMapping, Format, PlanChoice, Notice, Column) for key in model.model_fields]


@cache
def built_in(name: str) -> SourceMapping:
    return load_mapping(name)


def load_mapping(name_or_path: str) -> SourceMapping:
    path = _locate(name_or_path, Path())
    settings = _settings(path, ())
    for role in COMPANIONS:
        if isinstance(layout := settings.get(role), dict) and isinstance(shared := settings.get("format"), dict):
            settings[role] = _merged({"format": shared}, layout)
    try:
        return SourceMapping.model_validate(settings)
    except ValidationError as error:
        faults = " ".join(dict.fromkeys(_describe(fault) for fault in error.errors()[:5]))
        raise InputError(f"The mapping {path} cannot be used. {faults}") from None


def checked_defaults(given: Mapping[str, str]) -> dict[str, str]:
    defaults = {name.strip(): text.strip() for name, text in given.items()}
    for name, text in defaults.items():
        try:
            if name != "id_prefix":
                check_filler(known_field(name), text)
        except ValueError as error:
            raise InputError(_sentence(f"--default {name}: {error}")) from None
    return defaults


def _locate(name_or_path: str, folder: Path) -> Path:
    names = built_in_names()
    if name_or_path in names:
        return mapping_path(name_or_path)
    path = folder / Path(name_or_path).expanduser()
    if not path.is_file():
        raise InputError(f"There is no mapping {name_or_path}. Give a TOML file's path, or one of: {', '.join(names)}.")
    return path


def _settings(path: Path, extended_by: tuple[Path, ...]) -> Settings:
    if path.resolve() in extended_by:
        raise InputError(f"The mapping {path} cannot be used. extends: it ends up extending itself.")
    own = implied_settings(path) or _read(path)
    if own.get("version") != 1:
        raise InputError(f"The mapping {path} cannot be used. version: this release reads mappings with version = 1.")
    parent = own.get("extends")
    base: Settings = {"name": path.stem, "title": f"Export mapped by {path.name}"}
    if isinstance(parent, str):
        base = _settings(_locate(parent, path.parent), (*extended_by, path.resolve()))
    settings = _merged(base, own)
    _require_named_columns(settings, own)
    for role in COMPANIONS:
        if isinstance(own.get(role), dict):
            _require_named_columns(settings[role], own[role])
    return settings


def _read(path: Path) -> Settings:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"), parse_float=Decimal)
    except OSError as error:
        raise InputError(f"The mapping {path} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"The mapping {path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"The mapping {path} is not valid TOML: {error}.") from None


def _merged(base: Settings, own: Settings) -> Settings:
    merged = dict(base)
    for key, value in own.items():
        both_tables = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if both_tables else value
    return merged


def _require_named_columns(layout: Settings, own: Settings) -> None:
    """Without `detect`, every column that a mapping names must be there: a misspelt one would be read as empty."""
    columns, inherited = own.get("columns"), layout.get("detect", [])
    if "detect" in own or not isinstance(columns, dict) or not isinstance(inherited, list):
        return
    choices = [entry if isinstance(entry, list) else [entry] for entry in columns.values() if entry]
    names = [[entry.get("column") if isinstance(entry, dict) else entry for entry in entries] for entries in choices]
    layout["detect"] = inherited + [entry for entry in names if all(isinstance(name, str) for name in entry)]


def _describe(fault: ErrorDetails) -> str:
    key = ".".join(part for part in fault["loc"] if isinstance(part, str) and part != "[key]")
    if fault["type"] == "extra_forbidden":
        message = "there is no such setting." + fields.near(str(fault["loc"][-1]), dict.fromkeys(_KEYS))
    elif fault["type"] in ("model_type", "dict_type"):
        message = "should be a table"
    else:
        message = fault["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return _sentence(f"{key}: {message}" if key else message)


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."
