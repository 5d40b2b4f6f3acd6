"""A delivery's private copy of the tree, in which files grow until all of them are whole."""

import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from pncd.store import disk
from pncd.store.flush import choose_flusher
from pncd.store.home import vanished
from pncd.store.manifest import FILE, FOLDER, PROGRAM, ROOT, Manifest
from pncd.store.tree import Tree

# How each file will come to stand under its name. Folders stay WANTED.
WANTED = 0  # nothing of it is staged yet
STAGED = 1  # in part or whole
FINISHED = 2  # staged whole, with its mtime
KEPT = 3  # the existing file has matched so far, so none is staged
SKIPPED = 4  # something has its name, and is to be left alone

_TREE, _REPLACED, _SCRATCH = "tree", "replaced", "scratch"
_CREATE = os.O_WRONLY | os.O_CREAT | os.O_EXCL


def tree_path(state: str, name: str) -> str:
    """Where the stage of that name keeps its files."""
    return os.path.join(state, name, _TREE)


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
        self._recovered: set[int] = set()  # files of an earlier attempt
        self._sparse: set[int] = set()  # files with zeros that were not written
        with ExitStack() as stack:
            self._fd = stack.enter_context(disk.opened(os.open(name, disk.FOLDER_FLAGS, dir_fd=state)))
            self.flusher = choose_flusher(self._fd, len(manifest))
            stack.callback(self.flusher.close)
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
                    self._recovered.add(entry)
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
        with self._changing(entry) as fd:
            disk.write_at(fd, data, offset)
            if len(data) == self.manifest.sizes[entry]:
                self._finish_file(entry, fd)
            self.flusher.wrote(fd, offset, len(data))

    def put_zeros(self, entry: int, offset: int, length: int) -> None:
        """Leave a hole. What was never written is one already, once the file has its length."""
        self._sparse.add(entry)
        if entry in self._recovered:
            with self._changing(entry) as fd:
                disk.erase(fd, offset, length)

    @contextmanager
    def _changing(self, entry: int) -> Iterator[int]:
        try:
            # A staged file is never created twice: if it has been removed, a second one would lack its data.
            flags = os.O_WRONLY if self.fates[entry] in (STAGED, FINISHED) else _CREATE
            fd = self.tree.open(entry, flags, 0o666 if self.manifest.kinds[entry] == FILE else 0o777)
            try:
                self.fates[entry] = STAGED
                self.flusher.watch(self.tree, entry)
                yield fd
            finally:
                os.close(fd)
        except FileNotFoundError:
            raise vanished() from None
        except OSError as error:
            raise disk.failure(f"write {self.manifest.show(entry)}", error) from error

    def _finish_file(self, entry: int, fd: int) -> None:
        if entry in self._sparse:
            os.ftruncate(fd, self.manifest.sizes[entry])
        disk.set_mtime(fd, self.manifest.mtimes[entry])
        self.fates[entry] = FINISHED

    def finish(self) -> None:
        """Make what has no data, set the remaining mtimes, see that nothing has gone missing, and flush."""
        manifest, fates = self.manifest, self.fates
        for entry, fate in enumerate(fates):
            if manifest.kinds[entry] == FOLDER:
                self.tree.folder(entry)
            elif fate in (WANTED, STAGED):
                with self._changing(entry) as fd:
                    self._finish_file(entry, fd)
        for folder in (ROOT, *manifest.folders()):
            fd = self.tree.folder(folder)
            if len(os.listdir(fd)) < sum(fates[entry] < KEPT for entry in manifest.children(folder)):
                raise vanished()
            if folder != ROOT:
                disk.set_mtime(fd, manifest.mtimes[folder])
        self.flusher.flush((self.tree, manifest.folders()))

    @contextmanager
    def scratch(self) -> Iterator[int]:
        """An empty folder beside the tree."""
        disk.remove(self._fd, _SCRATCH)
        os.mkdir(_SCRATCH, dir_fd=self._fd)
        with disk.opened(os.open(_SCRATCH, disk.FOLDER_FLAGS, dir_fd=self._fd)) as fd:
            yield fd
        os.rmdir(_SCRATCH, dir_fd=self._fd)

    def open_replaced(self) -> int:
        """A folder for links to the files that a commit replaces, from which it can put them back."""
        with suppress(FileExistsError):
            os.mkdir(_REPLACED, dir_fd=self._fd)
        return os.open(_REPLACED, disk.FOLDER_FLAGS, dir_fd=self._fd)

    def close(self) -> None:
        self._descriptors.close()
