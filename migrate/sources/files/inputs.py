"""Opens every table and JSON document that the FILE... arguments lead to."""

import re
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import PurePath
from typing import NamedTuple

from migrate.model.errors import InputError
from migrate.sources.files.archive import members, zip_kind
from migrate.sources.files.byte_source import NEEDED, ByteSource
from migrate.sources.files.delimited import read_delimited
from migrate.sources.files.json_document import Document
from migrate.sources.files.paths import expand
from migrate.sources.files.table import Table
from migrate.sources.files.text_decoding import DecodedText
from migrate.sources.files.workbook import read_workbook

File = Table | Document

_JSON = re.compile(r'\s*(\{|\[\s*([\[\]{"\d]|$))')
_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|head|body|table)", re.IGNORECASE)
# In a folder or an archive, an unreadable file with one of these endings may be part of the export.
_DATA_SUFFIX = re.compile(r"\.(csv|tsv|(nd)?jsonl?|xls[xmb]?|ods|numbers|parquet|zip|t?gz|7z|rar|tar|bz2|xz|zst)")
_MOST_NESTED = 2


class Unread(NamedTuple):
    """A file or a sheet that was left out. `why` completes a sentence that begins with its name."""

    name: str
    why: str


class Inputs:
    """The open files. Content decides how each is read, and its name never does."""

    def __init__(self, arguments: Iterable[str], encoding: str | None = None) -> None:
        self.files: list[File] = []
        self.unread: list[Unread] = []
        self._encoding = encoding
        self._open = ExitStack()
        given = list(arguments)
        try:
            for path, named in expand(given):
                self._add(ByteSource(path), named=named, depth=0)
            if not self.files:
                raise InputError(f"There is no export in {', '.join(given)}; {NEEDED}.")
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._open.close()

    def _add(self, source: ByteSource, *, named: bool, depth: int) -> None:
        self._open.callback(source.close)
        try:
            files = self._read(source, depth)
        except InputError:
            if named or _DATA_SUFFIX.fullmatch(PurePath(source.name).suffix.lower()):
                raise
            self.unread.append(Unread(source.name, "is not a table or JSON"))
            return
        for file in files:
            file.named = named and len(files) == 1
        self.files += files

    def _read(self, source: ByteSource, depth: int) -> list[File]:
        source.refuse_wrong_kind()
        kind = zip_kind(source) if source.is_zip else "xls" if source.is_old_office_file else None
        if kind is None:
            return [self._read_text(source)]
        if kind != "archive":
            tables, hidden = read_workbook(source, kind)
            self.unread += [Unread(name, "is a hidden sheet") for name in hidden]
            return list(tables)
        if depth == _MOST_NESTED:
            raise InputError(f"{source.name} is an archive inside others; unpack it, and give the folder.")
        for member in members(source):
            self._add(member, named=False, depth=depth + 1)
        return []

    def _read_text(self, source: ByteSource) -> File:
        text = DecodedText(source, self._encoding)
        if _JSON.match(text.opening):
            return Document(text)
        if _MARKUP.match(text.opening):
            raise InputError(f"{source.name} looks like a web page or XML; {NEEDED}.")
        return read_delimited(text)
