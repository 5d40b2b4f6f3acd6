"""A receiver is one machine's one destination. This is its name to a source, and its memory of what it confirmed.

The name is worked out from the machine and the destination, so it needs no stored state, and a copy of that state
does not carry it along. The record keeps the name as it was when an adapter is added, or the host or the folder is
renamed.
"""

import os
import socket
import threading
from collections.abc import Callable, Sequence
from functools import cached_property

import msgspec
from blake3 import blake3
from msgspec import Struct

from pncd.store.machine import Machine, this_machine

ID_SIZE = 8
REMEMBERED_SENDS = 256  # far more than are on the air at once, in a record of 3 kB
REMEMBERED_MACHINES = 8  # that have used one copy of the state, as when a disk goes back and forth


class _Record(Struct, array_like=True):
    id: bytes
    machine: Machine
    places: list[bytes]
    confirmed: list[tuple[bytes, int]]  # a send's id, and the files that were skipped; oldest first


class Receiver:
    """Any of `places` marks the destination on its machine, and the first goes into its name.

    `load` and `save` reach the stored record, and never fail.
    """

    def __init__(self, places: Sequence[bytes], load: Callable[[], bytes], save: Callable[[bytes], None]) -> None:
        self._places, self._load, self._save = list(places), load, save
        self._stored = _decode(load())
        self._lock = threading.Lock()

    @cached_property
    def _record(self) -> _Record:
        """Not before the first transfer: a sink that starts at boot may come before its network driver."""
        machine = this_machine()
        for old in reversed(self._stored):
            if len(old.id) == ID_SIZE and old.machine.is_same(machine) and set(old.places) & set(self._places):
                return _Record(old.id, machine, self._places, old.confirmed)
        host = os.fsencode(socket.gethostname())  # Containers on different hosts may differ in nothing else.
        name = blake3(msgspec.msgpack.encode((host, self._places[0], machine.name()))).digest(ID_SIZE)
        return _Record(name, machine, self._places, [])

    @property
    def id(self) -> bytes:
        return self._record.id

    def confirmed(self, sends: Sequence[bytes]) -> int | None:
        """If it has confirmed all of these sends, the number of files that it skipped. Touches no disk."""
        confirmed = dict(self._record.confirmed)
        return max(confirmed[send] for send in sends) if all(send in confirmed for send in sends) else None

    def confirm(self, sends: Sequence[bytes], skipped: int) -> None:
        """Never fails: the worst of forgetting is to take a transfer a second time."""
        with self._lock:
            record = self._record
            rows = dict(record.confirmed) | dict.fromkeys(sends, skipped)
            record.confirmed = list(rows.items())[-REMEMBERED_SENDS:]
            others = [other for other in _decode(self._load()) if other.id != record.id]
            self._save(msgspec.msgpack.encode([*others, record][-REMEMBERED_MACHINES:]))


def _decode(stored: bytes) -> list[_Record]:
    try:
        return msgspec.msgpack.decode(stored, type=list[_Record])
    except msgspec.DecodeError:
        return []
