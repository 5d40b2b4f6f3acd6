"""What a source sends: the walk, the digests, and reading that notices a change."""

import errno
import os
import stat
import threading
import time
from array import array
from collections.abc import Callable, Sequence
from contextlib import suppress

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store.disk import FOLDER_FLAGS, READ_FLAGS, failure, never, opened, read_at, shown, stop_if
from pncd.store.manifest import (
    DIGEST_SIZE,
    FILE,
    FOLDER,
    MAX_DEPTH,
    MAX_ENTRIES,
    PROGRAM,
    ROOT,
    STATE_NAME,
    Manifest,
    zero_digest,
)
from pncd.store.tree import Tree

DEFAULT_CHUNK_SIZE = 1_310_700

# More threads pay only while they spend their time outside the interpreter: on much data in large pieces.
_THREADED_SIZE = 4 << 20  # for each thread
_THREADED_PIECE = 128 << 10
_THREADED_MEMORY = 256 << 20  # for all threads' chunks together
_NOWHERE = -1  # in place of a descriptor: top-level entries share no directory
# A change leaves the ctime as it was if it falls in the same step of the file system's clock as the change before.
_FINE_STEP, _COARSE_STEP = 100_000_000, 3_000_000_000  # ns; ten ticks of the kernel, and more than FAT's two seconds
_UNSETTLED = -1
_LATEST = (1 << 63) - 1  # ns; the year 2262


class Catalog:
    """Files and folders as one run of bytes, cut into chunks. A file is opened for each read, so its removal shows.

    A `trusting` catalog does not hash a chunk again at its first read, if its files' ctimes show no change. A write
    through a mapping may show in no ctime, so that is only for receivers that can ask again when a hash fails.
    """

    def __init__(
        self,
        paths: Sequence[str],
        chunk_size: int | Callable[[int], int] = DEFAULT_CHUNK_SIZE,  # or how to find it from the total size
        cancelled: Callable[[], bool] = never,
        *,
        trusting: bool = False,
        progress: Callable[[int, int], None] = lambda done, size: None,  # in bytes, from any thread
    ) -> None:
        self._paths = _name_paths(paths)
        walk = _Walk(cancelled)
        for name, path in self._paths.items():
            walk.add_top(name, path)
        chunk_size = chunk_size(sum(walk.sizes)) if callable(chunk_size) else chunk_size
        self._manifest = Manifest(
            walk.names, bytes(walk.depths), bytes(walk.kinds), walk.sizes, walk.mtimes, chunk_size
        )
        self._sparse = walk.sparse
        self._hole = range(0)  # in the content; the last that any thread has found
        self._manifest.digests = self._hash(cancelled, progress)
        self._ctimes = walk.ctimes
        # A source keeps the first chunk to the end, so that one has no second read.
        self._trusted = bytearray(1) + bytes([trusting]) * self._manifest.chunks
        self.manifest: bytes = self._manifest.encode()
        self.size: int = self._manifest.size
        self.files: int = self._manifest.count_files()
        self.skipped: list[str] = walk.skipped
        self.label: str = self._manifest.label()

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        """Put a chunk at the start of `buffer`, and return its digest."""
        manifest = self._manifest
        length = manifest.length(index)
        if len(buffer) < length:
            raise PncdError(f"generation {index} has {length:,} bytes, too many for a buffer of {len(buffer):,}")
        ctimes = {}

        def inspect(entry: int, fd: int) -> None:
            status = os.fstat(fd)
            if status.st_size != manifest.sizes[entry] or _mtime(status) != manifest.mtimes[entry]:
                raise self._changed(entry)
            ctimes[entry] = status.st_ctime_ns

        chunk, digest = memoryview(buffer)[:length], manifest.digest(index)
        self._read(index, chunk, inspect)
        trusted, self._trusted[index] = self._trusted[index], False
        still = trusted and all(ctime == self._ctimes[entry] for entry, ctime in ctimes.items())
        if not still and blake3(chunk).digest() != digest:
            raise self._changed(max(ctimes, key=ctimes.__getitem__))  # its mtime was put back, but ctime cannot be
        return digest

    def _hash(self, cancelled: Callable[[], bool], progress: Callable[[int, int], None]) -> bytes:
        manifest = self._manifest
        digests = bytearray(manifest.chunks * DIGEST_SIZE)
        failures: list[BaseException] = []
        # Each thread takes the next chunk, so that a spinning disk sees one run of reads and not several far apart.
        indices = iter(range(manifest.chunks))

        def work() -> None:
            try:
                buffer = memoryview(bytearray(min(manifest.chunk_size, manifest.size)))
                for index in indices:
                    if failures:
                        return
                    stop_if(cancelled)
                    progress(index * manifest.chunk_size, manifest.size)
                    digests[index * DIGEST_SIZE : (index + 1) * DIGEST_SIZE] = self._digest(index, buffer)
            except BaseException as error:
                failures.append(error)

        helpers = []
        with suppress(RuntimeError):  # no more threads; the others do the work
            for _ in range(_count_threads(manifest) - 1):
                helper = threading.Thread(target=work, name="pncd-hash")
                helper.start()
                helpers.append(helper)
        work()
        for helper in helpers:
            helper.join()
        if failures:
            raise failures[0]
        return bytes(digests)

    def _digest(self, index: int, buffer: memoryview) -> bytes:
        manifest, length = self._manifest, self._manifest.length(index)
        start = index * manifest.chunk_size
        if self._is_hole(start, start + length):
            return zero_digest(length)
        self._read(index, buffer[:length])
        return blake3(buffer[:length]).digest()

    def _is_hole(self, start: int, stop: int) -> bool:
        manifest, hole = self._manifest, self._hole
        if start not in hole and (entry := manifest.entry_at(start)) in self._sparse:
            tree = _SourceTree(manifest, self._paths)
            length = tree.hole_length(entry, start - manifest.starts[entry])
            tree.rest()
            hole = self._hole = range(start, min(start + length, manifest.starts[entry + 1]))
        return start in hole and stop <= hole.stop

    def _read(self, index: int, buffer: memoryview, inspect: Callable[[int, int], None] | None = None) -> None:
        """Read a chunk. `inspect` gets each entry and its descriptor, after the read."""
        manifest = self._manifest
        tree = _SourceTree(manifest, self._paths)
        entry = ROOT
        try:
            for entry, offset, start, stop in manifest.pieces(index):
                fd = tree.open(entry)
                try:
                    if not read_at(fd, buffer[start:stop], offset):
                        raise self._changed(entry)
                    if inspect:
                        inspect(entry, fd)
                finally:
                    os.close(fd)
        except FileNotFoundError:
            raise PncdError(f"{manifest.show(entry)} disappeared while it was being sent") from None
        except OSError as error:
            if error.errno in (errno.ELOOP, errno.ENOTDIR, errno.EISDIR, errno.ESPIPE):
                raise self._changed(entry) from None
            raise failure(f"read {manifest.show(entry)}", error) from error
        finally:
            tree.rest()

    def _changed(self, entry: int) -> PncdError:
        return PncdError(
            f"{self._manifest.show(entry)} changed while it was being sent: send it again once it is still"
        )


class _SourceTree(Tree):
    """A tree whose top-level entries lie anywhere, and may be links."""

    def __init__(self, manifest: Manifest, paths: dict[bytes, bytes]) -> None:
        super().__init__(manifest, _NOWHERE)
        self._paths = paths

    def _open(self, parent: int, entry: int, flags: int, mode: int) -> int:
        if parent == _NOWHERE:
            return os.open(self._paths[self.manifest.names[entry]], flags & ~os.O_NOFOLLOW)
        return os.open(self.manifest.names[entry], flags | os.O_NOFOLLOW, dir_fd=parent)


class _Walk:
    def __init__(self, cancelled: Callable[[], bool]) -> None:
        self.names: list[bytes] = []
        self.depths = bytearray()
        self.kinds = bytearray()
        self.sizes = array("q")
        self.mtimes = array("q")
        self.ctimes = array("q")  # or _UNSETTLED
        self.sparse: set[int] = set()  # files that take less room than their size, and so may have holes
        self._began = time.time_ns()
        self.skipped: list[str] = []
        self._cancelled = cancelled
        self._trail: list[bytes] = []  # the path being looked at

    def add_top(self, name: bytes, path: bytes) -> None:
        self._trail = [path.rstrip(b"/")]
        try:
            status = os.stat(path)
            if special := _describe_special(status):
                raise PncdError(
                    f"cannot send {shown(path)}: it is {special}; to send what it yields, "
                    "give it as standard input to 'pncd send -'"
                )
            self._add(name, status)
            if stat.S_ISDIR(status.st_mode):
                self._add_below(os.open(path, FOLDER_FLAGS & ~os.O_NOFOLLOW))
            else:
                os.close(os.open(path, READ_FLAGS))
        except OSError as error:
            raise failure(f"read {self._here()}", error) from error

    def _add_below(self, folder: int) -> None:
        with opened(folder):
            for name in sorted(map(os.fsencode, os.listdir(folder))):
                stop_if(self._cancelled)
                self._trail.append(name)
                status = os.lstat(name, dir_fd=folder)
                if reason := why_left_out(name, status):
                    self.skipped.append(f"{self._here()} was left out: {reason}")
                else:
                    self._add(name, status)
                    if stat.S_ISDIR(status.st_mode):
                        self._add_below(os.open(name, FOLDER_FLAGS, dir_fd=folder))
                self._trail.pop()

    def _add(self, name: bytes, status: os.stat_result) -> None:
        if stat.S_ISDIR(status.st_mode):
            kind, size = FOLDER, 0
        else:
            kind, size = PROGRAM if status.st_mode & stat.S_IXUSR else FILE, status.st_size
        if len(self._trail) > MAX_DEPTH:
            raise PncdError(f"cannot send {self._here()}: it lies more than {MAX_DEPTH} levels deep; use tar")
        if len(self.names) == MAX_ENTRIES:
            raise PncdError(f"one transfer holds {MAX_ENTRIES:,} files and folders at most: send parts, or use tar")
        if status.st_blocks * 512 < size:
            self.sparse.add(len(self.names))
        self.names.append(name)
        self.depths.append(len(self._trail))
        self.kinds.append(kind)
        self.sizes.append(size)
        self.mtimes.append(_mtime(status))
        ctime = status.st_ctime_ns
        step = _FINE_STEP if ctime % 1_000_000_000 else _COARSE_STEP
        self.ctimes.append(ctime if 0 < ctime < self._began - step else _UNSETTLED)

    def _here(self) -> str:
        return shown(b"/".join(self._trail))


def label_of(paths: Sequence[str]) -> str:
    """What a catalog of these paths will be called. Touches no disk, so "." is not put as the folder's name."""
    first = min((os.path.basename(path.rstrip("/")) for path in paths), default="")
    return shown(first) + (f" and {len(paths) - 1} more" if len(paths) > 1 else "")


def _count_threads(manifest: Manifest) -> int:
    if manifest.size < _THREADED_PIECE * max(len(manifest), manifest.chunks):
        return 1
    cores = max(len(os.sched_getaffinity(0)), 2)  # On one core, a second thread hashes while the first waits to read.
    return max(1, min(cores, manifest.size // _THREADED_SIZE, _THREADED_MEMORY // manifest.chunk_size))


def _name_paths(paths: Sequence[str]) -> dict[bytes, bytes]:
    """Each path by the name that it will have at a sink, in the manifest's order."""
    if not paths:
        raise PncdError("there is nothing to send: name a file or a folder")
    named: dict[bytes, bytes] = {}
    for text in paths:
        try:
            path = os.fsencode(text)
            name = os.path.basename(path.rstrip(b"/"))
            if name in (b".", b".."):
                name = os.path.basename(os.path.realpath(path, strict=True))
        except OSError as error:
            raise failure(f"read {shown(text)}", error) from error
        except ValueError:
            name = b""
        if not name or b"\0" in path:
            raise PncdError(f"cannot send '{shown(text)}': it has no name to arrive under")
        if name in named:
            raise PncdError(
                f"{shown(named[name])} and {shown(path)} would both arrive as {shown(name)}: send them one at a time"
            )
        named[name] = path
    return dict(sorted(named.items()))


def _mtime(status: os.stat_result) -> int:
    mtime = status.st_mtime_ns
    return mtime if -_LATEST <= mtime <= _LATEST else _LATEST if mtime > 0 else -_LATEST


def why_left_out(name: bytes, status: os.stat_result) -> str:
    """Why something inside a folder is not sent with it; empty if it is sent."""
    if name == STATE_NAME:
        return "the name is reserved for a sink's own state"
    special = _describe_special(status)
    return special and f"it is {special}"


def _describe_special(status: os.stat_result) -> str:
    """Empty for a regular file or a folder."""
    if stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        return ""
    kinds = {stat.S_IFLNK: "a symbolic link", stat.S_IFIFO: "a pipe", stat.S_IFSOCK: "a socket"}
    return kinds.get(stat.S_IFMT(status.st_mode), "a device")
