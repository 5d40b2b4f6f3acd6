"""A sink's output directory, and the locked state directory in it with its small records."""

import fcntl
import os
import stat
from contextlib import ExitStack, suppress

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import MAX_MANIFEST, STATE_NAME

_HEADER = b"PNCS\x01"  # magic and version
_CHECK_SIZE = 16
_LOCK_NAME = "lock"
_MAX_RECORD = MAX_MANIFEST + 1024  # keeps a damaged record from filling memory


class Home:
    def __init__(self, path: str) -> None:
        self.path = path
        with ExitStack() as stack:
            _make_directories(path)
            self.root = stack.enter_context(disk.opened(os.open(path, os.O_RDONLY | os.O_DIRECTORY)))
            with suppress(FileExistsError):
                os.mkdir(STATE_NAME, 0o700, dir_fd=self.root)
            try:
                self.state = stack.enter_context(disk.opened(os.open(STATE_NAME, disk.FOLDER_FLAGS, dir_fd=self.root)))
            except NotADirectoryError:
                raise PncdError(f"{disk.shown(path)}/.pncd is not a directory: move it out of the way") from None
            except PermissionError:
                raise PncdError(
                    f"{disk.shown(path)}/.pncd belongs to another user: run as that user, or change its owner"
                ) from None
            try:
                # Earlier releases lock the directory alone. NFS shows other hosts only the lock on a file.
                fcntl.flock(self.state, fcntl.LOCK_EX | fcntl.LOCK_NB)
                _lock_file(self.state, stack)
            except BlockingIOError:
                raise PncdError(
                    f"another pncd is receiving into {disk.shown(path)}: stop it, or choose another directory"
                ) from None
            mode = stat.S_IMODE(os.fstat(self.state).st_mode)
            if mode & 0o077:
                with suppress(OSError):  # FAT has no permissions
                    os.fchmod(self.state, mode & ~0o077)
            self._descriptors = stack.pop_all()

    def is_intact(self) -> bool:
        """Whether the path still leads to the directories that are open."""
        try:
            return os.path.samestat(os.stat(self.path), os.fstat(self.root)) and os.path.samestat(
                os.lstat(STATE_NAME, dir_fd=self.root), os.fstat(self.state)
            )
        except OSError:
            return False

    def places(self) -> list[bytes]:
        """What tells this directory from a copy of it: its path, and for when it has been renamed, its inode."""
        status = os.fstat(self.state)
        return [os.fsencode(os.path.realpath(self.path)), b"%d:%d" % (status.st_dev, status.st_ino)]

    def close(self) -> None:
        self._descriptors.close()


def vanished() -> PncdError:
    return PncdError("the output directory, or the partial data in it, vanished during the transfer: send it again")


def read_record(folder: int, name: str) -> bytes:
    """A record's payload; empty if it is missing, damaged or of an unknown version."""
    try:
        with disk.opened(os.open(name, disk.READ_FLAGS | os.O_NOFOLLOW, dir_fd=folder)) as fd:
            data = os.read(fd, min(os.fstat(fd).st_size, _MAX_RECORD))
    except OSError:
        return b""
    body, check = data[:-_CHECK_SIZE], data[-_CHECK_SIZE:]
    return body[len(_HEADER) :] if body.startswith(_HEADER) and blake3(body).digest(_CHECK_SIZE) == check else b""


def write_record(folder: int, name: str, payload: bytes, *, durable: bool = True) -> None:
    body, draft = _HEADER + payload, name + ".new"
    durable = durable or disk.is_fat(folder)  # where half a change would damage more than the record
    disk.remove(folder, draft)
    with disk.opened(disk.create(folder, draft)) as fd:
        disk.write_at(fd, memoryview(body + blake3(body).digest(_CHECK_SIZE)), 0)
        if durable:
            os.fsync(fd)
    try:
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    except IsADirectoryError:  # damage, like any other
        disk.remove(folder, name)
        os.rename(draft, name, src_dir_fd=folder, dst_dir_fd=folder)
    if durable:
        with disk.opened(os.open(name, disk.READ_FLAGS | os.O_NOFOLLOW, dir_fd=folder)) as fd:
            os.fsync(fd)  # again, since FAT keeps a file's length and place with its name
        disk.sync_folder(folder)


def _lock_file(state: int, stack: ExitStack) -> None:
    """Raises BlockingIOError if another has the lock. A full disk, or a server without locks, must not stop a sink."""
    try:
        found = disk.look_up(state, _LOCK_NAME)
        if found and not stat.S_ISREG(found.st_mode):
            disk.remove(state, _LOCK_NAME)
        # Only NFS needs it open for writing, which on a local disk would stand in the way of remounting it read-only.
        access = os.O_RDONLY if disk.file_system_type(state) != disk.NFS else os.O_RDWR
        fd = os.open(_LOCK_NAME, access | os.O_CREAT | os.O_NOFOLLOW, 0o600, dir_fd=state)
        fcntl.flock(stack.enter_context(disk.opened(fd)), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        pass


def _make_directories(path: str) -> None:
    """As os.makedirs, but durably: a confirmed file is lost if its directory is."""
    if os.path.lexists(path):
        return
    parent = os.path.dirname(path.rstrip("/"))
    _make_directories(parent)
    with suppress(FileExistsError):
        os.mkdir(path)
    for folder in (path, parent):
        with suppress(PermissionError), disk.opened(os.open(folder, os.O_RDONLY | os.O_DIRECTORY)) as fd:
            disk.sync_folder(fd)
