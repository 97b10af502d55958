"""Groups related rows by a partition key, through a temporary file, so that a large export need not fit in memory."""

import marshal
import re
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from operator import itemgetter
from typing import IO
from zlib import crc32

from migrate.model.errors import InputError
from migrate.sources.cells.identifiers import loose_keys

# The row's partition key, the index of its file, its position among all rows, its line, and its cells.
BucketEntry = tuple[int, int, int, int, list[str]]
# The same in the order to sort by, with the cells as one text.
_Packed = tuple[int, int, int, int, str]

_GAP = "\0"  # no reader lets one through
_LEADING_ZEROS = re.compile(f"{_GAP}[0']+(?=[^{_GAP}])")
_OVERHEAD = 250  # bytes of memory for a packed entry, beside its text
BUCKETS = 512  # more would make more small reads; fewer would make a bucket of a million rows too large for memory
SMALL_EXPORT = 4_000_000  # bytes; one this small never touches the disk
_WRITE_SIZE = 16_000_000
_LEAST_GROUP = 120  # enough to read by columns, and few enough to stay in the processor's cache


def digests(texts: list[str]) -> list[int]:
    """32 bits for each trimmed id or e-mail address: 0 for none, and the same on every run.

    Ids that look alike get one digest. A collision only puts unrelated rows in one group, which does no harm.
    """
    if not any(texts):
        return [0] * len(texts)
    joined = _GAP + _GAP.join(texts)
    if joined.isascii() and joined.count(_GAP) == len(texts):
        keys = _LEADING_ZEROS.sub(_GAP, joined)[1:].lower()  # what `loose_keys` gives, in one piece
        return list(map(crc32, keys.encode().split(_GAP.encode())))
    return [crc32(text.encode(errors="replace")) for text in loose_keys(texts)]


class DiskBuckets:
    """Entries in buckets by key, in a temporary file that has no name and that only its owner can read."""

    def __init__(self) -> None:
        self._waiting: list[_Packed] = []
        self._waiting_size = 0
        self._file: IO[bytes] | None = None
        self._size = 0
        self._chunks = [array("Q") for _ in range(BUCKETS)]  # offset, length, offset, length...

    def extend(self, entries: Iterable[BucketEntry]) -> None:
        packed = [(index, line, position, key, _GAP.join(cells)) for key, index, position, line, cells in entries]
        self._waiting += packed
        self._waiting_size += sum(map(len, map(itemgetter(4), packed))) + _OVERHEAD * len(packed)
        if self._waiting_size >= (_WRITE_SIZE if self._file else SMALL_EXPORT):
            self._write()

    def groups(self) -> Iterator[list[BucketEntry]]:
        """Entries with one key are in one group, and a group is in the order of files and lines."""
        if self._file is None:
            yield _unpacked(self._waiting)
            return
        self._write()
        packed: list[_Packed] = []
        for chunks in self._chunks:
            for offset, length in zip(chunks[::2], chunks[1::2], strict=True):
                self._file.seek(offset)
                packed += marshal.loads(self._file.read(length))
            if len(packed) >= _LEAST_GROUP:
                yield from map(_unpacked, _divided(packed))
                packed = []
        yield _unpacked(packed)

    def groups_joining(self, common_keys: dict[int, int]) -> Generator[list[BucketEntry], None, None]:
        """Like `groups`, but linked keys are in one group too. `common_keys` comes from `PartitionLinks`."""
        if self._file is None or not common_keys:
            yield from self.groups()
            return
        with closing(DiskBuckets()) as linked:
            for group in self.groups():
                if common_keys.keys().isdisjoint(map(itemgetter(0), group)):
                    yield group
                    continue
                linked.extend([(common_keys[entry[0]], *entry[1:]) for entry in group if entry[0] in common_keys])
                yield [entry for entry in group if entry[0] not in common_keys]
            yield from linked.groups()

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _write(self) -> None:
        buckets: dict[int, list[_Packed]] = defaultdict(list)
        for packed in self._waiting:
            buckets[packed[3] % BUCKETS].append(packed)
        self._waiting, self._waiting_size = [], 0
        try:
            self._file = self._file or tempfile.TemporaryFile()  # noqa: SIM115
            self._file.seek(self._size)
            for bucket, entries in buckets.items():
                length = self._file.write(marshal.dumps(entries, 2))
                self._chunks[bucket].extend((self._size, length))
                self._size += length
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"A large export needs about its own size in temporary space ({error.strerror}). "
                "Set TMPDIR to a folder that has room."
            ) from None


def _divided(packed: list[_Packed]) -> list[list[_Packed]]:
    """Splits a bucket into groups, by the bits of the key that did not choose the bucket."""
    count = len(packed) // _LEAST_GROUP
    parts: list[list[_Packed]] = [[] for _ in range(count)]
    for entry in packed:
        parts[entry[3] // BUCKETS % count].append(entry)
    return parts


def _unpacked(packed: list[_Packed]) -> list[BucketEntry]:
    return [(key, index, position, line, text.split(_GAP)) for index, line, position, key, text in sorted(packed)]


class PartitionLinks:
    """Finds the partition keys whose rows share a subscription id or an e-mail address, at eight bytes a row."""

    def __init__(self) -> None:
        self._parts = [array("Q") for _ in range(256)]

    def add(self, shared: list[int], keys: list[int]) -> None:
        """`shared` has each row's digest of the id or address, and `keys` its partition key."""
        parts = self._parts
        for digest, key in zip(shared, keys, strict=True):
            if digest:
                parts[digest & 255].append(digest << 32 | key)

    def common_keys(self) -> dict[int, int]:
        """Maps every key that is linked to another to one key that stands for all of them (union-find)."""
        parents: dict[int, int] = {}

        def root(key: int) -> int:
            while (parent := parents.setdefault(key, key)) != key:
                parents[key] = key = parents[parent]
            return key

        while self._parts:
            first_keys: dict[int, int] = {}
            for pair in dict.fromkeys(self._parts.pop()):
                key = pair & 0xFFFFFFFF
                if (first := first_keys.setdefault(pair >> 32, key)) != key:
                    parents[root(key)] = root(first)
        return {key: root(key) for key in list(parents)}
