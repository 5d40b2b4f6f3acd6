"""How a transfer is cut into generations, and how each one carries its own hash.

The manifest fills the first generations and the content the rest. A generation's block is its
chunk of bytes, zeros up to a whole symbol, and a trailer. Since the trailer is coded with the
data, a relay can check a generation without reading the manifest, and so can the sink of a stream.
In a signed stream the chunk's signature stands just before the trailer.
"""

from functools import lru_cache
from typing import Annotated, Literal

from blake3 import blake3
from msgspec import Meta, Struct

from pncd.coding import MAX_GENERATION_SIZE, Code
from pncd.protocol.wire.limits import (
    MAX_GENERATION_BYTES,
    MAX_GENERATIONS,
    MAX_MANIFEST,
    MAX_SYMBOL_SIZE,
)

LENGTH_SIZE, CHECK_SIZE = 4, 16
TRAILER_SIZE = LENGTH_SIZE + CHECK_SIZE
SIGNATURE_SIZE = 64
_SIGNED = 1 << 31  # set in the length of a block that has a signature

_code = lru_cache(maxsize=16)(Code)  # Nearly all of a transfer's generations have the same one.


def chunk_size(generation_size: int, symbol_size: int) -> int:
    """Bytes of content in a full generation."""
    size = generation_size * symbol_size
    if not TRAILER_SIZE < size <= MAX_GENERATION_BYTES:
        raise ValueError(
            f"a generation of {generation_size} symbols of {symbol_size} bytes is impossible: "
            f"it must hold from {TRAILER_SIZE + 1} to {MAX_GENERATION_BYTES} bytes"
        )
    return size - TRAILER_SIZE


class Layout(Struct, frozen=True, array_like=True):
    generation_size: Annotated[int, Meta(ge=1, le=MAX_GENERATION_SIZE)]
    field: Literal[2, 256]
    symbol_size: Annotated[int, Meta(ge=1, le=MAX_SYMBOL_SIZE)]
    manifest_size: Annotated[int, Meta(ge=0)]  # 0 for a stream or a field test
    size: Annotated[int, Meta(ge=0)] | None  # None for a stream
    digest: Annotated[bytes, Meta(min_length=32, max_length=32)]  # of the manifest; random where there is none

    def __post_init__(self) -> None:
        if self.manifest_size > MAX_MANIFEST or (self.size is None and self.manifest_size):
            raise ValueError(f"a manifest of {self.manifest_size} bytes is past the limit; send fewer files at once")
        if self.generations > MAX_GENERATIONS:
            raise ValueError(f"{self.generations} generations are past the limit of {MAX_GENERATIONS}; raise -g")

    @property
    def chunk_size(self) -> int:
        return chunk_size(self.generation_size, self.symbol_size)

    @property
    def first_content(self) -> int:
        """The index of the first generation after the manifest."""
        return -(-self.manifest_size // self.chunk_size)

    @property
    def generations(self) -> int:
        """Manifest and content together; 0 for a stream, which announces its count as it grows."""
        return self.first_content + -(-(self.size or 0) // self.chunk_size)

    def transfer_id(self, one_way: bool) -> bytes:
        """The same content, cut the same way, has the same name whoever sends it."""
        facts = (self.generation_size, self.field, self.symbol_size, self.manifest_size, self.size or 0, one_way)
        return blake3(self.digest + b"".join(fact.to_bytes(8) for fact in facts)).digest(8)

    def length(self, index: int) -> int:
        """Bytes in the chunk of generation `index`. Not for streams."""
        first, chunk = self.first_content, self.chunk_size
        rest = self.manifest_size - index * chunk if index < first else (self.size or 0) - (index - first) * chunk
        return min(rest, chunk)

    def symbols(self, length: int) -> int:
        """The size of the generation that holds a chunk of `length` bytes."""
        return -(-(length + TRAILER_SIZE) // self.symbol_size)

    def total_symbols(self, size: int) -> int:
        """Symbols in the manifest and `size` bytes of content, in full generations but for the last of each."""
        parts = (divmod(part, self.chunk_size) for part in (self.manifest_size, size))
        return sum(full * self.generation_size + (self.symbols(rest) if rest else 0) for full, rest in parts)

    def code(self, symbols: int, width: int) -> Code:
        return _code(symbols, min(width, symbols - 1), self.field, self.symbol_size)


def _check(transfer: bytes, index: int, digest: bytes) -> bytes:
    return blake3(transfer + index.to_bytes(4) + digest).digest(CHECK_SIZE)


def finish_block(
    block: memoryview, length: int, digest: bytes, transfer: bytes, index: int, signature: bytes = b""
) -> None:
    """Writes the rest of a block that starts with a chunk of `length` bytes and that digest."""
    marked = length | _SIGNED if signature else length
    trailer = signature + marked.to_bytes(LENGTH_SIZE) + _check(transfer, index, digest + signature)
    block[length:] = trailer.rjust(len(block) - length, b"\0")


def signature_of(block: memoryview) -> bytes:
    """Empty if the block has none."""
    signed = int.from_bytes(block[-TRAILER_SIZE:-CHECK_SIZE]) & _SIGNED
    return bytes(block[-TRAILER_SIZE - SIGNATURE_SIZE : -TRAILER_SIZE]) if signed else b""


def verify_block(block: memoryview, transfer: bytes, index: int) -> tuple[memoryview, bytes] | None:
    """The chunk and its digest, or None if any byte of the block is wrong."""
    length, signature = int.from_bytes(block[-TRAILER_SIZE:-CHECK_SIZE]) & ~_SIGNED, signature_of(block)
    padding = len(block) - TRAILER_SIZE - len(signature) - length
    if padding < 0 or bytes(block[length : length + padding]) != bytes(padding):
        return None
    digest = blake3(block[:length]).digest()
    return (block[:length], digest) if block[-CHECK_SIZE:] == _check(transfer, index, digest + signature) else None
