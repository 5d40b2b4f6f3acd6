"""A sink that writes one transfer to a descriptor, in order."""

import os
import select
import stat
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.delivery import Delivery, check_chunk, check_whole, ended, is_next, lacking_files, lacking_stream
from pncd.store.manifest import FOLDER, Manifest, decode, is_zeros
from pncd.store.readback import Landed
from pncd.store.receiver import ID_SIZE
from pncd.store.seat import Seat
from pncd.store.shelf import Share
from pncd.store.spill import Spill, SpillRoom

_ZEROS = memoryview(bytes(1 << 20))  # written at a time


class Pipe:
    """Stands in for an Inbox. The descriptor stays the caller's."""

    ordered = True

    def __init__(self, fd: int) -> None:
        self._seat = Seat()
        self.receiver = self._seat.receiver
        self.identity = os.urandom(ID_SIZE)  # of this run alone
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

    def recall(self, key: bytes, stamp: int, proof: bytes) -> None:
        """A pipe takes one transfer, so there is no later one to refuse."""

    def recall_proofs(self) -> list[bytes]:
        return []

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        return False

    def new_spill(self) -> Spill:
        return Spill(None, SpillRoom())

    def load_sessions(self) -> bytes:
        return b""

    def save_sessions(self, blob: bytes) -> None:
        """A pipe does not outlive its process, so there is nothing to resume."""

    def note_time(self) -> None:
        """Nothing is shared."""

    def sweep(self) -> None:
        """A pipe has no partial data."""

    def close(self) -> None:
        """The caller closes the descriptor."""
        self._seat.close()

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
        self._chunks = self._size = 0  # written so far
        self._zeros = manifest.zeros() if manifest else 0  # held from the start, and written when their turn comes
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
        return (1 << self._chunks) - 1 | self._zeros

    def matches(self, index: int, digest: bytes) -> bool | None:
        return None if self._manifest is None else index >= 0 and digest == self._manifest.digest(index)

    def write(self, index: int, data: disk.Bytes, digest: bytes) -> None:
        if self._ended:
            raise ended()
        if self._manifest is not None:
            check_chunk(self._manifest, index, memoryview(data), digest)
        with self._writing():
            self._pass_zeros()
            if is_next(index, self._chunks):
                if is_zeros(data, digest):
                    self._write_zeros(len(data))
                else:
                    self._write_all(memoryview(data))
                self._chunks += 1
                self._size += len(data)

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._ended = True  # part of a chunk may be out, and cannot be taken back
            raise disk.failure("write to standard output", error) from error

    def _pass_zeros(self) -> None:
        manifest = self._manifest
        while manifest and self._chunks < manifest.chunks and manifest.is_zero(self._chunks):
            length = manifest.length(self._chunks)
            self._write_zeros(length)
            self._chunks += 1
            self._size += length

    def _write_zeros(self, length: int) -> None:
        """At the end of a file they become a hole. Anywhere else, as on a disk, they must replace what is there."""
        status = os.fstat(self._fd)
        if stat.S_ISREG(status.st_mode) and os.lseek(self._fd, 0, os.SEEK_CUR) == status.st_size:
            with suppress(PermissionError):  # a file that may only be appended to
                os.ftruncate(self._fd, status.st_size + length)
                os.lseek(self._fd, length, os.SEEK_CUR)
                return
        for start in range(0, length, len(_ZEROS)):
            self._write_all(_ZEROS[: length - start])

    def _write_all(self, data: memoryview) -> None:
        while data:
            data = data[self._write_some(data) :]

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
        with self._writing():
            self._pass_zeros()
            if stat.S_IFMT(os.fstat(self._fd).st_mode) in (stat.S_IFREG, stat.S_IFBLK):
                os.fsync(self._fd)
        return []

    def lacking(self, held: int) -> str:
        return lacking_stream(self._name, self._size) if self._manifest is None else lacking_files(self._manifest, held)

    def suspend(self) -> None:
        if not self._ended:
            self._ended = self._suspended = True
