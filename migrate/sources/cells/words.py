"""Parses flags, currencies, countries and other words. Each ValueError completes the sentence "The value ..."."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import pycountry

from migrate.model.identity import fold
from migrate.model.money import exponent
from migrate.model.records import Unit
from migrate.sources.tables.fields import CHOICES

_YES = {"true", "t", "yes", "y", "1", "1.0", "on", "wahr", "ja", "vrai", "oui", "verdadero", "si", "vero", "waar"}
_NO = {"false", "f", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"}

_COUNTRY_ALIASES = {
    name: code
    for code, names in {
        "GB": "uk, u.k., great britain, britain, england, scotland, wales, northern ireland",
        "US": "u.s., u.s.a.",
        "AE": "uae",
        "AT": "osterreich",
        "BN": "brunei",
        "CH": "schweiz, suisse",
        "CI": "ivory coast",
        "CV": "cape verde",
        "DE": "deutschland",
        "ES": "espana",
        "GR": "el",
        "IE": "republic of ireland",
        "IT": "italia",
        "KR": "republic of korea",
        "MO": "macau",
        "NL": "holland, nederland, the netherlands",
        "PS": "palestine",
        "RU": "russia",
        "TR": "turkey, turkiye",
        "XK": "xk, kosovo",
    }.items()
    for name in names.split(", ")
}


class Cadence(NamedTuple):
    """An interval as a cell gives it: "month" has no length, while "monthly" and "3 months" have one."""

    unit: Unit
    length: int | None


_UNITS: dict[str, Unit] = {"day": "day", "week": "week", "month": "month", "year": "year"}
_CADENCES = {
    name: cadence
    for cadence, names in {
        Cadence("day", 1): "daily",
        Cadence("week", 1): "weekly",
        Cadence("week", 2): "fortnightly",
        Cadence("month", 1): "monthly",
        Cadence("month", 3): "quarter quarterly",
        Cadence("month", 6): "semiannual semiannually halfyearly",
        Cadence("year", 1): "yearly annual annually",
    }.items()
    for name in names.split()
}
_COUNTED = re.compile(r"(every|per)?([1-9][0-9]{0,3})?(day|week|month|year)(?:s|\(s\))?")


def parse_flag(text: str) -> bool:
    word = fold(text)
    if word not in _YES and word not in _NO:
        raise ValueError("is neither true nor false")
    return word in _YES


def parse_choice(text: str, field: str) -> str:
    word = text.lower()
    if word not in CHOICES[field]:
        raise ValueError(f"is none of {', '.join(CHOICES[field])}; translate it under [values.{field}] in the mapping")
    return word


def parse_currency(text: str) -> str:
    code = {"€": "EUR", "£": "GBP"}.get(text, text.upper())
    if len(code) != 3 or exponent(code) is None:
        raise ValueError("is not a currency code such as EUR")
    return code


@lru_cache(maxsize=1024)
def country_code(text: str) -> str | None:
    """Exact names only: a fuzzy search takes Niger for Nigeria."""
    name = " ".join(fold(text).split())
    return _COUNTRY_ALIASES.get(name) or _countries().get(name)


@lru_cache(maxsize=1)
def _countries() -> dict[str, str]:
    return {
        fold(name): country.alpha_2
        for country in pycountry.countries
        for attribute, name in country
        if attribute in ("alpha_2", "alpha_3", "name", "official_name", "common_name")
    }


def parse_country(text: str) -> str:
    if code := country_code(text):
        return code
    raise ValueError("is not a country; use its two-letter code")


def parse_cadence(text: str) -> Cadence:
    word = re.sub(r"[\s_]|(?<=\w)-", "", text.lower())
    if word in _CADENCES:
        return _CADENCES[word]
    found = _COUNTED.fullmatch(word)
    if found is None:
        raise ValueError('is not a billing interval such as month, yearly or "3 months"')
    return Cadence(_UNITS[found[3]], int(found[2]) if found[2] else 1 if found[1] else None)


def parse_object(text: str) -> Mapping[str, Any]:
    try:
        value = json.loads(text, parse_constant=str)
    except (ValueError, RecursionError):
        value = None
    if not isinstance(value, dict):
        raise ValueError('is not a JSON object such as {"key": "value"}')
    return value
