"""Stripe's request parameters: a flat form such as `phases[0][items][0][price]`, read as nested values."""

from collections.abc import Mapping
from typing import Any

from migrate.sandbox.stripe.account_store import Json, StripeError


def nested(flat: Mapping[str, str]) -> Json:
    form: Json = {}
    for name, text in flat.items():
        *path, last = name.replace("]", "").split("[")
        holder = form
        for key in path:
            holder = holder.setdefault(key, {})
            if not isinstance(holder, dict):
                raise StripeError(f"Invalid parameter: {name}")
        holder[last] = text
    return form


def only(form: Json, *known: str) -> Json:
    if not isinstance(form, dict):
        raise StripeError(f"Invalid object: {form}")
    if unknown := form.keys() - set(known):
        raise StripeError(f"Received unknown parameter: {min(unknown)}", code="parameter_unknown")
    return form


def needed(form: Json, name: str) -> Any:
    if not form.get(name):
        raise StripeError(f"Missing required param: {name}.", code="parameter_missing")
    return form[name]


def array(form: Json, name: str) -> list[Any]:
    """An empty text is an empty array."""
    members = form.get(name) or {}
    if not isinstance(members, dict):
        raise StripeError(f"Invalid array: {name}")
    return list(members.values())


def flag(form: Json, name: str) -> bool:
    return choice({name: str(form.get(name, "false")).lower()}, name, "false", "true") == "true"


def choice(form: Json, name: str, *allowed: str) -> str:
    """The first of `allowed` is the default."""
    if (text := form.get(name, allowed[0])) not in allowed:
        raise StripeError(f"Invalid {name}: must be one of {', '.join(allowed)}")
    return str(text)


def whole(text: object) -> int:
    try:
        return int(str(text))
    except ValueError:
        raise StripeError(f"Invalid integer: {text}", code="parameter_invalid_integer") from None


def set_metadata(holder: Json, form: Json) -> None:
    """An empty value removes its key, and an empty `metadata` removes them all."""
    given = form.get("metadata", {})
    merged = holder["metadata"] | given if isinstance(given, dict) else {}
    if len(merged) > 50 or any(len(name) > 40 or len(text) > 500 for name, text in merged.items()):
        raise StripeError("Metadata can have up to 50 keys of up to 40 characters, with values of up to 500.")
    holder["metadata"] = {name: text for name, text in merged.items() if text}
