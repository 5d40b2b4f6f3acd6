"""Content and an inbox that need no disk."""

from collections.abc import Callable

from blake3 import blake3

from pncd.errors import PncdError, Stale
from pncd.protocol.wire import bitmap

DIGEST_SIZE = 32


class MemoryContent:
    """One file. Its manifest is its name and the digest of each chunk."""

    def __init__(self, data: bytes, chunk_size: int, label: str = "file") -> None:
        self.size = len(data)
        self.label = label
        self._chunks = [memoryview(data)[start : start + chunk_size] for start in range(0, len(data), chunk_size)]
        self._digests = [blake3(chunk).digest() for chunk in self._chunks]
        self.manifest = label.encode() + b"\0" + b"".join(self._digests)

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        buffer[:] = self._chunks[index]
        return self._digests[index]


class MemoryInbox:
    """Outlives its host's restarts, as a disk does. Without `keep` it checks every chunk and stores none."""

    def __init__(self, identity: bytes, keep: bool = True, ordered: bool = False) -> None:
        self.identity = identity
        self.ordered = ordered
        self.keep = keep
        self.files: dict[str, bytes] = {}
        self.chunks: dict[bytes, dict[int, bytes]] = {}  # by manifest, of whole and partial files alike
        self.stamps: dict[str, int] = {}

    def begin(
        self, manifest: bytes, size: int, chunk_size: int, stamp: int, live: bool, cancelled: Callable[[], bool]
    ) -> "MemoryDelivery":
        label, _, digests = manifest.partition(b"\0")
        name = label.decode(errors="replace")
        return MemoryDelivery(self, name, digests, self.chunks.setdefault(manifest, {}), stamp, live)

    def begin_stream(self, name: str, stamp: int, live: bool) -> "MemoryDelivery":
        return MemoryDelivery(self, name, None, {}, stamp, live)


class MemoryDelivery:
    skipped = 0

    def __init__(
        self, inbox: MemoryInbox, name: str, digests: bytes | None, chunks: dict[int, bytes], stamp: int, live: bool
    ) -> None:
        if not live and stamp <= inbox.stamps.get(name, -1):
            raise Stale(f"{name} is no newer than what is here")
        self._inbox, self._name, self._digests, self._chunks, self._stamp = inbox, name, digests, chunks, stamp

    @property
    def held(self) -> int:
        return sum(1 << index for index in self._chunks)

    def write(self, index: int, data: memoryview, digest: bytes) -> None:
        if (self._digests is None or self._inbox.ordered) and index != len(self._chunks):
            raise PncdError(f"chunk {index} came out of order")
        if self._digests is not None and digest != self._digests[index * DIGEST_SIZE :][:DIGEST_SIZE]:
            raise PncdError(f"chunk {index} does not match the manifest")
        self._chunks[index] = bytes(data) if self._inbox.keep else b""

    def commit(self, opened: float) -> list[str]:
        if self._digests is not None and len(self._chunks) * DIGEST_SIZE != len(self._digests):
            raise PncdError(f"{self._name} is not complete")
        self._inbox.files[self._name] = b"".join(self._chunks[index] for index in range(len(self._chunks)))
        self._inbox.stamps[self._name] = max(self._stamp, self._inbox.stamps.get(self._name, -1))
        return [self._name]

    def lacking(self, held: int) -> str:
        missing = bitmap.below(len(self._digests or b"") // DIGEST_SIZE) & ~held
        return f"chunks {list(bitmap.members(missing))}"

    def suspend(self) -> None:
        """The chunks stay in the inbox."""
