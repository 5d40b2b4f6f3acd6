"""Packets of width 0, made without copying a symbol."""

from collections.abc import Iterator
from functools import lru_cache
from math import gcd, inf

from pncd.coding.code import HEADER_SIZE

GOLDEN = 0.381966  # of the circle: the shorter of the golden section's two parts
NEARBY = 12  # steps on either side of it that are tried


class Uncoded:
    """`count` of a generation's symbols, from the `first`, counted in their own order or in a `spread` one.

    Packet i is the i-th of `headers`, and the symbol at `offset + i * stride` in `symbols`, round the end if need be.
    """

    __slots__ = ("_count", "headers", "offset", "size", "stride", "symbol_size", "symbols")

    def __init__(self, generation: memoryview, symbol_size: int, first: int, count: int, spread: bool = False) -> None:
        g = len(generation) // symbol_size
        step = spread_step(g) if spread else 1
        self.headers = _headers(g, step)[first * HEADER_SIZE : (first + count) * HEADER_SIZE]
        self.symbols = generation if spread else generation[first * symbol_size : (first + count) * symbol_size]
        self.offset = first * step % g * symbol_size if spread else 0
        self.stride = step * symbol_size
        self.symbol_size = symbol_size
        self.size = HEADER_SIZE + symbol_size
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[bytes]:
        for i in range(self._count):
            start = (self.offset + i * self.stride) % len(self.symbols)
            yield self.headers[i * HEADER_SIZE :][:HEADER_SIZE] + self.symbols[start : start + self.symbol_size]


@lru_cache(maxsize=16)
def spread_step(g: int) -> int:
    """A step that visits all g symbols, such that any run of visits covers the circle evenly.

    The evenness of a step goes by the terms of the continued fraction of step / g: the smaller, the better.
    """

    def unevenness(step: int) -> float:
        if gcd(step, g) != 1:
            return inf
        total, rest = 0, g
        while step:
            total, rest, step = total + (rest // step) ** 2, step, rest % step
        return total

    middle = round(GOLDEN * g)
    return min([1, *range(max(middle - NEARBY, 1), min(middle + NEARBY, g))], key=unevenness)


@lru_cache(maxsize=16)
def _headers(g: int, step: int) -> bytes:
    return b"".join([(i * step % g << 12).to_bytes(HEADER_SIZE) for i in range(g)])
