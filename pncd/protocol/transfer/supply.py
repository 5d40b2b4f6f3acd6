"""A source's generations: read from files when they are wanted, or from a stream as it comes."""

from collections import Counter
from collections.abc import Callable

from blake3 import blake3

from pncd.coding.kernel import allocate
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import WINDOW_BYTES
from pncd.protocol.context import Context
from pncd.protocol.generation import Generation
from pncd.protocol.ports import Content, Reader
from pncd.protocol.send.announcer import Bulletin
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import finish_block
from pncd.protocol.wire.limits import MAX_GENERATIONS

MOST_HELD = 1024  # generations in memory, however small


class _Reading:
    def __init__(self, context: Context, bulletin: Bulletin, failed: Callable[[PncdError], None]) -> None:
        self._bulletin = bulletin
        self._layout = bulletin.offer.layout
        self._failed = failed
        self._lane = context.new_lane()
        self._generations: dict[int, Generation] = {}

    def get(self, index: int) -> Generation | None:
        return self._generations.get(index)

    def _blank(self, length: int) -> memoryview:
        return allocate(self._layout.symbols(length) * self._layout.symbol_size)

    def _finish(self, index: int, block: memoryview, length: int, digest: bytes) -> Generation:
        finish_block(block, length, digest, self._bulletin.transfer, index)
        generation = Generation(index, self._layout.code(self._layout.symbols(length), self._bulletin.offer.width))
        generation.block = block.toreadonly()  # which an encoder need not copy
        generation.chunk = generation.block[:length]
        return generation

    def close(self) -> None:
        self._lane.close()
        self._generations.clear()
        self._failed = lambda error: None  # It holds our owner, whose memory should go at once.


class Files(_Reading):
    def __init__(
        self, context: Context, bulletin: Bulletin, content: Content, failed: Callable[[PncdError], None]
    ) -> None:
        super().__init__(context, bulletin, failed)
        self._content = content
        self._wants: Counter[int] = Counter()
        self._all = bitmap.below(self._layout.generations)
        self._most = min(max(3 * WINDOW_BYTES // 2 // self._layout.chunk_size, 6), MOST_HELD)
        for index in {0, self._layout.first_content}:  # These are read while the receivers join, and kept.
            if index < self._layout.generations:
                self.want(index)

    @property
    def available(self) -> int:
        return self._all if len(self._wants) < self._most else sum(1 << index for index in self._wants)

    def want(self, index: int) -> None:
        self._wants[index] += 1
        if self._wants[index] == 1:
            self._lane.submit(lambda: self._read(index), self._arrived, self._failed)

    def release(self, index: int) -> None:
        self._wants[index] -= 1
        if not self._wants[index]:
            del self._wants[index]
            self._generations.pop(index, None)

    def _read(self, index: int) -> Generation:
        layout, length = self._layout, self._layout.length(index)
        block = self._blank(length)
        chunk = block[:length]
        if index >= layout.first_content:
            return self._finish(index, block, length, self._content.read_into(index - layout.first_content, chunk))
        chunk[:] = memoryview(self._content.manifest)[index * layout.chunk_size :][:length]
        return self._finish(index, block, length, blake3(chunk).digest())

    def _arrived(self, generation: Generation) -> None:
        if generation.index in self._wants:
            self._generations.setdefault(generation.index, generation)


class Stream(_Reading):
    """A stream cannot be read twice, so a generation stays until the sinks themselves have it."""

    def __init__(
        self,
        context: Context,
        bulletin: Bulletin,
        reader: Reader,
        failed: Callable[[PncdError], None],
        grown: Callable[[], None],
    ) -> None:
        super().__init__(context, bulletin, failed)
        self._reader = reader
        self._grown = grown
        self._extent: wire.Extent = bulletin.extent
        self._dropped = 0  # bytes before the floor
        self._reading = False
        self._read_on()

    @property
    def available(self) -> int:
        return bitmap.below(self._extent.count) & ~bitmap.below(self._extent.floor)

    def want(self, index: int) -> None:
        """Nothing to do: it is in memory, or gone for good."""

    def release(self, index: int) -> None:
        """Nothing to do: `drop` frees it."""

    def drop(self, size: int, unless: int = 0) -> None:
        """Frees the generations within the first `size` bytes, up to the first one in `unless`."""
        extent = self._extent
        while (oldest := self.get(extent.floor)) and self._dropped + len(oldest.chunk) <= size:
            if unless >> extent.floor & 1:
                break
            self._dropped += len(oldest.chunk)
            del self._generations[extent.floor]
            extent.floor += 1
        self._read_on()

    def _read_on(self) -> None:
        extent, held = self._extent, len(self._generations)
        full = held >= MOST_HELD or (held >= 2 and extent.size - self._dropped >= WINDOW_BYTES)
        if not (self._reading or extent.final or full):
            self._reading, index = True, extent.count
            self._lane.submit(lambda: self._read(index), self._arrived, self._failed)

    def _read(self, index: int) -> Generation | None:
        size = self._layout.chunk_size
        block = self._blank(size)
        length = self._reader(block[:size])
        if not length:
            return None
        if index >= MAX_GENERATIONS:
            raise PncdError(f"the stream is past the limit of {MAX_GENERATIONS} generations; raise -g")
        if length < size:
            whole, block = block, self._blank(length)  # A slice would keep all of the memory.
            block[:length] = whole[:length]
        return self._finish(index, block, length, blake3(block[:length]).digest())

    def _arrived(self, generation: Generation | None) -> None:
        self._reading = False
        if generation:
            self._generations[generation.index] = generation
            self._extent.count += 1
            self._extent.size += len(generation.chunk)
        else:
            self._extent.final = True
        self._grown()
        self._read_on()

    def close(self) -> None:
        super().close()
        self._grown = lambda: None  # It holds our owner too.
