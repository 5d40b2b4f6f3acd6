"""The source's half of the code."""

import sys
from _thread import allocate_lock
from typing import TYPE_CHECKING, Literal, NoReturn

from pncd.coding._kernel import ffi, lib
from pncd.coding.code import Code, default_width, native
from pncd.coding.errors import ParameterError, as_bytes, whole_number
from pncd.coding.kernel import seed_bits
from pncd.coding.packets import Packets, from_batch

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


def _checked(mode: Mode) -> Mode:
    if not isinstance(mode, str) or mode not in _ORDERS:
        raise ParameterError(f"mode must be one of {', '.join(_ORDERS)}, not {mode!r}")
    return mode


class Encoder:
    """Makes any number of packets from one generation of `data`.

    Read-only data is used where it is. Writable data is copied, so that changing it later does no harm.
    The same seed gives the same packets, however they are split into calls.
    """

    __slots__ = ("_code", "_data", "_lock", "_mode", "_native", "_state")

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
        self._data = ffi.from_buffer("uint8_t[]", view if view.readonly else bytes(view))
        self._state = ffi.new("pncd_encoder *")
        lib.pncd_encoder_init(self._state, seed_bits(seed))

    def __reduce__(self) -> NoReturn:
        raise TypeError("an encoder cannot be copied or pickled")

    @property
    def code(self) -> Code:
        return self._code

    @property
    def row_operations(self) -> int:
        """Symbols summed into coded packets so far."""
        return int(self._state.operations)

    def encode(self, n: int, *, width: int | None = None, mode: Mode | None = None) -> Packets:
        """The next `n` packets, all of one size. `width` and `mode` replace the usual ones for this call."""
        n = whole_number("the number of packets", n, 0, sys.maxsize)
        mode = self._mode if mode is None else _checked(mode)
        g = self._native.g
        width = self._usual_width(mode) if width is None else whole_number("width", width, 0, g - 1)
        batch = ffi.new("pncd_batch *")
        with self._lock:
            uncoded = min(n, g - self._state.next_uncoded) if mode == "systematic" else 0
            if n == uncoded:
                width = 0
            if not lib.pncd_encode(
                self._state, self._native, self._data, uncoded, n - uncoded, _ORDERS[mode], width, batch
            ):
                raise MemoryError(f"no memory for {n} packets")
        return from_batch(batch)

    def _usual_width(self, mode: Mode) -> int:
        g, width = int(self._native.g), int(self._native.width)
        if mode == "systematic":  # a single lost symbol may be anywhere, and only a dense packet is sure to cover it
            return g - 1
        return max(width, default_width(g, self._code.field)) if mode == "auto" else width
