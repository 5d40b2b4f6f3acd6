"""Content and an inbox that need no disk."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from blake3 import blake3

from pncd.errors import Mismatch, PncdError, Stale
from pncd.protocol.ports import Content
from pncd.protocol.wire import ID_SIZE, bitmap

DIGEST_SIZE = 32


class MemoryContent:
    """One file. Its manifest is its name and the digest of each chunk."""

    files = 1

    def __init__(self, data: bytes, chunk_size: int, label: str = "file") -> None:
        self.size = len(data)
        self.label = label
        self._chunks = [memoryview(data)[start : start + chunk_size] for start in range(0, len(data), chunk_size)]
        self._digests = [blake3(chunk).digest() for chunk in self._chunks]
        self.manifest = label.encode() + b"\0" + b"".join(self._digests)

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        buffer[:] = self._chunks[index]
        return self._digests[index]


class _Manifest:
    def __init__(self, data: bytes, size: int, chunk_size: int) -> None:
        label, _, self._digests = data.partition(b"\0")
        self.data, self.size, self.chunk_size = data, size, chunk_size
        self.key = blake3(data).digest()
        self.name = label.decode(errors="replace")
        self.chunks = len(self._digests) // DIGEST_SIZE

    def digest(self, index: int) -> bytes:
        return self._digests[index * DIGEST_SIZE : (index + 1) * DIGEST_SIZE]


class MemoryShare(NamedTuple):
    key: bytes
    record: bytes
    seconds_left: float


class MemoryIdentity:
    def __init__(self, name: bytes) -> None:
        self.id = blake3(name).digest(ID_SIZE)
        self._sends: set[bytes] = set()

    def confirmed(self, sends: Sequence[bytes]) -> int | None:
        return 0 if self._sends.issuperset(sends) else None

    def confirm(self, sends: Sequence[bytes], skipped: int) -> None:
        self._sends.update(sends)


class MemoryInbox:
    """Outlives its host's restarts, as a disk does. Change or delete one of its `files` to play the user.

    Without `keep` it checks every chunk and stores none. What it then serves, it reads from `origin`.
    """

    def __init__(
        self, identity: bytes, keep: bool = True, ordered: bool = False, origin: Content | None = None
    ) -> None:
        self.receiver = MemoryIdentity(identity)
        self.ordered = ordered
        self.keep = keep
        self.origin = origin
        self.clock: Callable[[], float] = lambda: 0.0  # its host sets it
        self.spill_room = 1 << 30  # bytes, for each spill
        self.files: dict[str, bytes] = {}
        self.chunks: dict[bytes, dict[int, bytes]] = {}  # by manifest, of whole and partial files alike
        self.stamps: dict[str, int] = {}
        self._landed: dict[bytes, tuple[str, int]] = {}  # a name and a stamp
        self._latest: dict[str, bytes] = {}  # the key that landed last under each name
        self._fresh: set[bytes] = set()  # not shared since they landed
        self._shares: dict[bytes, tuple[_Manifest, bytes, float]] = {}  # with a record and a deadline
        self._recalled: dict[bytes, int] = {}
        self._proofs: list[bytes] = []

    def begin(
        self,
        manifest: bytes,
        size: int,
        chunk_size: int,
        stamp: int,
        live: bool,
        cancelled: Callable[[], bool],
        from_peer: bool = False,
    ) -> "MemoryDelivery":
        parsed, chunks = _Manifest(manifest, size, chunk_size), self.chunks.setdefault(manifest, {})
        return MemoryDelivery(self, parsed.name, parsed, chunks, stamp, live, from_peer)

    def begin_stream(self, name: str, stamp: int, live: bool) -> "MemoryDelivery":
        return MemoryDelivery(self, name, None, {}, stamp, live, False)

    def _land(self, name: str, key: bytes | None, stamp: int, data: bytes) -> None:
        self.files[name] = data
        self.stamps[name] = max(stamp, self.stamps.get(name, -1))
        if (earlier := self._latest.pop(name, None)) and earlier != key:
            self.unshare(earlier)
        if key and not self.ordered:
            self._latest[name] = key
            self._landed[key] = name, max(stamp, self._landed.get(key, (name, stamp))[1])
            self._fresh.add(key)

    def has_landed(self, key: bytes, stamp: int = 0) -> bool:
        if key not in self._landed:
            return False
        name, landed = self._landed[key]
        return stamp <= landed or self._latest.get(name) == key

    def share(self, key: bytes, manifest: bytes, size: int, chunk_size: int, record: bytes, seconds: float) -> None:
        deadline = self.clock() + seconds
        if key in self._fresh:
            self._fresh.remove(key)
        elif key in self._shares:
            deadline = min(deadline, self._shares[key][2])
        else:
            return
        self._shares[key] = _Manifest(manifest, size, chunk_size), record, deadline

    def shares(self) -> list[MemoryShare]:
        now = self.clock()
        return [MemoryShare(key, record, end - now) for key, (_, record, end) in self._shares.items() if end > now]

    def open_share(self, key: bytes) -> "_Landed":
        if key not in self._shares or self._shares[key][2] <= self.clock():
            raise PncdError("the transfer is no longer shared")
        return _Landed(self, self._shares[key][0])

    def unshare(self, key: bytes) -> None:
        self._shares.pop(key, None)
        self._fresh.discard(key)

    def recall_proofs(self) -> list[bytes]:
        return self._proofs

    def recall(self, key: bytes, stamp: int, proof: bytes) -> None:
        self._proofs.append(proof)
        self._recalled[key] = max(stamp, self._recalled.get(key, stamp))
        if key in self._landed and self._landed[key][1] <= stamp:
            self.unshare(key)

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        return key in self._recalled and stamp <= self._recalled[key]

    def new_spill(self) -> "MemorySpill":
        return MemorySpill(self.spill_room)

    def _serve(self, manifest: _Manifest, index: int, stored: bytes | memoryview | None, buffer: memoryview) -> bytes:
        digest = b""
        if stored is not None and self.keep and len(stored) <= len(buffer):
            buffer[: len(stored)] = stored
            digest = blake3(stored).digest()
        elif stored is not None and not self.keep and self.origin:
            digest = self.origin.read_into(index, buffer)
        if not digest or digest != manifest.digest(index):
            raise PncdError(f"chunk {index} of {manifest.name} is not here as the manifest lists it")
        return digest


class _Landed:
    files = 1

    def __init__(self, inbox: MemoryInbox, manifest: _Manifest) -> None:
        self._inbox, self._manifest = inbox, manifest
        self.manifest, self.size, self.label = manifest.data, manifest.size, manifest.name
        if self.label not in inbox.files or (inbox.keep and len(inbox.files[self.label]) != self.size):
            raise PncdError(f"{self.label} was changed or removed after it landed")

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        file, size = self._inbox.files.get(self.label), self._manifest.chunk_size
        stored = None if file is None else memoryview(file)[index * size : (index + 1) * size]
        return self._inbox._serve(self._manifest, index, stored, buffer)


class MemoryDelivery:
    skipped = zeros = 0
    files = 1

    def __init__(
        self,
        inbox: MemoryInbox,
        name: str,
        manifest: _Manifest | None,
        chunks: dict[int, bytes],
        stamp: int,
        live: bool,
        from_peer: bool,
    ) -> None:
        self._inbox, self._name, self._manifest, self._chunks = inbox, name, manifest, chunks
        self._stamp, self._live, self._from_peer = stamp, live, from_peer
        if from_peer or not live:
            self._check_news()

    def _check_news(self) -> None:
        if self._from_peer and self._manifest and self._inbox.has_landed(self._manifest.key, self._stamp):
            raise Stale(f"{self._name} has landed here before")
        if self._stamp <= self._inbox.stamps.get(self._name, -1):
            raise Stale(f"{self._name} is no newer than what is here")

    @property
    def held(self) -> int:
        return sum(1 << index for index in self._chunks)

    def matches(self, index: int, digest: bytes) -> bool | None:
        return None if self._manifest is None else digest == self._manifest.digest(index)

    def write(self, index: int, data: memoryview, digest: bytes) -> None:
        if (self._manifest is None or self._inbox.ordered) and index != len(self._chunks):
            raise PncdError(f"chunk {index} came out of order")
        if self.matches(index, digest) is False:
            raise Mismatch(f"chunk {index} does not match the manifest")
        self._chunks[index] = bytes(data) if self._inbox.keep else b""

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        if self._manifest is None or self._inbox.ordered:
            raise PncdError("a stream, or what went down a pipe, cannot be read back")
        return self._inbox._serve(self._manifest, index, self._chunks.get(index), buffer)

    def commit(self, opened: float) -> list[str]:
        if self._manifest and len(self._chunks) != self._manifest.chunks:
            raise PncdError(f"{self._name} is not complete")
        if self._from_peer or not self._live:
            self._check_news()
        data = b"".join(self._chunks[index] for index in range(len(self._chunks)))
        self._inbox._land(self._name, self._manifest.key if self._manifest else None, self._stamp, data)
        return [self._name]

    def lacking(self, held: int) -> str:
        missing = bitmap.below(self._manifest.chunks if self._manifest else 0) & ~held
        return f"chunks {list(bitmap.members(missing))}"

    def suspend(self) -> None:
        """The chunks stay in the inbox."""


class MemorySpill:
    def __init__(self, room: int) -> None:
        self._room = room
        self._parts: dict[int, bytes] = {}

    def put(self, index: int, data: bytes | memoryview) -> bool:
        self.drop(index)
        if len(data) > self._room:
            return False
        self._parts[index] = bytes(data)
        self._room -= len(data)
        return True

    def get(self, index: int) -> bytes | None:
        return self._parts.get(index)

    def drop(self, index: int) -> None:
        self._room += len(self._parts.pop(index, b""))

    def close(self) -> None:
        self._parts.clear()
        self._room = 0
