"""Where a transfer's senders get generations: from memory if they are there, and otherwise from disk."""

from collections import Counter
from typing import Protocol

from blake3 import blake3

from pncd.coding.kernel import allocate
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import WINDOW_BYTES
from pncd.protocol.context import Context
from pncd.protocol.generation import Generation
from pncd.protocol.ports import Lane
from pncd.protocol.wire.layout import Layout, finish_block

MOST_HELD = 1024  # generations in memory, however small


class Memory(Protocol):
    """A receive window, or the buffer of a stream."""

    @property
    def available(self) -> int: ...

    def get(self, index: int) -> Generation | None: ...

    def release(self, index: int) -> None:
        """A sender has finished with it."""

    def close(self) -> None: ...


class Disk(Protocol):
    """A source's content, or a sharer's copy."""

    @property
    def manifest(self) -> bytes: ...

    def read_into(self, index: int, buffer: memoryview) -> bytes: ...


def blank_block(layout: Layout, length: int) -> memoryview:
    return allocate(layout.symbols(length) * layout.symbol_size)


def whole_generation(
    transfer: bytes,
    offer: wire.Offer,
    index: int,
    block: memoryview,
    length: int,
    digest: bytes,
    signature: bytes = b"",
) -> Generation:
    """Of a block that starts with a chunk of `length` bytes and that digest."""
    finish_block(block, length, digest, transfer, index, signature)
    generation = Generation(index, offer.layout.code(offer.layout.symbols(length + len(signature)), offer.width))
    generation.block = block.toreadonly()  # which an encoder need not copy
    generation.chunk, generation.vouched = generation.block[:length], True
    return generation


class Supply:
    def __init__(self, context: Context, transfer: bytes, offer: wire.Offer, memory: Memory | None = None) -> None:
        self.error: PncdError | None = None  # of reading the disk
        self._transfer = transfer
        self._offer = offer
        self._memory = memory
        self._content: Disk | None = None
        self._on_disk = 0
        self._new_lane = context.new_lane
        self._lane: Lane | None = None
        self._wants: Counter[int] = Counter()
        self._held: dict[int, Generation] = {}  # those on disk that are wanted
        self._most = min(max(3 * WINDOW_BYTES // 2 // offer.layout.chunk_size, 6), MOST_HELD)

    def set_disk(self, content: Disk, generations: int) -> None:
        """At any time, also after `close`."""
        fresh, self._content, self._on_disk = generations & ~self._on_disk, content, generations
        self._lane = self._lane or self._new_lane()
        for index in self._wants:
            if fresh >> index & 1:
                self._fetch(index)

    @property
    def available(self) -> int:
        """The generations that `get` has, or will have soon after `want`."""
        readable = self._on_disk if len(self._wants) < self._most else self._on_disk & sum(1 << i for i in self._wants)
        return readable | (self._memory.available if self._memory else 0)

    def want(self, index: int) -> None:
        self._wants[index] += 1
        if self._wants[index] == 1 and self._on_disk >> index & 1:
            self._fetch(index)

    def _fetch(self, index: int) -> None:
        if (generation := self.get(index)) and generation.block is not None:
            self._held[index] = generation
        elif self._lane:
            self._lane.submit(lambda: self._read(index), self._arrived, self._failed)

    def get(self, index: int) -> Generation | None:
        return self._held.get(index) or (self._memory.get(index) if self._memory else None)

    def release(self, index: int) -> None:
        """Undoes one `want`."""
        self._wants[index] -= 1
        if not self._wants[index]:
            del self._wants[index]
            self._held.pop(index, None)
        if self._memory:
            self._memory.release(index)

    def _read(self, index: int) -> Generation:
        assert self._content is not None
        layout = self._offer.layout
        length = layout.length(index)
        block = blank_block(layout, length)
        chunk = block[:length]
        if index >= layout.first_content:
            digest = self._content.read_into(index - layout.first_content, chunk)
        else:
            chunk[:] = memoryview(self._content.manifest)[index * layout.chunk_size :][:length]
            digest = blake3(chunk).digest()
        return whole_generation(self._transfer, self._offer, index, block, length, digest)

    def _arrived(self, generation: Generation) -> None:
        if generation.index in self._wants:
            self._held.setdefault(generation.index, generation)

    def _failed(self, error: PncdError) -> None:
        self.error = error

    def close(self) -> None:
        if self._lane:
            self._lane.close()
        self._lane = None
        self._held.clear()
        if self._memory:
            self._memory.close()
