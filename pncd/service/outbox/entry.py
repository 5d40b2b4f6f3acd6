"""One file or directory at the top of the outbox, as it is on disk. Everything here may block."""

import contextlib
import fcntl
import hashlib
import os
import signal
import stat
from collections.abc import Callable

from msgspec import Struct

from pncd.store.catalog import Catalog, why_left_out

# What browsers, editors and copying tools call a file until it is complete.
_UNFINISHED = (".part", ".partial", ".filepart", ".crdownload", ".tmp", "~")


class Entry(Struct, frozen=True):
    path: str
    fingerprint: str  # changes whenever anything in the entry does, and on FAT also when nothing has
    outline: str  # of the names, sizes and modification times of the files that are sent
    changed: int  # the latest change, in nanoseconds of the wall clock; only to order the queue by
    files: dict[str, str]  # the files that are sent, each with its `_identity`
    directories: list[str]  # those that are sent, parents first
    hollow: bool  # it holds only what is never sent, such as links, and so is all that `delete` would leave

    @property
    def coarse(self) -> bool:
        """Its file system keeps whole seconds, so a quick second change may leave the fingerprint as it was."""
        return self.changed % 1_000_000_000 == 0


def is_candidate(name: str) -> bool:
    return not name.startswith(".") and not name.lower().endswith(_UNFINISHED)


def examine(path: str, on_directory: Callable[[str], None] = lambda _path: None) -> Entry | None:
    """None if the entry is gone, or is a link or a special file. No link is followed.

    `on_directory` hears of each directory before it is listed, so that a watch set there misses nothing.
    """
    digest, outline = hashlib.sha256(), hashlib.sha256()
    files, directories, changed, hollow = {}, [], 0, True
    pending = [(path, True)]  # with whether the directory above is sent
    while pending:
        current, sent = pending.pop()
        try:
            found = os.lstat(current)
        except OSError:
            continue
        sent = sent and not why_left_out(os.fsencode(os.path.basename(current)), found)
        if stat.S_ISDIR(found.st_mode):
            on_directory(current)
            names = []
            with contextlib.suppress(OSError):  # sending it will name the cause
                names = sorted(os.listdir(current))
            pending += [(os.path.join(current, name), sent) for name in names]
            if sent:
                directories.append(current)
                hollow &= bool(names)
        elif sent:
            files[current] = _identity(found)
            outline.update(os.fsencode(f"{current[len(path) :]}\0{found.st_size}:{found.st_mtime_ns}\0"))
        changed = max(changed, found.st_ctime_ns)
        digest.update(os.fsencode(f"{current[len(path) :]}\0{_identity(found)}:{found.st_ctime_ns}\0"))
    if not (files or directories):
        return None
    return Entry(
        path, digest.hexdigest()[:32], outline.hexdigest()[:16], changed, files, directories, hollow and not files
    )


def read_content(entry: Entry, cancelled: Callable[[], bool]) -> str:
    """The entry's outline, and then a hash of all that a transfer of it would carry. Reads every file."""
    return entry.outline + hashlib.sha256(Catalog([entry.path], cancelled=cancelled).manifest).hexdigest()[:32]


def is_open_for_writing(path: str) -> bool | None:
    """None if the kernel will not say: it tells only a file's owner, and not on every file system."""
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOFOLLOW)
    except OSError:
        return None
    try:
        # A writer that comes during the lease raises a signal here, and SIGIO, the default, would end us.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS and SMB give this answer too whenever the server has not delegated the file.
        return True if _has_local_leases(os.fstat(descriptor).st_dev) else None
    except OSError:
        return None
    finally:
        os.close(descriptor)
    return False


def delete(entry: Entry) -> None:
    """Removes what was sent and nothing else: a link, or a file that has come or changed since, stays."""
    for path, identity in entry.files.items():
        with contextlib.suppress(FileNotFoundError):
            if _identity(os.lstat(path)) == identity:
                os.unlink(path)
    for path in reversed(entry.directories):
        if not os.listdir(path):
            os.rmdir(path)


def _identity(found: os.stat_result) -> str:
    """Leaves out the change time, which removing another hard link to the file would move."""
    return f"{found.st_ino}:{found.st_size}:{found.st_mtime_ns}"


def _has_local_leases(device: int) -> bool:
    wanted = f"{os.major(device)}:{os.minor(device)}"
    with contextlib.suppress(OSError), open("/proc/self/mountinfo", errors="replace") as mounts:
        for line in mounts:
            if line.split()[2] == wanted:
                return not line.partition(" - ")[2].startswith(("nfs", "cifs", "smb"))
    return True
