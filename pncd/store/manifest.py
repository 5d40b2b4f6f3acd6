"""The list of a transfer's files and of its chunks' digests. docs/files.md gives the format.

An entry holds one name and a depth, never a path, and entries come in the order of a sorted depth-first walk.
So no manifest can express a path that climbs, and one comparison with the previous sibling finds a duplicate.
"""

import struct
import zlib
from array import array
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, chain
from operator import xor

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store.disk import Bytes, shown

MAX_MANIFEST = 64 << 20
MAX_TABLE = 128 << 20  # unpacked; room for the most entries with names of 115 bytes
MAX_ENTRIES = 1_000_000
MAX_DEPTH = 255
MAX_NAME = 255  # Linux's NAME_MAX
MAX_CHUNKS = 1 << 20
MAX_CHUNK = 1 << 28  # 4096 symbols, each the size of the largest datagram

FOLDER, FILE, PROGRAM = range(3)  # an entry's kind; a program is a file with the executable bit
ROOT = -1  # the parent of top-level entries
STATE_NAME = b".pncd"
DIGEST_SIZE = 32

Piece = tuple[int, int, int, int]  # an entry, an offset in its file, and the start and stop within a chunk

_MAGIC = b"PNCM"
_VERSION = 1
_HEADER = struct.Struct("<4sBQIII")  # magic, version, chunk size, chunks, entries, unpacked length of the table
_SLASH = ord("/")  # bytes are searched several times faster for an int than for bytes
_ZERO_BLOCK = 1 << 18  # bytes hashed at a time, since a chunk may be large
_FIXED = 18  # table bytes for each entry beside its name: depth, kind, size and mtime


class Manifest:
    """Entries as columns, which keeps a million of them small. A Manifest that exists is valid."""

    def __init__(
        self,
        names: Sequence[bytes],
        depths: bytes,
        kinds: bytes,
        sizes: Sequence[int],
        mtimes: Sequence[int],
        chunk_size: int,
    ) -> None:
        self.names = names
        self.depths = depths
        self.kinds = kinds
        self.sizes = sizes
        self.mtimes = mtimes  # ns since 1970
        self.chunk_size = chunk_size
        self.size = sum(sizes)
        self.chunks = _count_chunks(self.size, chunk_size)
        self.digests = b""
        self.parents = array("i")
        self.ends = array("i", range(1, len(names) + 1))  # the first entry past each entry's subtree
        self._link()
        self.starts = array("q", accumulate(sizes, initial=0))  # in the content

    def __len__(self) -> int:
        return len(self.names)

    def _link(self) -> None:
        trail: list[int] = []  # the previous entry and its ancestors, outermost first
        names, kinds = self.names, self.kinds
        for entry, (name, depth, kind, size) in enumerate(zip(names, self.depths, kinds, self.sizes, strict=True)):
            check_name(name)
            if kind > PROGRAM or size < 0 or (kind == FOLDER and size):
                raise _malformed(f"{shown(name)} has an impossible kind or size")
            if not 1 <= depth <= len(trail) + 1 or (depth > 1 and kinds[trail[depth - 2]] != FOLDER):
                raise _malformed(f"{shown(name)} is in no folder")
            if depth <= len(trail) and name <= names[trail[depth - 1]]:
                raise _malformed(f"{shown(name)} is listed twice or out of order")
            while len(trail) >= depth:
                self.ends[trail.pop()] = entry
            self.parents.append(trail[-1] if trail else ROOT)
            trail.append(entry)
        for entry in trail:
            self.ends[entry] = len(names)

    def children(self, folder: int) -> Iterator[int]:
        entry, end = folder + 1, len(self) if folder == ROOT else self.ends[folder]
        while entry < end:
            yield entry
            entry = self.ends[entry]

    def count_files(self) -> int:
        return len(self) - self.kinds.count(FOLDER)

    def folders(self) -> list[int]:
        return [entry for entry, kind in enumerate(self.kinds) if kind == FOLDER]

    def show(self, entry: int) -> str:
        """An entry's path, for a message."""
        parts = []
        while entry != ROOT:
            parts.append(self.names[entry])
            entry = self.parents[entry]
        return shown(b"/".join(reversed(parts))) or "the output directory"

    def label(self) -> str:
        more = sum(1 for _ in self.children(ROOT)) - 1
        return self.show(0) + (f" and {more} more" if more else "")

    def digest(self, index: int) -> bytes:
        return self.digests[index * DIGEST_SIZE : (index + 1) * DIGEST_SIZE]

    def length(self, index: int) -> int:
        if not 0 <= index < self.chunks:
            raise PncdError(f"there is no generation {index} in a transfer of {self.chunks}")
        return min(self.chunk_size, self.size - index * self.chunk_size)

    def is_zero(self, index: int) -> bool:
        """Whether a chunk is all zeros, which its digest tells."""
        return self.digest(index) == zero_digest(self.length(index))

    def zeros(self) -> int:
        """A bitmap of the chunks that are all zeros."""
        return int("0" + "".join("01"[self.is_zero(index)] for index in reversed(range(self.chunks))), 2)

    def entry_at(self, position: int) -> int:
        return bisect_right(self.starts, position) - 1

    def pieces(self, index: int) -> list[Piece]:
        """The parts of files that make up a chunk."""
        base, length = index * self.chunk_size, self.length(index)
        starts, entry = self.starts, self.entry_at(base)
        pieces, start = [], 0
        while start < length:
            stop = min(starts[entry + 1] - base, length)
            if stop > start:
                pieces.append((entry, base + start - starts[entry], start, stop))
                start = stop
            entry += 1
        return pieces

    def span(self, entry: int) -> range:
        """The chunks that hold some of a file."""
        if not self.sizes[entry]:
            return range(0)
        return range(self.starts[entry] // self.chunk_size, (self.starts[entry + 1] - 1) // self.chunk_size + 1)

    def layout(self) -> bytes:
        """The table up to the mtimes: all that decides which files there are and how long."""
        return b"".join((b"\0".join(self.names), b"\0", self.depths, self.kinds, _to_planes(self.sizes, len(self))))

    def encode(self) -> bytes:
        table = self.layout() + _to_planes(map(xor, self.mtimes, chain((0,), self.mtimes)), len(self))
        header = _HEADER.pack(_MAGIC, _VERSION, self.chunk_size, self.chunks, len(self), len(table))
        data = header + self.digests + zlib.compress(table)
        if len(table) > MAX_TABLE or len(data) > MAX_MANIFEST:
            raise PncdError("the list of files is too long for one transfer: send it in parts, or through tar")
        return data


def decode(data: bytes, size: int, chunk_size: int) -> Manifest:
    """Parse a manifest from the network, which was announced with this size and chunk size."""
    if len(data) > MAX_MANIFEST:
        raise PncdError(f"the manifest has {len(data):,} bytes, and the limit is {MAX_MANIFEST:,}")
    if len(data) < _HEADER.size or data[:4] != _MAGIC:
        raise _malformed("it has no header")
    _, version, own_chunk_size, chunks, count, table_size = _HEADER.unpack_from(data)
    if version != _VERSION:
        raise PncdError(f"the manifest has version {version}, and this pncd reads version {_VERSION}: upgrade it")
    if not 1 <= count <= MAX_ENTRIES:
        raise PncdError(f"the manifest has {count:,} entries, and must have 1 to {MAX_ENTRIES:,}")
    if (own_chunk_size, chunks) != (chunk_size, _count_chunks(size, chunk_size)):
        raise _malformed("its generations are not those that were announced")
    if not count * (_FIXED + 2) <= table_size <= min(MAX_TABLE, count * (_FIXED + MAX_NAME + 1)):
        raise _malformed(f"its table of {table_size:,} bytes is too long or too short")
    table_start = _HEADER.size + chunks * DIGEST_SIZE
    table = _inflate(memoryview(data)[table_start:], table_size)
    at = table_size - count * _FIXED
    *names, rest = table[:at].split(b"\0", count)
    if len(names) != count or rest:
        raise _malformed("it does not have one name for each entry")
    manifest = Manifest(
        names,
        depths=table[at : at + count],
        kinds=table[at + count : at + 2 * count],
        sizes=array("q", _from_planes(table[at + 2 * count : at + 10 * count])),
        mtimes=array("q", accumulate(_from_planes(table[at + 10 * count :]), xor)),
        chunk_size=chunk_size,
    )
    if manifest.size != size:
        raise _malformed(f"its files have {manifest.size:,} bytes, but {size:,} were announced")
    manifest.digests = bytes(data[_HEADER.size : table_start])
    return manifest


@lru_cache(maxsize=64)  # A transfer has chunks of two lengths at most.
def zero_digest(length: int) -> bytes:
    hasher, zeros = blake3(), memoryview(bytes(min(length, _ZERO_BLOCK)))
    for start in range(0, length, _ZERO_BLOCK):
        hasher.update(zeros[: length - start])
    return hasher.digest()


def is_zeros(data: Bytes, digest: bytes) -> bool:
    """For a stream's chunks, whose lengths vary: a look at the first bytes spares most of them a second hash."""
    return not any(data[:16]) and digest == zero_digest(len(data))


def check_name(name: bytes) -> None:
    if name in (b"", b".", b"..") or _SLASH in name or 0 in name or len(name) > MAX_NAME:
        raise PncdError(f"'{shown(name)}' is not a file name: it must be one part of a path, of 1 to {MAX_NAME} bytes")
    if name == STATE_NAME:
        raise PncdError(f"the name {shown(name)} is reserved for a sink's own state")


def _count_chunks(size: int, chunk_size: int) -> int:
    if not 1 <= chunk_size < 1 << 63 or min(size, chunk_size) > MAX_CHUNK:
        raise PncdError(f"a generation of {chunk_size:,} bytes is impossible: it must have 1 to {MAX_CHUNK:,}")
    chunks = -(-size // chunk_size)
    if chunks > MAX_CHUNKS:
        raise PncdError(
            f"{size:,} bytes make {chunks:,} generations, and the limit is {MAX_CHUNKS:,}: use larger generations"
        )
    return chunks


def _inflate(packed: memoryview, size: int) -> bytes:
    inflater = zlib.decompressobj()
    try:
        table = inflater.decompress(packed, size + 1)
    except zlib.error:
        raise _malformed("its table does not unpack") from None
    if len(table) != size or not inflater.eof or inflater.unused_data:
        raise _malformed("its table does not have the stated length")
    return table


def _to_planes(values: Iterable[int], count: int) -> bytes:
    """Every value's lowest byte, then every second byte, and so on: the high planes compress to nothing."""
    packed = struct.pack(f"<{count}q", *values)
    return b"".join(packed[plane::8] for plane in range(8))


def _from_planes(planes: bytes) -> tuple[int, ...]:
    count = len(planes) // 8
    packed = bytearray(len(planes))
    for plane in range(8):
        packed[plane::8] = planes[plane * count : (plane + 1) * count]
    return struct.unpack(f"<{count}q", packed)


def _malformed(reason: str) -> PncdError:
    return PncdError(f"the manifest is malformed: {reason}")
