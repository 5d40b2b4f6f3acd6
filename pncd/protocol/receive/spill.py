"""Partial generations that have lost their place in a sharer's window. They wait on disk for neighbours' help."""

from collections.abc import Callable
from typing import NamedTuple

from pncd.coding import Packets
from pncd.errors import PncdError
from pncd.protocol.ports import Lane, Spill


class Entry(NamedTuple):
    symbols: int  # in the generation
    packet_size: int
    trusted: int


class Spilled:
    def __init__(self, spill: Spill, lane: Lane) -> None:
        self.held = 0  # generations
        self._spill = spill
        self._lane = lane
        self._entries: dict[int, Entry] = {}
        self._loading: set[int] = set()

    def put(self, index: int, symbols: int, rows: Packets, trusted: int) -> None:
        self.held |= 1 << index
        self._entries[index] = Entry(symbols, rows.size, trusted)
        self._lane.submit(lambda: self._spill.put(index, b"".join(rows)), _ignore, _ignore)

    def load(self, index: int, done: Callable[[Entry, Packets], bool]) -> None:
        """`done` says whether the rows found a place. What the disk has lost is simply no longer held."""

        def arrived(data: bytes | None) -> None:
            self._loading.remove(index)
            entry = self._entries[index]
            if not data or done(entry, Packets(data, entry.packet_size, len(data) // entry.packet_size)):
                self.held &= ~(1 << index)
                del self._entries[index]
                self._lane.submit(lambda: self._spill.drop(index), _ignore, _ignore)

        if index not in self._loading:
            self._loading.add(index)
            self._lane.submit(lambda: self._spill.get(index), arrived, lambda _: arrived(None))

    def close(self) -> None:
        self.held = 0
        self._lane.close(self._spill.close)


def _ignore(result: bool | PncdError | None) -> None:
    """`load` finds out what became of it."""
