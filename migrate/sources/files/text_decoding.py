"""Detects an input's encoding from all of its bytes, before any row is used."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import NEEDED, ByteSource

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_UTF8_LETTER_OR_QUOTE = re.compile(rb"\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]")


class _Undecodable(Exception):
    def __init__(self, line: int, cut_off: bool) -> None:
        self.line = line
        self.cut_off = cut_off


class DecodedText:
    def __init__(self, source: ByteSource, encoding: str | None) -> None:
        self.source = source
        self.notices: list[str] = []
        self.opening = ""
        self.has_overlong_line = False
        self._encoding = self._detect(encoding)
        if not self.opening.strip():
            raise InputError(f"{source.name} is empty; export it again, and check that the download finished.")

    @contextmanager
    def open(self, newline: str | None) -> Iterator[io.TextIOWrapper]:
        try:
            with io.TextIOWrapper(self.source.stream(), self._encoding, newline=newline) as stream:
                yield stream
        except UnicodeError:
            raise InputError(f"{self.source.name} changed while it was being read; run the command again.") from None

    def _detect(self, chosen: str | None) -> str:
        head = self.source.head
        chosen = chosen and _known(chosen)
        marked = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
        stated = marked or _unmarked_utf16(head) or chosen
        if not stated and len(_CONTROL_BYTE.findall(head)) * 50 > len(head):
            raise InputError(f"{self.source.name} looks like binary data, not text; {NEEDED}.")
        try:
            return self._decode_all(stated or "utf-8")
        except _Undecodable as fault:
            if not stated:
                return self._windows_western(fault.line)
            if fault.cut_off:
                raise InputError(f"{self.source.name} is cut off inside a character; export it again.") from None
            raise self._wrong_encoding(f"is not {stated.removesuffix('-sig')} at line {fault.line}") from None

    def _windows_western(self, line: int) -> str:
        if any(_UTF8_LETTER_OR_QUOTE.search(chunk) for chunk in self.source.chunks()):
            raise self._wrong_encoding(f"is partly UTF-8, but line {line} is not") from None
        try:
            self._decode_all("cp1252")
        except _Undecodable as fault:
            raise self._wrong_encoding(f"is neither UTF-8 nor Windows-1252 at line {fault.line}") from None
        self.notices.append(
            f"{self.source.name} is not UTF-8 (line {line}), so it was read as Windows-1252. "
            "If names look wrong, give --encoding."
        )
        return "cp1252"

    def _decode_all(self, encoding: str) -> str:
        """Decode everything once: the byte that rules an encoding out may be the last one."""
        decoder = codecs.getincrementaldecoder(encoding)()
        self.opening, line_length, offset = "", 0, 0
        for chunk in self.source.chunks():
            try:
                text = decoder.decode(chunk)
            except UnicodeError as error:
                fault = offset + getattr(error, "start", 0)
                raise _Undecodable(self._line_at(fault, encoding), cut_off=False) from None
            if "\0" in text:
                line = self._line_at(offset, encoding) + text.count("\n", 0, text.index("\0"))
                raise InputError(f"{self.source.name} has binary data, not text, at line {line}; {NEEDED}.")
            offset += len(chunk)
            self.opening = self.opening or text.lstrip()[:1024]
            last_break = max(text.rfind("\n"), text.rfind("\r"))
            line_length = line_length + len(text) if last_break < 0 else len(text) - last_break
            self.has_overlong_line |= line_length > size_limits.ROW_CHARACTERS
        try:
            decoder.decode(b"", final=True)
        except UnicodeError:
            raise _Undecodable(self._line_at(offset, encoding), cut_off=True) from None
        return encoding

    def _line_at(self, offset: int, encoding: str) -> int:
        decoder = io.IncrementalNewlineDecoder(None, translate=True)
        readable = "latin-1" if encoding in ("utf-16", "utf-32") else encoding
        line = 1
        for chunk in self.source.chunks():
            line += decoder.decode(chunk[:offset].decode(readable, "replace"), offset <= len(chunk)).count("\n")
            offset -= len(chunk)
            if offset <= 0:
                break
        return line

    def _wrong_encoding(self, finding: str) -> InputError:
        return InputError(f"{self.source.name} {finding}; save it as UTF-8, or name its encoding with --encoding.")


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding} is not a text encoding; try utf-8, cp1252 or shift_jis.") from None
    return encoding


def _unmarked_utf16(head: bytes) -> str | None:
    """Delimiters, digits and ids are ASCII in any export, which in UTF-16 puts a zero in every second byte."""
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) * 6 <= len(head) or min(even, odd) * 5 > max(even, odd):
        return None
    return "utf-16-le" if odd > even else "utf-16-be"
