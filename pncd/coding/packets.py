"""Many packets in one buffer, so that a batch crosses into C in one call."""

import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, overload

from pncd.coding._kernel import ffi
from pncd.coding.errors import ParameterError, as_bytes, whole_number
from pncd.coding.kernel import own

if TYPE_CHECKING:
    from typing_extensions import Buffer


class Packets(Sequence[memoryview]):
    """`count` packets of `size` bytes. Packet i starts at `offset + i * stride` in `buffer`, which is not copied."""

    __slots__ = ("_layout",)

    def __init__(self, buffer: "Buffer", size: int, count: int, stride: int | None = None, offset: int = 0) -> None:
        view = as_bytes(buffer)
        size = whole_number("size", size, 0, sys.maxsize)
        count = whole_number("count", count, 0, sys.maxsize)
        stride = size if stride is None else whole_number("stride", stride, size, sys.maxsize)
        offset = whole_number("offset", offset, 0, sys.maxsize)
        if count and (end := offset + (count - 1) * stride + size) > len(view):
            raise ParameterError(f"{count} packets need {end} bytes, but the buffer has {len(view)}")
        self._layout = view, size, count, stride, offset  # in one piece, so that C never sees half of a change

    @property
    def buffer(self) -> memoryview:
        return self._layout[0][:]

    @property
    def size(self) -> int:
        return self._layout[1]

    @property
    def stride(self) -> int:
        return self._layout[3]

    @property
    def offset(self) -> int:
        return self._layout[4]

    def __len__(self) -> int:
        return self._layout[2]

    @overload
    def __getitem__(self, index: int) -> memoryview: ...
    @overload
    def __getitem__(self, index: slice) -> "Packets": ...
    def __getitem__(self, index: int | slice) -> "memoryview | Packets":
        view, size, count, stride, offset = self._layout
        if not isinstance(index, slice):
            try:
                start = offset + range(count)[index] * stride
            except IndexError:
                raise IndexError(f"no packet {index} among {count}") from None
            return view[start : start + size]
        start, stop, step = index.indices(count)
        if step == 1 and start < stop:
            return _unchecked(view, size, stop - start, stride, offset + start * stride)
        chosen = range(start, stop, step)
        if not chosen:
            return _unchecked(view, size, 0, stride, 0)
        if chosen.step < 0:  # a stride only runs forwards
            return Packets(b"".join(self[i] for i in chosen), size, len(chosen))
        step = chosen.step if len(chosen) > 1 else 1
        return _unchecked(view, size, len(chosen), stride * step, offset + chosen.start * stride)

    def __iter__(self) -> Iterator[memoryview]:
        view, size, count, stride, offset = self._layout
        for index in range(count):
            start = offset + index * stride
            yield view[start : start + size]

    def __repr__(self) -> str:
        return f"<{len(self)} packets of {self.size} bytes>"


def _unchecked(view: memoryview, size: int, count: int, stride: int, offset: int) -> Packets:
    packets = Packets.__new__(Packets)
    packets._layout = view, size, count, stride, offset
    return packets


new_batch = partial(ffi.new, ffi.typeof("pncd_batch *"))


def from_batch(batch: Any) -> Packets:
    """Takes over a batch that the kernel has filled."""
    size, count = batch.size, batch.count
    return _unchecked(own(batch.packets, size * count), size, count, size, 0)


def part(batch: Packets, left: int, n: int) -> Packets:
    """The first `n` of the last `left` packets of a batch from the kernel, with a buffer that holds just those."""
    view, size, count, _, _ = batch._layout
    start = (count - left) * size
    return _unchecked(view[start : start + n * size], size, n, size, 0)


def joined(first: Packets, second: Packets) -> Packets:
    """A copy of two parts, end to end."""
    view = memoryview(b"".join((first.buffer, second.buffer)))
    return _unchecked(view, first.size, len(first) + len(second), first.size, 0)
