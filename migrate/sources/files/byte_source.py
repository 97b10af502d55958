"""Gives repeatable access to the bytes of a file, a pipe, a gzip file or a member of an archive."""

import gzip
import io
import os
import re
import stat
import sys
import tempfile
import threading
import weakref
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

from migrate.model.errors import InputError
from migrate.sources.files import size_limits

NEEDED = "give the export itself, as CSV, .xlsx or JSON"
SAVE_FROM_NUMBERS = "is a Numbers document; in Numbers, choose File > Export To > Excel or CSV, and give that file."
CHUNK = 2**18

_GZIP = b"\x1f\x8b"
_WRONG_KINDS = {
    rb"%PDF-": "a PDF",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"SQLite format 3\x00": "an SQLite database",
    rb"PAR1[\x00-\x1f]": "a Parquet file",
    rb"\{\\rtf": "a word processor's document",
    rb"\x1f\x8b|7z\xbc\xaf|Rar!\x1a|BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": "a packed archive",
}


class ByteSource:
    """Holds the file open, so that every pass reads the same file even if its name is given to another."""

    def __init__(self, path: str, packed: "tuple[ByteSource, IO[bytes]] | None" = None) -> None:
        """For a member of an archive, `packed` has the archive and the member's stream, and `path` is only a name."""
        self.name = "standard input" if path == "-" else path
        self.argument: str = packed[0].argument if packed else path  # what names it on a command line
        self._files = ExitStack()
        self._lock = threading.Lock()
        self._watched: tuple[Path, tuple[int, ...]] | None = packed[0]._watched if packed else None
        weakref.finalize(self, self._files.close)
        try:
            self._file = self._spool(packed[1], size_limits.UNPACKED_BYTES) if packed else self._open(path)
            if self.read_at(0, len(_GZIP)) == _GZIP:
                self._file = self._unpack()
            self.head = self.read_at(0, 4096)
        except OSError as error:
            raise InputError(f"{self.name} cannot be read: {error.strerror or error}; check the path.") from None

    @property
    def is_zip(self) -> bool:
        return self.head.startswith((b"PK\x03\x04", b"PK\x05\x06"))

    @property
    def is_old_office_file(self) -> bool:
        """An .xls workbook, a .doc document, or any workbook with a password."""
        return self.head.startswith(b"\xd0\xcf\x11\xe0")

    @property
    def most_unpacked(self) -> int:
        return min(size_limits.UNPACKED_BYTES, max(self.size * size_limits.UNPACKED_RATIO, 64 * 2**20))

    @property
    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def read_at(self, offset: int, size: int) -> bytes:
        with self._lock:
            self._file.seek(offset)
            return self._file.read(size)

    def stream(self) -> io.BufferedReader:
        return io.BufferedReader(_Cursor(self), CHUNK)

    def chunks(self) -> Iterator[bytes]:
        with self.stream() as stream:
            while chunk := stream.read(CHUNK):
                yield chunk

    def changed(self) -> bool:
        if self._watched is None:
            return False
        path, stamp = self._watched
        try:
            return _stamp(path.stat()) != stamp
        except OSError:
            return True

    def close(self) -> None:
        self._files.close()

    def _open(self, path: str) -> IO[bytes]:
        if path == "-":
            if sys.stdin is None or sys.stdin.isatty():
                raise InputError("Nothing is piped to standard input; pipe the export in, or give its path.")
            return self._spool(sys.stdin.buffer, size_limits.UNPACKED_BYTES)
        file = self._files.enter_context(Path(path).open("rb"))  # noqa: SIM115
        status = os.fstat(file.fileno())
        if not stat.S_ISREG(status.st_mode):
            return self._spool(file, size_limits.UNPACKED_BYTES)
        self._watched = Path(path).absolute(), _stamp(status)
        return file

    def _unpack(self) -> IO[bytes]:
        try:
            with self.stream() as packed, gzip.GzipFile(fileobj=packed) as unpacked:
                return self._spool(unpacked, self.most_unpacked)
        except (EOFError, gzip.BadGzipFile, zlib.error):
            raise InputError(f"{self.name} is a gzip file that is cut off or damaged; download it again.") from None

    def _spool(self, stream: IO[bytes] | gzip.GzipFile, most: int) -> IO[bytes]:
        # A temporary file has no name and only its owner can read it, so even a killed run leaves no customer data.
        copy = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        while chunk := stream.read(CHUNK):
            if copy.tell() + len(chunk) > most:
                raise InputError(
                    f"{self.name} comes to more than its limit of {most // 2**20:,} MB; "
                    "if it really is an export, give it as a plain, unpacked file."
                )
            try:
                copy.write(chunk)
                copy.flush()
            except OSError as error:
                raise InputError(
                    f"{self.name} cannot be copied to {tempfile.gettempdir()}: {error.strerror}; "
                    "set TMPDIR to a folder with room."
                ) from None
        return copy

    def refuse_wrong_kind(self) -> None:
        for signature, kind in _WRONG_KINDS.items():
            if re.match(signature, self.head, re.DOTALL):
                raise InputError(f"{self.name} looks like {kind}; {NEEDED}.")


class Input:
    """The base of Table and Document: a name for messages, and the notices that reading it gave."""

    def __init__(self, source: ByteSource, notices: list[str], name: str = "") -> None:
        self.name, self.argument = name or source.name, source.argument
        self.named = True  # false if it was found in a folder, in an archive or among a workbook's sheets
        self.notices = notices
        self._source = source

    def changed(self) -> bool:
        """Whether the file differs from when it was opened."""
        return self._source.changed()


class _Cursor(io.RawIOBase):
    """An independent read position in a source, so that two passes can be under way at once."""

    def __init__(self, source: ByteSource) -> None:
        self._source = source
        self._offset = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._offset, os.SEEK_END: self._source.size}[whence]
        self._offset = max(0, origin + offset)
        return self._offset

    def readinto(self, buffer: Any) -> int:
        data = self._source.read_at(self._offset, len(buffer))
        buffer[: len(data)] = data
        self._offset += len(data)
        return len(data)


def _stamp(status: os.stat_result) -> tuple[int, ...]:
    return status.st_ino, status.st_size, status.st_mtime_ns
