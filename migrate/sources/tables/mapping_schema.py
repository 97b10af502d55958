"""Defines and validates the settings of a mapping file. docs/mappings.md describes it for users."""

import re
from collections.abc import Callable
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from migrate.sources.cells.amounts import (
    AmountUnit,
    PercentUnit,
    parse_amount,
    parse_count,
    parse_number,
    parse_percent,
)
from migrate.sources.cells.times import parse_time, zone_named
from migrate.sources.cells.words import (
    parse_cadence,
    parse_choice,
    parse_country,
    parse_currency,
    parse_flag,
    parse_object,
)
from migrate.sources.read_options import DateOrder, DecimalMark
from migrate.sources.registry import json_source_names
from migrate.sources.tables import fields

# The field by which each companion file's rows are found; one of them must be mapped.
COMPANIONS: dict[str, tuple[str, ...]] = {
    "customers": ("customer_id", "email"),
    "prices": ("price_id",),
    "products": ("product_id",),
    "coupons": ("discount_code",),
    "addons": ("id",),
    "discounts": ("id", "customer_id"),
    "changes": ("id",),
}
_NEEDED: tuple[tuple[str, ...], ...] = (
    ("customer_id", "email"),
    ("price_id", "plan", "plan_id", "order_items"),
    ("period_end",),
)


def known_field(name: str) -> str:
    if name not in fields.FIELDS:
        hint = fields.near(name, fields.FIELDS) or " The fields are listed in docs/mappings.md."
        raise ValueError(f"there is no field {name}.{hint}")
    return name


def check_value(field: str, text: str) -> None:
    """Refuse a value that the user wrote for a field, in a mapping or an option, if no row could use it."""
    kind = fields.FIELDS[field]
    parsers: dict[str, Callable[[str], object]] = {
        "text": str,
        "time": parse_time,
        "amount": lambda value: parse_number(value, "."),
        "percent": lambda value: parse_percent(value, "basis_points" if value.isdigit() else "percent"),
        "count": parse_count,
        "flag": parse_flag,
        "json": parse_object,
        "country": parse_country,
        "currency": parse_currency,
        "interval": parse_cadence,
        "choice": lambda value: parse_choice(value, field),
    }
    try:
        if text:
            parsers[kind](text)
    except ValueError as error:
        raise ValueError(f'"{text}" {str(error).partition("; translate")[0]}') from None


def _as_list(value: object) -> object:
    return value if isinstance(value, list) else [value] if value else []


def _as_text(value: object) -> object:
    if isinstance(value, dict | list):
        return value
    return str(value).lower() if isinstance(value, bool) else str(value).strip()


def _zone(name: str) -> str:
    zone_named(name)
    return name


def _json_source(name: str) -> str:
    if name not in json_source_names():
        raise ValueError(f"should be one of {', '.join(json_source_names())}")
    return name


def _pattern(text: str) -> str:
    try:
        groups = re.compile(text).groups
    except re.error as error:
        raise ValueError(f"is not a regular expression ({error})") from None
    if groups != 1:
        raise ValueError("needs exactly one (group): the part to take")
    return text


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Column(_Strict):
    column: str
    pattern: Annotated[str, AfterValidator(_pattern)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"column": value}


FieldName = Annotated[str, AfterValidator(known_field)]
Text = Annotated[str, BeforeValidator(_as_text)]
Names = Annotated[list[str], BeforeValidator(_as_list)]


class Format(_Strict):
    date_order: DateOrder | None = None
    date_format: str | None = None
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    timezone_is_fixed: bool = False
    period_end_is_last_day: bool = False
    month_end_stays: bool = False
    no_date: Names = []
    empty: Names = []
    decimal_mark: DecimalMark | None = None
    amount_unit: AmountUnit = "major"
    tax_unit: PercentUnit = "percent"


class Layout(_Strict):
    """One kind of file."""

    detect: list[Names] = []
    format: Format = Format()
    columns: dict[FieldName, Annotated[list[Column], BeforeValidator(_as_list)]] = {}
    constants: dict[FieldName, Text] = {}
    values: dict[FieldName, dict[str, Text]] = {}
    metadata: dict[str, str] = {}
    metadata_suffix: str = ""
    unsupported: dict[str, str] = {}
    ignored: Names = []  # columns that are known to have no effect on a bill
    unsettled: Names = []  # columns that may have one: they hold their rows until the user has decided

    def fills(self, names: tuple[str, ...]) -> bool:
        return any(self.columns.get(name) or self.constants.get(name) for name in names)

    @model_validator(mode="after")
    def _values_are_usable(self) -> Self:
        for name, text in self.constants.items():
            _check_at(f"constants.{name}", name, text, check_filler)
        for name, table in self.values.items():
            for word, text in table.items():
                _check_at(f"values.{name}.{word}", name, text)
        return self


class PlanChoice(_Strict):
    """One entry of the plan table. `amount` is in major units, as in "19.00"."""

    plan: Annotated[str, Field(min_length=1)] | None = None
    plan_id: Annotated[int, Field(gt=0, strict=True)] | None = None
    role: Literal["main", "addon"] | None = None
    amount: Text = ""
    currency: Text = ""
    interval: Text = ""
    product_id: Text = ""
    product_name: Text = ""
    name: Text = ""

    @model_validator(mode="before")
    @classmethod
    def _from_plan(cls, value: object) -> object:
        return value if isinstance(value, dict) else {"plan_id" if isinstance(value, int) else "plan": value}

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.plan and self.plan_id:
            raise ValueError("give plan or plan_id, not both")
        for name in ("amount", "currency", "interval"):
            _check_at(name, name, getattr(self, name))
        if self.amount and not self.currency:
            raise ValueError("an amount needs its currency")
        try:
            if self.amount and parse_amount(self.amount, parse_currency(self.currency)) < 0:
                raise ValueError("is negative")
        except ValueError as error:
            raise ValueError(f'amount: "{self.amount}" {error}') from None
        return self


class Notice(_Strict):
    text: str
    unless: Names = []


class SourceMapping(Layout):
    """The top level of a mapping file describes the subscriptions file; each companion file has a table."""

    version: Literal[1]
    name: str
    title: str
    extends: str | None = None
    objects: Annotated[str, AfterValidator(_json_source)] | None = None
    id_prefix: str = ""
    derive_ids: bool = False
    notices: list[Notice] = []
    defaults: dict[FieldName, Text] = {}
    plans: dict[str, PlanChoice] = {}
    customers: Layout | None = None
    prices: Layout | None = None
    products: Layout | None = None
    coupons: Layout | None = None
    addons: Layout | None = None
    discounts: Layout | None = None
    changes: Layout | None = None

    def has_a_row_for_each_item(self) -> bool:
        """Where add-ons are packed in a cell or have their own file, a second row with one id is another copy."""
        return not self.fills(("order_items",)) and ("addons" not in self.layouts() or self.fills(("role",)))

    def layouts(self) -> dict[str, Layout]:
        own: dict[str, Layout] = {"subscriptions": self} if self.columns else {}
        return own | {role: layout for role in COMPANIONS if (layout := getattr(self, role))}

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for name, text in self.defaults.items():
            _check_at(f"defaults.{name}", name, text, check_filler)
        needed = _NEEDED if self.derive_ids else (("id",), *_NEEDED)
        for names in needed if self.columns or not self.objects else ():
            if not self.fills(names) and not any(name in self.defaults for name in names):
                hint = ", or set derive_ids = true if the file has no ids" if names == ("id",) else ""
                raise ValueError(f"columns: name the column for {' or '.join(names)}{hint}")
        for role, names in COMPANIONS.items():
            if (layout := getattr(self, role)) and not layout.fills(names):
                raise ValueError(f"{role}.columns: name the column for {' or '.join(names)}")
        return self


def check_filler(field: str, text: str) -> None:
    """Refuse a value that is to fill a field on many rows."""
    if field in fields.IDENTIFYING:
        raise ValueError(f"every row needs its own {field}, so it can only come from a column")
    check_value(field, text)


def _check_at(key: str, field: str, text: str, check: Callable[[str, str], None] = check_value) -> None:
    try:
        check(field, text)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
