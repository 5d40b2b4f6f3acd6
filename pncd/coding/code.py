"""The parameters of a code, and the layout of its packets."""

import math
from typing import TYPE_CHECKING, Any

from pncd.coding._kernel import ffi
from pncd.coding.errors import PacketError, ParameterError, as_bytes, whole_number
from pncd.coding.kernel import obey_environment

if TYPE_CHECKING:
    from typing_extensions import Buffer

MAX_GENERATION_SIZE = 4096
MAX_SYMBOL_SIZE = 2**31 - 1
HEADER_SIZE = 3  # 12 bits of pivot and 12 of width


def scalar_bits(field: int) -> int:
    if field not in (2, 256):
        raise ParameterError(f"field must be 2 or 256, not {field!r}")
    return 1 if field == 2 else 8


def default_width(generation_size: int, field: int = 2) -> int:
    """The width at which mode "spread" stays near the least overhead, at any loss up to 50%."""
    g = whole_number("generation_size", generation_size, 1, MAX_GENERATION_SIZE)
    scalar_bits(field)
    return min(g - 1, math.ceil(1.6 * math.sqrt(g)) + 8)


class Code:
    """A generation of `generation_size` symbols, coded `width` + 1 neighbours at a time. Immutable."""

    __slots__ = ("_bits", "_native", "_parameters")

    def __init__(self, generation_size: int, width: int, field: int = 2, symbol_size: int = 1280) -> None:
        obey_environment()
        g = whole_number("generation_size", generation_size, 1, MAX_GENERATION_SIZE)
        width = whole_number(f"width, in a generation of {g},", width, 0, g - 1)
        symbol_size = whole_number("symbol_size", symbol_size, 1, MAX_SYMBOL_SIZE)
        self._bits = scalar_bits(field)
        self._parameters = (g, width, 1 << self._bits, symbol_size)
        self._native: Any = ffi.new("pncd_code *", (g, width, self._bits, symbol_size))

    @property
    def generation_size(self) -> int:
        return self._parameters[0]

    @property
    def width(self) -> int:
        return self._parameters[1]

    @property
    def field(self) -> int:
        return self._parameters[2]

    @property
    def symbol_size(self) -> int:
        return self._parameters[3]

    def __eq__(self, other: object) -> bool:
        return self._parameters == other._parameters if isinstance(other, Code) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._parameters)

    def __reduce__(self) -> tuple[type["Code"], tuple[int, int, int, int]]:
        return Code, self._parameters

    def __repr__(self) -> str:
        return "Code(generation_size={}, width={}, field={}, symbol_size={})".format(*self._parameters)

    def packet_size(self, width: int | None = None) -> int:
        """Bytes in a packet of `width`, by default the code's own."""
        width = self.width if width is None else whole_number("width", width, 0, self.generation_size - 1)
        return HEADER_SIZE + (width * self._bits + 7) // 8 + self.symbol_size

    def widest(self, packet_size: int) -> int:
        """The greatest width whose packets fit in `packet_size` bytes, or -1 if none does."""
        room = packet_size - HEADER_SIZE - self.symbol_size
        return -1 if room < 0 else min(self.generation_size - 1, room * 8 // self._bits)

    def vector(self, packet: "Buffer") -> list[int]:
        """The packet's scalar for each of the generation's symbols."""
        pivot, width, view = self._parse(packet)
        packed = view[HEADER_SIZE : -self.symbol_size]
        scalars = packed if self._bits == 8 else [packed[i // 8] >> i % 8 & 1 for i in range(width)]
        vector = [1, *scalars] + [0] * (self.generation_size - 1 - width)
        return vector[-pivot:] + vector[:-pivot]

    def symbol(self, packet: "Buffer") -> bytes:
        """The packet's coded symbol."""
        return bytes(self._parse(packet)[2][-self.symbol_size :])

    def _parse(self, packet: "Buffer") -> tuple[int, int, memoryview]:
        view = as_bytes(packet)
        if len(view) < self.packet_size(0):
            raise PacketError(
                f"a packet of {len(view)} bytes is too short: this code's have {self.packet_size(0)} or more"
            )
        pivot, width = divmod(int.from_bytes(view[:HEADER_SIZE]), 4096)
        if max(pivot, width) >= self.generation_size:
            raise PacketError(
                f"a packet with pivot {pivot} and width {width} is outside a generation of {self.generation_size}"
            )
        if len(view) != self.packet_size(width):
            raise PacketError(f"a packet of width {width} must have {self.packet_size(width)} bytes, not {len(view)}")
        if (used := width * self._bits % 8) and view[-self.symbol_size - 1] >> used:
            raise PacketError(f"a packet of width {width} has scalars beyond that width")
        return pivot, width, view


def native(code: Code) -> Any:
    """The kernel's view of a code. Sizes are read from here, where no subclass can change them."""
    if not isinstance(code, Code):
        raise TypeError(f"expected a pncd.Code, not {type(code).__name__}")
    return code._native
