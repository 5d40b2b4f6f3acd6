"""Many packets in one buffer, so that a batch crosses into C in one call."""

import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, overload

from pncd.coding.errors import ParameterError, as_bytes, whole_number
from pncd.coding.kernel import own

if TYPE_CHECKING:
    from typing_extensions import Buffer


class Packets(Sequence[memoryview]):
    """`count` packets of `size` bytes. Packet i starts at `offset + i * stride` in `buffer`, which is not copied."""

    __slots__ = ("_count", "_offset", "_size", "_stride", "_view")

    def __init__(self, buffer: "Buffer", size: int, count: int, stride: int | None = None, offset: int = 0) -> None:
        view = as_bytes(buffer)
        size = whole_number("size", size, 0, sys.maxsize)
        count = whole_number("count", count, 0, sys.maxsize)
        stride = size if stride is None else whole_number("stride", stride, size, sys.maxsize)
        offset = whole_number("offset", offset, 0, sys.maxsize)
        if count and (end := offset + (count - 1) * stride + size) > len(view):
            raise ParameterError(f"{count} packets need {end} bytes, but the buffer has {len(view)}")
        self._view, self._size, self._count, self._stride, self._offset = view, size, count, stride, offset

    @property
    def buffer(self) -> memoryview:
        return self._view[:]

    @property
    def size(self) -> int:
        return self._size

    @property
    def stride(self) -> int:
        return self._stride

    @property
    def offset(self) -> int:
        return self._offset

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> memoryview: ...
    @overload
    def __getitem__(self, index: slice) -> "Packets": ...
    def __getitem__(self, index: int | slice) -> "memoryview | Packets":
        if not isinstance(index, slice):
            try:
                start = self._offset + range(self._count)[index] * self._stride
            except IndexError:
                raise IndexError(f"no packet {index} among {self._count}") from None
            return self._view[start : start + self._size]
        chosen = range(self._count)[index]
        if not chosen:
            return Packets(self._view, self._size, 0)
        if chosen.step < 0:  # a stride only runs forwards
            return Packets(b"".join(self[i] for i in chosen), self._size, len(chosen))
        stride = self._stride * min(chosen.step, self._count)
        return Packets(self._view, self._size, len(chosen), stride, self._offset + chosen.start * self._stride)

    def __iter__(self) -> Iterator[memoryview]:
        view, size = self._view, self._size
        for index in range(self._count):
            start = self._offset + index * self._stride
            yield view[start : start + size]

    def __repr__(self) -> str:
        return f"<{self._count} packets of {self._size} bytes>"


def from_batch(batch: Any) -> Packets:
    """Takes over a batch that the kernel has filled."""
    packets = Packets.__new__(Packets)
    packets._size = packets._stride = size = batch.size
    packets._count = count = batch.count
    packets._offset = 0
    packets._view = own(batch.packets, size * count)
    return packets
