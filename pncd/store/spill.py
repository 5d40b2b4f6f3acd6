"""Room on the disk for partial generations that do not fit in memory.

They lie in a file without a name, so that no crash leaves anything behind, and there is no format to keep.
"""

import os
import threading
from contextlib import suppress
from typing import NamedTuple

from blake3 import blake3

from pncd.store import disk

MAX_BYTES = 4 << 30  # over all of a sink's spills, which also never take more than half of the free space
MAX_PARTS = 1 << 16  # in one spill

_NAME = "spill"


class SpillRoom:
    """What one sink's spills take up together. Any thread may call it."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self._taken = 0

    def take(self, size: int, free: int) -> bool:
        with self.lock:
            fits = self._taken + size <= min(MAX_BYTES, free - size)
            self._taken += size * fits
            return fits

    def give_back(self, size: int) -> None:
        with self.lock:
            self._taken -= size


class _Part(NamedTuple):
    offset: int
    length: int
    digest: bytes


class Spill:
    """Never fails: what does not fit or cannot be read is lost, as a packet is. Without a directory nothing fits."""

    def __init__(self, directory: str | None, room: SpillRoom) -> None:
        self._directory, self._room = directory, room
        self._fd: int | None = None
        self._end = 0
        self._parts: dict[int, _Part] = {}
        self._free: dict[int, list[int]] = {}  # the offsets of unused slots, by their size

    def put(self, index: int, data: disk.Bytes) -> bool:
        self.drop(index)
        view = memoryview(data).cast("B")
        if self._directory is None or len(self._parts) == MAX_PARTS:
            return False
        with suppress(OSError):
            if self._fd is None:
                self._fd = self._create(self._directory)
            offset = self._find_slot(self._fd, _slot_size(len(view)))
            if offset is not None:
                self._parts[index] = _Part(offset, len(view), blake3(view).digest())
                disk.write_at(self._fd, view, offset)
                return True
        self.drop(index)
        return False

    def get(self, index: int) -> bytes | None:
        part = self._parts.get(index)
        if part and self._fd is not None:
            with suppress(OSError):
                data = os.pread(self._fd, part.length, part.offset)
                if blake3(data).digest() == part.digest:
                    return data
        return None

    def drop(self, index: int) -> None:
        if part := self._parts.pop(index, None):
            self._free.setdefault(_slot_size(part.length), []).append(part.offset)

    def close(self) -> None:
        fd, self._fd, self._directory = self._fd, None, None
        self._room.give_back(self._end)
        self._end, self._parts, self._free = 0, {}, {}
        if fd is not None:
            with suppress(OSError):
                os.close(fd)

    def _create(self, directory: str) -> int:
        with self._room.lock, disk.opened(os.open(directory, disk.FOLDER_FLAGS)) as folder:
            disk.remove(folder, _NAME)
            fd = os.open(_NAME, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=folder)
            with suppress(OSError):
                os.unlink(_NAME, dir_fd=folder)
            return fd

    def _find_slot(self, fd: int, size: int) -> int | None:
        if free := self._free.get(size):
            return free.pop()
        status = os.fstatvfs(fd)
        if not self._room.take(size, status.f_bavail * status.f_frsize if status.f_blocks else 2 * MAX_BYTES):
            return None
        self._end += size
        return self._end - size


def _slot_size(length: int) -> int:
    """Four sizes to each doubling: few enough that slots are used again, and at most a quarter is added."""
    step = 1 << max(length.bit_length() - 3, 9)
    return max(-(-length // step), 1) * step
