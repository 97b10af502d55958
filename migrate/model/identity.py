"""Normalises ids and e-mail addresses as UniBee compares them, and numbers the copies of a subscription."""

import re
import unicodedata
from collections.abc import Iterator

_NUMBERED = re.compile(r"(.+)~copy([1-9][0-9]*)")


def fold(text: str) -> str:
    """UniBee's database compares without regard to letter case, accents or trailing spaces."""
    if text.isascii():
        return text.strip().lower()
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def fold_all(texts: list[str]) -> Iterator[str]:
    return map(str.lower, map(str.strip, texts)) if "".join(texts).isascii() else map(fold, texts)


def account_key(customer_id: str, email: str) -> str:
    return fold(customer_id or email)


def numbered_id(subscription_id: str, copy: int) -> str:
    """The external id of a subscription's first copy in UniBee is its own; later ones are `sub_1~copy2` and on."""
    return subscription_id if copy == 1 else f"{subscription_id}~copy{copy}"


def split_numbered_id(external_id: str) -> tuple[str, int]:
    """Reverse `numbered_id`."""
    found = _NUMBERED.fullmatch(external_id) if "~" in external_id else None
    return (found[1], int(found[2])) if found else (external_id, 1)
