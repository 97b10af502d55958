"""Bytes to rows and objects. Nothing here knows what a subscription is."""

import re

from migrate.model.errors import InputError
from migrate.sources.files.byte_source import NEEDED, ByteSource
from migrate.sources.files.delimited import read_delimited
from migrate.sources.files.json_document import Document
from migrate.sources.files.table import Table
from migrate.sources.files.text_decoding import Text
from migrate.sources.files.workbook import read_workbook

__all__ = ["Document", "Table", "open_input"]

_JSON = re.compile(r'\s*(\{|\[\s*([\[\]{"\d]|$))')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|head|body|table)", re.IGNORECASE)


def open_input(path: str, *, encoding: str | None = None) -> Table | Document:
    """Open a file, or standard input for "-". Its content decides how it is read; its name never does."""
    source = ByteSource(path)
    try:
        return _read(source, encoding)
    except BaseException:
        source.close()
        raise


def _read(source: ByteSource, encoding: str | None) -> Table | Document:
    if source.is_zip:
        return read_workbook(source)
    text = Text(source, encoding)
    if _JSON.match(text.opening):
        return Document(text)
    if _MARKUP.match(text.opening):
        raise InputError(f"{source.name} looks like a web page or XML; {NEEDED}.")
    return read_delimited(text)
