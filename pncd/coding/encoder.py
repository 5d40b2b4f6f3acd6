"""The source's half of the code."""

import sys
from _thread import allocate_lock
from typing import TYPE_CHECKING, Any, Literal, NoReturn

from pncd.coding._kernel import ffi, lib
from pncd.coding.code import Code, default_width, native
from pncd.coding.errors import ParameterError, as_bytes, whole_number
from pncd.coding.kernel import from_buffer, seed_bits
from pncd.coding.packets import Packets, from_batch, joined, new_batch, part

if TYPE_CHECKING:
    from typing_extensions import Buffer

Mode = Literal["auto", "random", "sequential", "systematic", "spread"]

# The order of the coded packets' pivots.
_ORDERS = {
    "auto": lib.PNCD_SPREAD,
    "random": lib.PNCD_RANDOM,
    "sequential": lib.PNCD_SEQUENTIAL,
    "systematic": lib.PNCD_SPREAD,
    "spread": lib.PNCD_SPREAD,
}

# A large batch costs half as much for each packet, so an encoder makes a stock for the calls to come. Unless it is
# told how many to expect, it makes this many for each that was taken, which at g=1024 is all the rest after 64.
GUESS = 15

_NO_STOCK = Packets(b"", 0, 0)


def _checked(mode: Mode) -> Mode:
    if not isinstance(mode, str) or mode not in _ORDERS:
        raise ParameterError(f"mode must be one of {', '.join(_ORDERS)}, not {mode!r}")
    return mode


class Encoder:
    """Makes any number of packets from one generation of `data`.

    Read-only data is used where it is. Writable data is copied, so that changing it later does no harm.
    The same seed gives the same packets, however they are split into calls.
    """

    __slots__ = (
        "_code",
        "_data",
        "_g",
        "_left",
        "_lock",
        "_mode",
        "_native",
        "_shape",
        "_state",
        "_stock",
        "_streak",
        "_width",
    )

    def __init__(self, code: Code, data: "Buffer", mode: Mode = "random", seed: int | None = None) -> None:
        if hasattr(self, "_lock"):  # another thread may be in the kernel with the old sizes
            raise TypeError("an encoder cannot be initialised twice")
        self._lock = allocate_lock()
        parameters, view = native(code), as_bytes(data)
        if len(view) != (size := parameters.g * parameters.symbol_size):
            remedy = "pad it with zeros" if len(view) < size else "split it into generations"
            raise ParameterError(
                f"data must be {parameters.g} symbols of {parameters.symbol_size} bytes, "
                f"{size} in all, not {len(view)}: {remedy}"
            )
        self._mode = _checked(mode)
        self._code, self._native = code, parameters
        self._data = from_buffer(view if view.readonly else bytes(view))
        self._state = ffi.new("pncd_encoder *")
        lib.pncd_encoder_init(self._state, seed_bits(seed))
        self._g: int = parameters.g
        self._width = self._usual_width(mode)
        self._stock, self._left = _NO_STOCK, 0  # its last `_left` packets are the next ones
        self._shape: tuple[int, int] | None = None  # the order and the width of the last coded packets
        self._streak = 0  # how many of those were taken in a row

    def __reduce__(self) -> NoReturn:
        raise TypeError("an encoder cannot be copied or pickled")

    @property
    def code(self) -> Code:
        return self._code

    @property
    def row_operations(self) -> int:
        """Symbols summed into the coded packets that were returned so far."""
        return int(self._state.operations)

    def encode(
        self, n: int, *, width: int | None = None, mode: Mode | None = None, expect: int | None = None
    ) -> Packets:
        """The next `n` packets, all of one size. `width` and `mode` replace the usual ones for this call.

        `expect` is how many more the caller is likely to want after these. It changes the speed and no packet.
        """
        n = whole_number("the number of packets", n, 0, sys.maxsize)
        mode = self._mode if mode is None else _checked(mode)
        if width is not None:
            width = whole_number("width", width, 0, self._g - 1)
        else:
            width = self._width if mode is self._mode else self._usual_width(mode)
        if expect is not None:
            expect = whole_number("expect", expect, 0, sys.maxsize)
        order = _ORDERS[mode]
        with self._lock:
            if mode == "systematic" and (uncoded := min(n, self._g - self._state.next_uncoded)):
                self._stock, self._left = _NO_STOCK, 0
                return self._make(self._state, uncoded, n - uncoded, order, 0 if n == uncoded else width)
            if not n:
                return self._make(self._state, 0, 0, order, 0)
            if self._shape != (order, width):
                self._shape, self._stock, self._left, self._streak = (order, width), _NO_STOCK, 0, 0
            packets = self._from_stock(n, order, width) if n <= self._left else self._restock(n, order, width, expect)
            self._streak += n
            return packets

    def _from_stock(self, n: int, order: int, width: int) -> Packets:
        """The stock is made from a copy of the state, so that it can be dropped at any time. Here the state follows."""
        packets = part(self._stock, self._left, n)
        lib.pncd_encoder_skip(self._state, self._native, n, order, width)
        self._left -= n
        if not self._left:
            self._stock = _NO_STOCK
        return packets

    def _restock(self, n: int, order: int, width: int, expect: int | None) -> Packets:
        """Serves a call that wants more than the stock holds. If memory runs out, nothing has changed."""
        left, ahead = self._left, self._ahead(n, width, expect)
        if not (left or ahead):
            return self._make(self._state, 0, n, order, width)
        state = ffi.new("pncd_encoder *", self._state[0])
        lib.pncd_encoder_skip(state, self._native, left, order, width)
        stock = self._make(state, 0, n - left + ahead, order, width)
        packets = part(stock, len(stock), n - left)
        if left:
            packets = joined(part(self._stock, left, left), packets)
        lib.pncd_encoder_skip(self._state, self._native, n, order, width)
        self._stock, self._left = stock if ahead else _NO_STOCK, ahead
        return packets

    def _ahead(self, n: int, width: int, expect: int | None) -> int:
        """How many packets to make beyond the `n` that are wanted now. A stock is at most a generation and a half."""
        g = self._g
        if expect is None:  # Most callers want a generation's worth and then a few more, so guess anew from there.
            taken = self._streak % g
            expect = min(GUESS * taken, g - taken) - n
        ahead = min(expect, g + g // 2 - n)
        return ahead if ahead > 0 and n - self._left + ahead >= lib.pncd_least_batch(self._native, width) else 0

    def _make(self, state: Any, uncoded: int, coded: int, order: int, width: int) -> Packets:
        batch = new_batch()
        if not lib.pncd_encode(state, self._native, self._data, uncoded, coded, order, width, batch):
            raise MemoryError(f"no memory for {uncoded + coded} packets")
        return from_batch(batch)

    def _usual_width(self, mode: Mode) -> int:
        g, width = self._g, int(self._native.width)
        if mode == "systematic":  # a single lost symbol may be anywhere, and only a dense packet is sure to cover it
            return g - 1
        return max(width, default_width(g, self._code.field)) if mode == "auto" else width
