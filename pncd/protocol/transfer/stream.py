"""A stream at its source. It cannot be read twice, so a generation stays in memory until the sinks have it."""

from blake3 import blake3
from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import WINDOW_BYTES
from pncd.protocol.context import Context
from pncd.protocol.crypto.signatures import chunk_statement, end_statement
from pncd.protocol.generation import Generation
from pncd.protocol.ports import Reader
from pncd.protocol.transfer.supply import MOST_HELD, blank_block, whole_generation
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import SIGNATURE_SIZE
from pncd.protocol.wire.limits import MAX_GENERATIONS


class StreamBuffer:
    def __init__(self, context: Context, transfer: bytes, offer: wire.Offer, reader: Reader) -> None:
        self.extent = offer.first_extent()
        self.error: PncdError | None = None
        self._transfer = transfer
        self._offer = offer
        self._reader = reader
        self._signer = context.options.signer
        self._room = offer.layout.chunk_size - (SIGNATURE_SIZE if self._signer else 0)  # for a chunk
        if self._room < 1:
            raise PncdError("a generation is too small to hold a signature; raise -g or --symbol-size")
        self._lane = context.new_lane()
        self._generations: dict[int, Generation] = {}
        self.dropped = 0  # bytes before the floor
        self._reading = False
        self._read_on()

    @property
    def available(self) -> int:
        return bitmap.below(self.extent.count) & ~bitmap.below(self.extent.floor)

    def get(self, index: int) -> Generation | None:
        return self._generations.get(index)

    def release(self, index: int) -> None:
        """Nothing to do: `drop` frees it."""

    def drop(self, size: int, unless: int = 0) -> None:
        """Frees the generations within the first `size` bytes, up to the first one in `unless`."""
        floor = self.extent.floor
        while (oldest := self.get(floor)) and self.dropped + len(oldest.chunk) <= size and not unless >> floor & 1:
            self.dropped += len(oldest.chunk)
            del self._generations[floor]
            floor += 1
        self.extent = replace(self.extent, floor=floor)
        self._read_on()

    @property
    def full(self) -> bool:
        """It reads no more until something is dropped."""
        extent, held = self.extent, len(self._generations)
        return not extent.final and (held >= MOST_HELD or (held >= 2 and extent.size - self.dropped >= WINDOW_BYTES))

    def _read_on(self) -> None:
        extent = self.extent
        if not (self._reading or extent.final or self.full):
            self._reading = True
            self._lane.submit(lambda: self._read(extent.count), self._arrived, self._failed)

    def _read(self, index: int) -> Generation | None:
        layout = self._offer.layout
        block = blank_block(layout, layout.chunk_size)
        length = self._reader(block[: self._room])
        if not length:
            return None
        if index >= MAX_GENERATIONS:
            raise PncdError(f"the stream is past the limit of {MAX_GENERATIONS} generations; raise -g")
        digest = blake3(block[:length]).digest()
        signature = self._sign(chunk_statement(self._offer, index, digest))
        if length < self._room:
            whole, block = block, blank_block(layout, length + len(signature))  # A slice would keep all of the memory.
            block[:length] = whole[:length]
        return whole_generation(self._transfer, self._offer, index, block, length, digest, signature)

    def _sign(self, statement: bytes) -> bytes:
        return self._signer.sign(statement) if self._signer else b""

    def _arrived(self, generation: Generation | None) -> None:
        self._reading, extent = False, self.extent
        if generation:
            self._generations[generation.index] = generation
            self.extent = replace(extent, count=extent.count + 1, size=extent.size + len(generation.chunk))
        else:
            self.extent = replace(extent, final=True, signature=self._sign(end_statement(self._offer, extent)))
        self._read_on()

    def _failed(self, error: PncdError) -> None:
        self.error = error

    def close(self) -> None:
        self._lane.close()
        self._generations.clear()
