"""A delivery's private copy of the tree, in which files grow until all of them are whole."""

import os
import stat
import threading
from contextlib import ExitStack, suppress

from pncd.store import disk
from pncd.store.home import vanished
from pncd.store.manifest import FILE, FOLDER, PROGRAM, ROOT, Manifest
from pncd.store.tree import Tree

# How each file will come to stand under its name. Folders stay WANTED.
WANTED = 0  # nothing of it is staged yet
STAGED = 1  # in part or whole
FINISHED = 2  # staged whole, with its mtime
KEPT = 3  # the existing file has matched so far, so none is staged
SKIPPED = 4  # something has its name, and is to be left alone

# Up to so many entries are flushed one by one. More take one syncfs, which is far quicker for many
# but also waits for whatever other programs have written to the file system.
FEW_ENTRIES = 32
_WRITE_BACK_SIZE = 128 << 10  # below this, starting the disk for each write costs more than it saves
_WRITE_BACK_FILES = 500  # small files between background flushes; about what the commit then waits for

_TREE, _REPLACED = "tree", "replaced"
_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


class _GrowingTree(Tree):
    def _open_folder(self, parent: int, entry: int) -> int:
        try:
            return super()._open_folder(parent, entry)
        except FileNotFoundError:
            os.mkdir(self.manifest.names[entry], dir_fd=parent)
            return super()._open_folder(parent, entry)


class Stage:
    def __init__(self, manifest: Manifest, state: int, name: str) -> None:
        self.manifest = manifest
        self.fates = bytearray(len(manifest))
        self._small_writes = 0
        self._flusher: threading.Thread | None = None
        with ExitStack() as stack:
            self._fd = stack.enter_context(disk.opened(os.open(name, disk.FOLDER_FLAGS, dir_fd=state)))
            disk.remove(self._fd, _REPLACED)
            earlier = disk.look_up(self._fd, _TREE)
            if not (earlier and stat.S_ISDIR(earlier.st_mode)):
                disk.remove(self._fd, _TREE)
                os.mkdir(_TREE, dir_fd=self._fd)
            root = stack.enter_context(disk.opened(os.open(_TREE, disk.FOLDER_FLAGS, dir_fd=self._fd)))
            # What the umask or a default ACL leaves of 0777. Asking for the umask would change it for all threads.
            self._permitted = os.fstat(root).st_mode & 0o777
            self.tree = _GrowingTree(manifest, root)
            stack.callback(self.tree.rest)
            self._descriptors = stack.pop_all()

    def mode(self, entry: int) -> int:
        return self._permitted & (0o777 if self.manifest.kinds[entry] == PROGRAM else 0o666)

    def has_data(self) -> bool:
        return STAGED in self.fates or FINISHED in self.fates

    def recover(self) -> dict[int, int]:
        """Adopt an earlier attempt's files, remove all that does not belong, and return the lengths of the rest."""
        manifest, lengths, pending = self.manifest, {}, [ROOT]
        while pending:
            folder = pending.pop()
            fd = self.tree.folder(folder)
            present = os.listdir(fd)
            entries = {manifest.names[entry]: entry for entry in manifest.children(folder)} if present else {}
            for name in map(os.fsencode, present):
                entry, status = entries.get(name), os.lstat(name, dir_fd=fd)
                if entry is None or not self._belongs(entry, status):
                    disk.remove(fd, name)
                elif manifest.kinds[entry] == FOLDER:
                    pending.append(entry)
                else:
                    self.fates[entry] = STAGED
                    lengths[entry] = status.st_size
        return lengths

    def _belongs(self, entry: int, status: os.stat_result) -> bool:
        if self.manifest.kinds[entry] == FOLDER:
            return stat.S_ISDIR(status.st_mode)
        return (
            stat.S_ISREG(status.st_mode)
            and status.st_nlink == 1
            and not status.st_mode & 0o7000
            and status.st_size <= self.manifest.sizes[entry]
            and self.fates[entry] != SKIPPED
        )

    def put(self, entry: int, offset: int, data: memoryview) -> None:
        manifest = self.manifest
        try:
            # A staged file is never created twice: if it has been removed, a second one would have holes.
            flags = os.O_WRONLY if self.fates[entry] in (STAGED, FINISHED) else _CREATE
            fd = self.tree.open(entry, flags, 0o666 if manifest.kinds[entry] == FILE else 0o777)
            try:
                self.fates[entry] = STAGED
                disk.write_at(fd, data, offset)
                if len(data) == manifest.sizes[entry]:
                    disk.set_mtime(fd, manifest.mtimes[entry])
                    self.fates[entry] = FINISHED
                if len(data) >= _WRITE_BACK_SIZE:
                    disk.start_write_back(fd, offset, len(data))
                else:
                    self._small_writes += 1
            finally:
                os.close(fd)
        except FileNotFoundError:
            raise vanished() from None
        except OSError as error:
            raise disk.failure(f"write {manifest.show(entry)}", error) from error

    def flush_in_background(self) -> None:
        """Send many small files on their way to the disk, so that the commit finds little left to wait for."""
        if self._small_writes < _WRITE_BACK_FILES or len(self.manifest) <= FEW_ENTRIES:
            return
        if self._flusher is None or not self._flusher.is_alive():
            self._small_writes = 0
            # syncfs reports a disk error once to each open directory. This one is its own, so `flush` hears too.
            fd = os.open(".", disk.FOLDER_FLAGS, dir_fd=self._fd)
            self._flusher = threading.Thread(target=_flush_quietly, args=(fd,), name="pncd-flush", daemon=True)
            try:
                self._flusher.start()
            except RuntimeError:  # no more threads; the commit flushes all the same
                os.close(fd)

    def finish(self) -> None:
        """Make what has no data, set the remaining mtimes, and see that nothing has gone missing."""
        manifest, fates = self.manifest, self.fates
        for entry, fate in enumerate(fates):
            if fate == STAGED:
                with disk.opened(self.tree.open(entry)) as fd:
                    disk.set_mtime(fd, manifest.mtimes[entry])
                fates[entry] = FINISHED
            elif fate == WANTED and manifest.kinds[entry] == FOLDER:
                self.tree.folder(entry)
            elif fate == WANTED:
                self.put(entry, 0, memoryview(b""))
        for folder in (ROOT, *manifest.folders()):
            fd = self.tree.folder(folder)
            if len(os.listdir(fd)) < sum(fates[entry] < KEPT for entry in manifest.children(folder)):
                raise vanished()
            if folder != ROOT:
                disk.set_mtime(fd, manifest.mtimes[folder])

    def flush(self) -> None:
        if len(self.manifest) > FEW_ENTRIES:
            disk.sync_file_system(self._fd)
            return
        for entry, fate in enumerate(self.fates):
            if self.manifest.kinds[entry] == FOLDER:
                disk.sync_folder(self.tree.folder(entry))
            elif fate == FINISHED:
                with disk.opened(self.tree.open(entry)) as fd:
                    os.fsync(fd)

    def open_replaced(self) -> int:
        """A folder for links to the files that a commit replaces, from which it can put them back."""
        with suppress(FileExistsError):
            os.mkdir(_REPLACED, dir_fd=self._fd)
        return os.open(_REPLACED, disk.FOLDER_FLAGS, dir_fd=self._fd)

    def close(self) -> None:
        self._descriptors.close()


def _flush_quietly(fd: int) -> None:
    with suppress(OSError), disk.opened(fd):
        disk.sync_file_system(fd)
