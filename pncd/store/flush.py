"""Getting a delivery's files onto the disk, and hearing of every error on the way.

Linux writes in the background. When that fails, it marks the data as written and goes on showing it from memory.
It reports the error to the descriptors that were open at the time, and forgets it along with the inode. Two rules
follow. A descriptor that will hear of an error is open from before each write until the flush. And data that was
written before this delivery began is believed only as it is read from the disk itself.
"""

import os
import re
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress

from pncd.store import disk
from pncd.store.manifest import FOLDER, ROOT
from pncd.store.tree import Tree

# Up to so many entries are flushed one by one. More take one syncfs, which is far quicker for many
# but also waits for whatever other programs have written to the file system.
FEW_ENTRIES = 32
_OPEN_FILES = 8  # for each delivery, so that the most transfers at once stay within the usual 1,024 descriptors
_WRITE_BACK_SIZE = 128 << 10  # below this, starting the disk for each write costs more than it saves
_WRITE_BACK_FILES = 500  # small files between background flushes; about what the commit then waits for

_SYNCFS_REPORTS_SINCE = (5, 8)
# Those on which syncfs reaches the disk and reports its errors, by the numbers of statfs(2). It does not pass through
# FUSE, and an overlay does not hear of the errors below it.
_SYNCFS_WORKS = {
    0xEF53: "ext2, ext3 and ext4",
    0x58465342: "XFS",
    0x9123683E: "Btrfs",
    0xF2F52010: "F2FS",
    0x2FC12FC1: "ZFS",
    disk.FAT: "FAT",
    disk.EXFAT: "exFAT",
    disk.NFS: "NFS",
    0x01021994: "tmpfs",
}

Place = tuple[Tree, Iterable[int]]  # a tree, and some of its files and folders


class Flusher(ABC):
    """Once `error` is set, some of what was written may exist in memory alone."""

    def __init__(self) -> None:
        self.error: OSError | None = None

    @abstractmethod
    def watch(self, tree: Tree, entry: int) -> None:
        """Call before each change to a file."""

    def wrote(self, fd: int, offset: int, length: int) -> None:
        """Call after each write, so that the commit finds little left to wait for."""
        if length >= _WRITE_BACK_SIZE:
            disk.start_write_back(fd, offset, length)

    @abstractmethod
    def forget_cached(self, fd: int) -> None:
        """Make the next reads of a file show what the disk holds, or will hold unless `flush` fails."""

    @abstractmethod
    def flush(self, *places: Place) -> None:
        """Make the watched files durable, and then these entries, in their order."""

    @abstractmethod
    def close(self) -> None: ...

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        if self.error:
            raise self.error
        try:
            yield
        except OSError as error:
            self.error = error
            raise


class FileFlusher(Flusher):
    """Keeps each changed file open until it has been flushed."""

    def __init__(self) -> None:
        super().__init__()
        self._watched: dict[int, int] = {}  # descriptors by entry

    def watch(self, tree: Tree, entry: int) -> None:
        if entry not in self._watched:
            if len(self._watched) == _OPEN_FILES:
                self.flush()
            self._watched[entry] = tree.open(entry)

    def forget_cached(self, fd: int) -> None:
        with self._noting_errors():
            os.fsync(fd)
        disk.drop_cache(fd)

    def flush(self, *places: Place) -> None:
        with self._noting_errors():
            for fd in self._watched.values():
                disk.start_write_back(fd, 0, 0)  # all at once, so that they can share one commit of the journal
            for fd in self._watched.values():
                os.fsync(fd)
            self.close()
            for tree, entries in places:
                for entry in entries:
                    if entry == ROOT or tree.manifest.kinds[entry] == FOLDER:
                        disk.sync_folder(tree.folder(entry))
                    else:
                        with disk.opened(tree.open(entry)) as fd:
                            os.fsync(fd)

    def close(self) -> None:
        while self._watched:
            os.close(self._watched.popitem()[1])


class FileSystemFlusher(Flusher):
    """Flushes the whole file system, through a folder that stays open and so hears of every error on it."""

    def __init__(self, folder: int) -> None:
        super().__init__()
        self._folder = folder  # borrowed
        self._small_writes = 0
        self._thread: threading.Thread | None = None

    def watch(self, tree: Tree, entry: int) -> None:
        if self.error:  # of a background flush; to go on would waste the rest of the transfer
            raise self.error

    def wrote(self, fd: int, offset: int, length: int) -> None:
        super().wrote(fd, offset, length)
        self._small_writes += length < _WRITE_BACK_SIZE
        if self._small_writes >= _WRITE_BACK_FILES and not (self._thread and self._thread.is_alive()):
            self._small_writes = 0
            # syncfs reports an error once to each open directory. This one is its own, so `flush` hears too.
            own = os.open(".", disk.FOLDER_FLAGS, dir_fd=self._folder)
            self._thread = threading.Thread(target=self._flush_behind, args=(own,), name="pncd-flush", daemon=True)
            try:
                self._thread.start()
            except RuntimeError:  # no more threads; the commit flushes all the same
                os.close(own)

    def _flush_behind(self, fd: int) -> None:
        with suppress(OSError), disk.opened(fd), self._noting_errors():
            disk.sync_file_system(fd)

    def forget_cached(self, fd: int) -> None:
        disk.drop_cache(fd)

    def flush(self, *places: Place) -> None:
        with self._noting_errors():
            disk.sync_file_system(self._folder)
            disk.sync_folder(self._folder)  # On FAT, syncfs leaves the data in the disk's own cache.

    def close(self) -> None:
        """A background flush closes its own descriptor."""


def choose_flusher(folder: int, entries: int) -> Flusher:
    """For a delivery of so many entries below `folder`, which must have been opened for that delivery alone."""
    version = tuple(map(int, re.findall(r"\d+", os.uname().release)[:2]))
    if entries > FEW_ENTRIES and version >= _SYNCFS_REPORTS_SINCE and disk.file_system_type(folder) in _SYNCFS_WORKS:
        return FileSystemFlusher(folder)
    return FileFlusher()
