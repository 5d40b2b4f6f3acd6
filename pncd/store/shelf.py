"""The landed transfers that a sink may still serve: each one's manifest, the protocol's record, and the time left.

Time is counted on the boot clock, which nobody sets and which runs during sleep. Only from one boot to the next is
the wall clock asked, and then it can shorten the time but never lengthen it.
"""

import os
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec
from blake3 import blake3
from msgspec import Struct
from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.home import read_record, write_record
from pncd.store.machine import boot_id

MAX_SHARES = 256
MAX_MANIFEST_BYTES = 128 << 20  # of all shares together
MAX_RECORD = 4096  # bytes

_INDEX, _PREFIX = "shares", "share-"


class Share(NamedTuple):
    key: bytes
    record: bytes
    seconds_left: float


class _Entry(Struct, frozen=True, array_like=True):
    key: bytes
    manifest_size: int
    size: int
    chunk_size: int
    record: bytes
    deadline: float  # on the boot clock


class _Index(Struct, array_like=True):
    boot: bytes
    uptime: float  # the boot clock when this was written
    wall: float
    entries: list[_Entry]  # oldest first


class Shelf:
    """The inbox's lock guards changes. They replace the whole table, so that any thread may list it without it."""

    def __init__(self, state: int) -> None:
        self._entries = {entry.key: entry for entry in _load(state)}
        self._admitted: dict[bytes, None] = {}  # have landed, and have not been shared since; oldest first
        self.sweep(state)

    def admit(self, key: bytes) -> None:
        """A transfer has landed, so its time may start."""
        self._admitted = dict.fromkeys([*self._admitted, key][-MAX_SHARES:])

    def add(
        self, state: int, key: bytes, manifest: bytes, size: int, chunk_size: int, record: bytes, seconds: float
    ) -> None:
        if blake3(manifest).digest() != key or len(record) > MAX_RECORD:
            raise PncdError("cannot share a transfer under another's key, or with so long a record")
        deadline = _uptime() + seconds
        if key in self._admitted:
            write_record(state, _name(key), manifest, durable=False)  # Its key shows whether it survived.
            del self._admitted[key]
        elif key in self._entries:
            deadline = min(deadline, self._entries[key].deadline)
        else:
            return
        others = [entry for entry in self._entries.values() if entry.key != key]
        self._keep(state, [*others, _Entry(key, len(manifest), size, chunk_size, record, deadline)])

    def shares(self) -> list[Share]:
        now = _uptime()
        return [Share(e.key, e.record, e.deadline - now) for e in self._entries.values() if e.deadline > now]

    def read(self, state: int, key: bytes) -> tuple[bytes, int, int]:
        """A share's manifest, size and chunk size."""
        entry = self._entries.get(key)
        if entry is None or entry.deadline <= _uptime():
            raise PncdError("the transfer is no longer shared")
        manifest = read_record(state, _name(key))
        if blake3(manifest).digest() != key:
            self.remove(state, [key])
            raise PncdError("the transfer cannot be shared: its list of files is missing or damaged")
        return manifest, entry.size, entry.chunk_size

    def remove(self, state: int, keys: list[bytes]) -> None:
        for key in keys:
            self._admitted.pop(key, None)
        if any(key in self._entries for key in keys):
            self._keep(state, [entry for entry in self._entries.values() if entry.key not in keys])

    def sweep(self, state: int) -> None:
        """Clear what has expired, and note the time that has passed, which a later boot could not tell."""
        self._keep(state, self._entries.values())

    def _keep(self, state: int, entries: Iterable[_Entry]) -> None:
        """Never fails: what cannot be stored is still shared until the sink stops."""
        now = _uptime()
        kept = [entry for entry in entries if entry.deadline > now][-MAX_SHARES:]
        while sum(entry.manifest_size for entry in kept) > MAX_MANIFEST_BYTES:
            del kept[0]
        self._entries = {entry.key: entry for entry in kept}
        # Manifests first, since that works on a full disk, and an entry without one is never served.
        with suppress(OSError):
            wanted = {_name(key) for key in self._entries}
            for name in os.listdir(state):
                if name.startswith(_PREFIX) and name not in wanted:
                    disk.remove(state, name)
            if kept:
                write_record(state, _INDEX, msgspec.msgpack.encode(_Index(boot_id(), now, time.time(), kept)))
            else:
                disk.remove(state, _INDEX)


def _load(state: int) -> list[_Entry]:
    try:
        index = msgspec.msgpack.decode(read_record(state, _INDEX), type=_Index)
    except msgspec.DecodeError:
        return []
    now = _uptime()
    if index.boot == boot_id() != b"" and index.uptime <= now:
        return index.entries
    shift = now - index.uptime - max(time.time() - index.wall, 0)
    return [replace(entry, deadline=entry.deadline + shift) for entry in index.entries]


def _uptime() -> float:
    return time.clock_gettime(time.CLOCK_BOOTTIME)


def _name(key: bytes) -> str:
    return _PREFIX + key[:16].hex()
