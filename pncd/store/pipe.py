"""A sink that writes one transfer to a descriptor, in order."""

import os
import select
import stat
import threading
from collections.abc import Callable

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.delivery import Delivery, check_chunk, check_whole, ended, is_next, lacking_files, lacking_stream
from pncd.store.inbox import IDENTITY_SIZE
from pncd.store.manifest import FOLDER, Manifest, decode
from pncd.store.readback import Landed
from pncd.store.shelf import Share
from pncd.store.spill import Spill, SpillRoom


class Pipe:
    """Stands in for an Inbox. It keeps no state on disk, and the descriptor stays the caller's."""

    ordered = True

    def __init__(self, fd: int) -> None:
        self.identity: bytes = os.urandom(IDENTITY_SIZE)
        self._fd = fd
        self._lock = threading.Lock()
        self._taken: _Piped | None = None

    def begin(
        self,
        manifest: bytes,
        size: int,
        chunk_size: int,
        stamp: int,
        live: bool,
        cancelled: Callable[[], bool] = disk.never,
        from_peer: bool = False,
    ) -> Delivery:
        parsed = decode(manifest, size, chunk_size)
        if len(parsed) != 1 or parsed.kinds[0] == FOLDER:
            raise PncdError(
                "this sink writes to standard output, which takes one file or a stream: "
                "send several with 'tar c PATH... | pncd send -'"
            )
        return self._take(parsed, parsed.show(0))

    def begin_stream(self, name: str, stamp: int, live: bool) -> Delivery:
        return self._take(None, "the stream")

    def has_landed(self, key: bytes, stamp: int = 0) -> bool:
        return False

    def share(self, key: bytes, manifest: bytes, size: int, chunk_size: int, record: bytes, seconds: float) -> None:
        """What went down a pipe cannot be read back."""

    def shares(self) -> list[Share]:
        return []

    def open_share(self, key: bytes) -> Landed:
        raise PncdError("a sink that writes to standard output keeps nothing to share")

    def unshare(self, key: bytes) -> None:
        """Nothing is shared."""

    def recall(self, key: bytes, stamp: int) -> None:
        """A pipe takes one transfer, so there is no later one to refuse."""

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        return False

    def new_spill(self) -> Spill:
        return Spill(None, SpillRoom())

    def load_sessions(self) -> bytes:
        return b""

    def save_sessions(self, blob: bytes) -> None:
        """A pipe does not outlive its process, so there is nothing to resume."""

    def sweep(self) -> None:
        """A pipe has no partial data."""

    def close(self) -> None:
        """The caller closes the descriptor."""

    def _take(self, manifest: Manifest | None, name: str) -> Delivery:
        with self._lock:
            delivery = _Piped(self._fd, manifest, name)
            if self._taken is not None and not delivery.continue_from(self._taken):
                raise PncdError("this sink writes to standard output, and has already taken its one transfer")
            self._taken = delivery
            return delivery


class _Piped(Delivery):
    ordered = True

    def __init__(self, fd: int, manifest: Manifest | None, name: str) -> None:
        self._fd, self._manifest, self._name = fd, manifest, name
        self._chunks = self._size = 0
        self._ended = self._suspended = False

    def continue_from(self, earlier: "_Piped") -> bool:
        """Go on where a suspended delivery of the same bytes stopped, as when a source is started again."""
        old, new = earlier._manifest, self._manifest
        if not earlier._suspended or old is None or new is None or old.digests != new.digests:
            return False
        self._chunks, self._size = earlier._chunks, earlier._size
        return True

    @property
    def held(self) -> int:
        return (1 << self._chunks) - 1

    def matches(self, index: int, digest: bytes) -> bool | None:
        return None if self._manifest is None else index >= 0 and digest == self._manifest.digest(index)

    def write(self, index: int, data: disk.Bytes, digest: bytes) -> None:
        rest = memoryview(data)
        if self._ended:
            raise ended()
        if self._manifest is not None:
            check_chunk(self._manifest, index, rest, digest)
        if not is_next(index, self._chunks):
            return
        try:
            while rest:
                rest = rest[self._write_some(rest) :]
        except OSError as error:
            self._ended = True  # part of the chunk may be out, and cannot be taken back
            raise disk.failure("write to standard output", error) from error
        self._chunks += 1
        self._size += len(data)

    def _write_some(self, data: memoryview) -> int:
        try:
            return os.write(self._fd, data)
        except BlockingIOError:  # any process that shares the descriptor can make it non-blocking
            poller = select.poll()
            poller.register(self._fd, select.POLLOUT)
            poller.poll()
            return 0

    def commit(self, opened: float = 0.0) -> list[str]:
        if self._ended:
            raise ended()
        if self._manifest is not None:
            check_whole(self._manifest, self.held)
        self._ended = True
        with disk.attempting("write to standard output"):
            if stat.S_IFMT(os.fstat(self._fd).st_mode) in (stat.S_IFREG, stat.S_IFBLK):
                os.fsync(self._fd)
        return []

    def lacking(self, held: int) -> str:
        return lacking_stream(self._name, self._size) if self._manifest is None else lacking_files(self._manifest, held)

    def suspend(self) -> None:
        if not self._ended:
            self._ended = self._suspended = True
