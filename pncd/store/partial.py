"""The directories of partial data in a sink's state: which one a delivery gets, and when one is cleared."""

import os
import stat
import struct
import time
from contextlib import suppress
from itertools import count

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.home import Home, read_record, write_record
from pncd.store.manifest import Manifest

DAY = 86_400
KEEP_SECONDS = 7 * DAY  # outlasts a long weekend with the sender switched off
MAX_IDLE = 64

_FILES, _STREAM = "part-", "stream-"
_AGE_NAME = "age"
_AGE = struct.Struct("<qq")  # seconds spent idle, and the wall clock's seconds when they were counted
_NEWBORN = ".pncd-new"


class Partials:
    """Not thread-safe: the inbox's lock guards it."""

    def __init__(self, home: Home) -> None:
        self._home = home
        self._open: set[str] = set()
        self._counted: dict[str, int] = {}  # the boot clock's seconds when this process last wrote an age

    def claim(self, manifest: Manifest | None) -> str:
        """The name of a directory for a manifest's data or a stream's, with an earlier attempt in it if any.

        Mtimes and digests are no part of the name, so content that was edited in place still resumes.
        """
        prefix = _STREAM if manifest is None else f"{_FILES}{blake3(manifest.layout()).hexdigest(16)}-"
        earlier = [] if manifest is None else [name for name in self._idle() if name.startswith(prefix)]
        if len(earlier) > 1:
            earlier.sort(key=lambda name: disk.usage(self._home.state, name), reverse=True)
        name = earlier[0] if earlier else next(f"{prefix}{n}" for n in count() if f"{prefix}{n}" not in self._open)
        if earlier and stat.S_ISDIR(os.lstat(name, dir_fd=self._home.state).st_mode):
            with disk.opened(os.open(name, disk.FOLDER_FLAGS, dir_fd=self._home.state)) as fd:
                disk.remove(fd, _AGE_NAME)
        else:
            disk.remove(self._home.state, name)
            self._make(name)
        self._open.add(name)
        self._counted.pop(name, None)
        return name

    def release(self, name: str, *, keep: bool) -> None:
        self._open.discard(name)
        with suppress(OSError):  # a later sweep tries again
            if not keep:
                self._clear(name)
                # FAT has no journal. If a power cut brought back half of this, the next look at it would be an error
                # for which the kernel makes the whole disk read-only.
                disk.sync_folder(self._home.state)
                return
            self._age(name)
            if len(self._idle()) > MAX_IDLE:
                self.sweep()

    def sweep(self) -> None:
        for rank, (age, name) in enumerate(self._by_age()):
            if age >= KEEP_SECONDS or rank >= MAX_IDLE:
                with suppress(OSError):
                    self._clear(name)

    def make_room(self, space: int, inodes: int) -> None:
        """Clear idle data, oldest first, if that lets so much more fit. Refuse if it would not."""
        status = os.fstatvfs(self._home.root)
        # A total of 0 means that the file system sets no limit or does not tell.
        free_space = status.f_bavail * status.f_frsize if status.f_blocks else space
        free_inodes = status.f_favail if status.f_files else inodes
        doomed: list[str] = []
        idle = self._by_age() if free_space < space or free_inodes < inodes else []
        while idle and (free_space < space or free_inodes < inodes):
            _, name = idle.pop()
            with suppress(OSError):
                more_space, more_inodes = disk.usage(self._home.state, name)
                free_space += more_space
                free_inodes += more_inodes
                doomed.append(name)
        if free_space < space:
            raise PncdError(
                f"the disk is too full: the transfer needs {space:,} bytes of space, and {free_space:,} are free"
            )
        if free_inodes < inodes:
            raise PncdError(f"the disk is too full: the transfer needs {inodes:,} inodes, and {free_inodes:,} are free")
        for name in doomed:
            self._clear(name)

    def _make(self, name: str) -> None:
        home = self._home
        root, state = os.fstat(home.root), os.fstat(home.state)
        if root.st_mode & stat.S_ISGID and (state.st_gid != root.st_gid or not state.st_mode & stat.S_ISGID):
            # The output directory got its group after the state was made. A directory born there inherits the
            # group, with no need for chown or a setgid chmod, both of which a service's sandbox forbids.
            with suppress(FileNotFoundError):
                os.rmdir(_NEWBORN, dir_fd=home.root)
            os.mkdir(_NEWBORN, 0o700, dir_fd=home.root)
            os.rename(_NEWBORN, name, src_dir_fd=home.root, dst_dir_fd=home.state)
        else:
            os.mkdir(name, 0o700, dir_fd=home.state)

    def _idle(self) -> list[str]:
        names = os.listdir(self._home.state)
        return [name for name in names if name.startswith((_FILES, _STREAM)) and name not in self._open]

    def _by_age(self) -> list[tuple[int, str]]:
        return sorted((KEEP_SECONDS if name.startswith(_STREAM) else self._age(name), name) for name in self._idle())

    def _age(self, name: str) -> int:
        """Bring a directory's idle time up to date, and return it."""
        wall, boot = int(time.time()), int(time.clock_gettime(time.CLOCK_BOOTTIME))
        try:
            fd = os.open(name, disk.FOLDER_FLAGS, dir_fd=self._home.state)
        except NotADirectoryError:
            return KEEP_SECONDS
        except OSError:
            return 0
        with disk.opened(fd):
            record = read_record(fd, _AGE_NAME)
            age, then = _AGE.unpack(record) if len(record) == _AGE.size else (0, wall)
            # Across a restart only the wall clock can tell. It may have jumped, so it is believed for a day at most.
            passed = boot - self._counted[name] if name in self._counted else max(0, min(wall - then, DAY))
            total: int = min(age + passed, KEEP_SECONDS)
            with suppress(OSError):
                write_record(fd, _AGE_NAME, _AGE.pack(total, wall), durable=False)
                self._counted[name] = boot
        return total

    def _clear(self, name: str) -> None:
        self._counted.pop(name, None)
        disk.remove(self._home.state, name)
