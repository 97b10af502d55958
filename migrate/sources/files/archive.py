"""Tells what a zip file is, and unpacks the files of a plain archive."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Literal
from zipfile import BadZipFile, ZipFile

from migrate.model.errors import InputError
from migrate.sources.files import size_limits
from migrate.sources.files.byte_source import NEEDED, SAVE_FROM_NUMBERS, ByteSource
from migrate.sources.files.paths import is_hidden_or_clutter

_ODS = b"application/vnd.oasis.opendocument.spreadsheet"
_ENCRYPTED = 0x1


def zip_kind(source: ByteSource) -> Literal["xlsx", "ods", "archive"]:
    """Workbooks and office documents are zip files too. Those that cannot be read are refused here."""
    with _opened(source) as archive:
        names = set(archive.namelist())
        if any(member.flag_bits & _ENCRYPTED for member in archive.infolist()):
            raise InputError(f"{source.name} has a password; unpack it, and give the folder.")
        if "xl/workbook.xml" in names:
            return "xlsx"
        if "mimetype" in names:
            with archive.open("mimetype") as stream:
                if stream.read(len(_ODS)) == _ODS:
                    return "ods"
    if "xl/workbook.bin" in names:
        raise InputError(f"{source.name} is a binary Excel workbook; save it as .xlsx or CSV.")
    if any(name.endswith(("Index/Document.iwa", "Index.zip")) for name in names):
        raise InputError(f"{source.name} {SAVE_FROM_NUMBERS}")
    if names & {"[Content_Types].xml", "mimetype"}:
        raise InputError(f"{source.name} looks like a document, not a workbook; {NEEDED}.")
    return "archive"


def members(source: ByteSource) -> Iterator[ByteSource]:
    """Each file of the archive as a temporary copy. Its name in the archive is only ever shown, never written to."""
    with _opened(source) as archive:
        files = [each for each in archive.infolist() if not (each.is_dir() or _is_clutter(each.filename))]
        if len(files) > size_limits.FILES or sum(each.file_size for each in files) > source.most_unpacked:
            raise InputError(
                f"{source.name} holds more than {size_limits.FILES} files or {source.most_unpacked // 2**20:,} MB; "
                "if it really is an export, unpack it and give the files."
            )
        if len({each.filename for each in files}) < len(files):
            raise InputError(f"{source.name} holds two files of one name; unpack it, and keep the right one.")
        for each in sorted(files, key=lambda each: each.filename):
            with archive.open(each) as stream:
                yield ByteSource(f"{source.name}/{each.filename}", packed=(source, stream))


def _is_clutter(name: str) -> bool:
    return is_hidden_or_clutter(name.replace("\\", "/").replace("../", ""))


@contextmanager
def _opened(source: ByteSource) -> Iterator[ZipFile]:
    try:
        with source.stream() as stream, ZipFile(stream) as archive:
            yield archive
    except NotImplementedError:
        raise InputError(f"{source.name} is packed in an unusual way; unpack it, and give the folder.") from None
    except (BadZipFile, zlib.error, EOFError, OSError, ValueError):
        raise InputError(
            f"{source.name} is a workbook or zip file that is cut off or damaged; save it again."
        ) from None
