"""When UniBee takes two ids or e-mail addresses for the same."""

import unicodedata
from collections.abc import Iterator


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
