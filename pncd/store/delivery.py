"""What the protocol sees of one incoming transfer, and the words for what it still lacks."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from pncd.errors import Mismatch, PncdError
from pncd.store.disk import Bytes
from pncd.store.manifest import FOLDER, Manifest

_LACKING_LENGTH = 700  # characters, after which the list is cut; the whole stays a log line


class Delivery(ABC):
    ordered: bool  # whether chunks must be written in the order of their indices
    files = 0  # in the manifest
    zeros = 0  # bytes that are held from the start, because the manifest shows them to be zeros

    @property
    def skipped(self) -> int:
        """The number of files that are not stored, because something of that name is to be left alone."""
        return 0

    @property
    @abstractmethod
    def held(self) -> int:
        """A bitmap in which bit i says that chunk i is here."""

    def matches(self, index: int, digest: bytes) -> bool | None:
        """Whether the manifest lists this digest; None for a stream. Touches no disk, and any thread may call it."""
        return None

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        """Read back a chunk that is held, and return its digest. Any thread may call it, also after the commit."""
        raise PncdError("a stream, or what went to standard output, cannot be read back")

    @abstractmethod
    def write(self, index: int, data: Bytes, digest: bytes) -> None:
        """Store a chunk, whose digest the caller has computed. A chunk that is already here is ignored."""

    @abstractmethod
    def commit(self, opened: float = 0.0) -> list[str]:
        """Make everything durable under its name, end the delivery, and return the top-level paths.

        `opened` is when the transfer began, on any steady clock. It may not undo one that began later.
        """

    @abstractmethod
    def lacking(self, held: int) -> str:
        """What is missing if just these chunks are here. Touches no disk, and any thread may call it."""

    @abstractmethod
    def suspend(self) -> None:
        """End the delivery, keeping what a later one can use. Never fails, and may be called at any point."""


def check_chunk(manifest: Manifest, index: int, data: memoryview, digest: bytes) -> None:
    if len(data) != manifest.length(index) or digest != manifest.digest(index):
        name = manifest.show(manifest.entry_at(index * manifest.chunk_size))
        raise Mismatch(f"generation {index}, in {name}, does not match the manifest")


def check_whole(manifest: Manifest, held: int) -> None:
    if held.bit_count() != manifest.chunks:
        raise PncdError(f"the transfer is not complete: it lacks {lacking_files(manifest, held)}")


def is_next(index: int, written: int) -> bool:
    """For ordered deliveries: False for a chunk that is already written."""
    if not 0 <= index <= written:
        raise PncdError(f"generation {index} came out of order: {written} is next")
    return index == written


def ended() -> PncdError:
    return PncdError("the transfer has already ended at this sink")


def lacking_stream(name: str, written: int) -> str:
    return f"{name} from byte {written} to its end"


def lacking_files(manifest: Manifest, held: int) -> str:
    missing = ~held & ((1 << manifest.chunks) - 1)
    if not missing:
        return "nothing"
    total = missing.bit_count() * manifest.chunk_size
    if missing >> (manifest.chunks - 1):
        total -= manifest.chunks * manifest.chunk_size - manifest.size
    text, unlisted, previous = "", total, None
    for name, detail, size in _gaps(manifest, missing):
        if len(text) > _LACKING_LENGTH:
            text += f"; and {unlisted:,} bytes after that"
            break
        if detail and name == previous:
            text += f", {detail}"
        else:
            text += ("; " if text else "") + (f"{name} bytes {detail}" if detail else name)
        previous = name
        unlisted -= size
    return f"{total:,} of {manifest.size:,} bytes: {text}"


def _gaps(manifest: Manifest, missing: int) -> Iterator[tuple[str, str, int]]:
    """Each gap's file or run of files, its inclusive byte range unless it is whole, and its size."""
    starts = manifest.starts
    bits = f"{missing:b}"[::-1] + "0"
    last = 0
    while (first := bits.find("1", last)) >= 0:
        last = bits.find("0", first)
        position, end = first * manifest.chunk_size, min(last * manifest.chunk_size, manifest.size)
        while position < end:
            entry = manifest.entry_at(position)
            name, detail, stop = manifest.show(entry), "", min(starts[entry + 1], end)
            if (position, stop) != (starts[entry], starts[entry + 1]):
                detail = f"{position - starts[entry]}-{stop - 1 - starts[entry]}"
            else:
                stop = starts[manifest.entry_at(end)]
                final = manifest.entry_at(stop - 1)
                if final != entry:
                    files = final + 1 - entry - manifest.kinds.count(FOLDER, entry, final)
                    name = f"{name} to {manifest.show(final)} ({files:,} files)"
            yield name, detail, stop - position
            position = stop
