"""Removes from e-mail addresses and ids what copying and pasting adds, and compares ids that look alike."""

import re
import unicodedata
from collections.abc import Callable
from urllib.parse import unquote

from migrate.model.identity import fold_all

# Letters, marks and symbols that show as nothing. Control and format characters are known by their category.
_BLANK = re.compile("[\u034f\u115f\u1160\u17b4\u17b5\u180b-\u180d\u2800\u3164\ufe00-\ufe0f\uffa0]")
_PLAIN = bytes(range(32, 127)).replace(b":", b"")
_LINK = re.compile(r"mailto:\s*([^?]*)(\?.*)?", re.IGNORECASE)


def visible(text: str) -> str:
    """Without zero-width spaces, soft hyphens, direction marks and the like. A line break or a tab stays."""
    shown = (
        each for each in _BLANK.sub("", text) if each in "\t\r\n" or unicodedata.category(each) not in ("Cc", "Cf")
    )
    return "".join(shown).strip()


def clean_email(text: str) -> str:
    text = text if _is_plain(text) else visible(text)
    link = _LINK.fullmatch(text)
    return unquote(link[1]) if link else text


def cleaned(texts: list[str], clean: Callable[[str], str]) -> list[str]:
    """`clean` for a whole column, which nearly always needs none."""
    return texts if _is_plain("".join(texts)) else list(map(clean, texts))


def loose_keys(texts: list[str]) -> list[str]:
    """Ids without their letter case, leading zeros and invisible characters: 01002 and 1002 get one key."""
    texts = texts if "".join(texts).isascii() else list(map(visible, texts))
    return [text.lstrip("0'") or text[-1:] for text in fold_all(texts)]


def _is_plain(text: str) -> bool:
    return text.isascii() and not text.encode().translate(None, _PLAIN)
