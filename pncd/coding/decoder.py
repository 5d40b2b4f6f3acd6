"""The half of the code that sinks and relays use."""

import sys
from _thread import RLock
from collections.abc import Iterable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Literal, NamedTuple, NoReturn

from pncd.coding._kernel import ffi, lib
from pncd.coding.code import MAX_GENERATION_SIZE, Code, native
from pncd.coding.errors import IncompleteError, PacketError, ParameterError, as_bytes, whole_number
from pncd.coding.kernel import from_buffer, own, seed_bits
from pncd.coding.packets import Packets, from_batch, new_batch

if TYPE_CHECKING:
    from typing_extensions import Buffer

Kind = Literal["hybrid", "passive", "active", "window", "dense"]

_KINDS = {
    "hybrid": lib.PNCD_HYBRID,
    "passive": lib.PNCD_PASSIVE,
    "active": lib.PNCD_ACTIVE,
    "window": lib.PNCD_WINDOW,
    "dense": lib.PNCD_DENSE,
}


class Stats(NamedTuple):
    """Packets by their fate, and row operations: additions of one symbol, times a scalar, to another."""

    innovative: int
    dependent: int
    malformed: int
    uncoded: int  # the innovative packets of width 0
    forward_operations: int  # the paper's on-the-fly phase, which here waits for full rank too
    final_operations: int
    recoding_operations: int

    @property
    def row_operations(self) -> int:
        """All that decoding took."""
        return self.forward_operations + self.final_operations


class Recoded(NamedTuple):
    """Recoded packets, the number of each kind, and the sums of their widths before padding."""

    packets: Packets
    passive: int
    active: int
    passive_width: int
    active_width: int


_recoded = partial(tuple.__new__, Recoded)


@lru_cache(maxsize=32, typed=True)
def _recipe(kind: Kind, mu: int, delta: int, max_width: int | None) -> tuple[int, int, int, int]:
    """The kernel's arguments. A relay gives the same ones for every batch, so they are checked once."""
    if not isinstance(kind, str) or kind not in _KINDS:
        raise ParameterError(f"kind must be one of {', '.join(_KINDS)}, not {kind!r}")
    most = MAX_GENERATION_SIZE + 1
    return (
        _KINDS[kind],
        min(whole_number("mu", mu, 1, sys.maxsize), most),
        min(whole_number("delta", delta, 1, sys.maxsize), most),
        most if max_width is None else min(whole_number("max_width", max_width, 0, sys.maxsize), most),
    )


class Decoder:
    """Collects packets of any width until it has full rank, and recodes them at any rank.

    With `recoding=False` it refuses to recode, and so stays within the smaller footprint.
    Calls from several threads take turns.
    """

    __slots__ = ("_code", "_counts", "_g", "_lock", "_native", "_recoding", "_stats", "_symbols")

    def __init__(self, code: Code, *, seed: int | None = None, recoding: bool = True) -> None:
        if hasattr(self, "_lock"):  # another thread may be in the kernel with the memory that this would free
            raise TypeError("a decoder cannot be initialised twice")
        self._lock = RLock()
        parameters, seed = native(code), seed_bits(seed)
        self._code, self._recoding = code, recoding
        self._g: int = parameters.g
        size = parameters.g * parameters.symbol_size
        if not (block := lib.pncd_alloc(size)):
            raise MemoryError(f"no memory for a generation of {size} bytes")
        self._symbols = own(block, size)
        self._stats = ffi.new("pncd_stats *")
        self._counts = memoryview(ffi.buffer(self._stats)).cast("Q")  # as in Stats; quicker than cffi's fields
        if not (decoder := lib.pncd_decoder_new(parameters, block, self._stats, seed)):
            raise MemoryError(f"no memory for a generation of {size} bytes")
        self._native = ffi.gc(decoder, lib.pncd_decoder_free)

    def __reduce__(self) -> NoReturn:
        raise TypeError("a decoder cannot be copied or pickled")

    @staticmethod
    def footprint(code: Code, recoding: bool = True) -> int:
        """The most bytes that a decoder holds between calls, whatever packets it is given."""
        return int(lib.pncd_decoder_footprint(native(code), bool(recoding)))

    @property
    def code(self) -> Code:
        return self._code

    @property
    def rank(self) -> int:
        return self._counts[0]

    @property
    def complete(self) -> bool:
        return self._counts[0] == self._g

    @property
    def stats(self) -> Stats:
        return Stats(*self._counts)

    @property
    def unpassed(self) -> int:
        """The innovative packets that `pass_on` has yet to return."""
        with self._lock:
            return int(lib.pncd_unpassed(self._native))

    def add(self, packet: "Buffer") -> bool:
        """True exactly when the rank grew. A malformed packet raises PacketError and is otherwise only counted."""
        verdict = self._add(packet)
        if verdict == lib.PNCD_MALFORMED:
            self._code.symbol(packet)  # raises, with the cause
            raise PacketError("a packet changed while it was being read")
        return bool(verdict == lib.PNCD_INNOVATIVE)

    def _add(self, packet: "Buffer") -> int:
        view = packet if type(packet) is bytes else from_buffer(as_bytes(packet))
        with self._lock:
            verdict: int = lib.pncd_add(self._native, view, len(view))
        if verdict == lib.PNCD_NO_MEMORY:
            raise MemoryError("no memory for another packet")
        return verdict

    def add_many(self, packets: "Iterable[Buffer]") -> int:
        """Adds packets until the rank is full, and returns how many it read. Malformed ones are only counted."""
        read = 0
        if type(packets) is Packets:
            view, size, count, stride, offset = packets._layout
            with self._lock:
                read = lib.pncd_add_many(self._native, from_buffer(view) + offset, size, stride, count)
            if read == count:
                return int(read)
            packets = packets[read:]
        elif type(packets) is list or type(packets) is tuple:
            with self._lock:
                read = lib.pncd_add_list(self._native, self._stats, self._g, id(packets))
            packets = packets[read:]
        # What the kernel left short of full rank is trouble, which this loop names or gets round.
        if not self.complete:
            for packet in packets:
                self._add(packet)
                read += 1
                if self.complete:
                    break
        return read

    def data(self) -> memoryview:
        """The generation, read-only. The first call does the arithmetic, with the GIL released."""
        if not self.complete:
            raise IncompleteError(f"the decoder has rank {self.rank} of {self._g}: add more packets")
        with self._lock:
            if not lib.pncd_finish(self._native):
                raise MemoryError("no memory to finish decoding")
        return self._symbols[:]

    def held(self) -> Packets:
        """All the innovative packets, oldest first, padded to one size. They bring a new decoder to the same state."""
        batch = new_batch()
        with self._lock:
            if not lib.pncd_held(self._native, batch):
                raise MemoryError(f"no memory for {self.rank} packets")
        return from_batch(batch)

    def pass_on(self, n: int) -> Packets:
        """Up to `n` innovative packets that were not passed on before, oldest first, padded to one size."""
        n = self._recoding_count(n)
        batch = new_batch()
        with self._lock:
            if not lib.pncd_pass_on(self._native, n, batch):
                raise MemoryError(f"no memory for {n} packets")
        return from_batch(batch)

    def recode(self) -> bytes | None:
        """One packet by the paper's `recode` algorithm, or None at rank 0."""
        packets = self.recode_many(1, "window").packets
        return bytes(packets[0]) if packets else None

    def recode_many(
        self, n: int, kind: Kind = "hybrid", *, mu: int = 12, delta: int = 24, max_width: int | None = None
    ) -> Recoded:
        """Up to `n` recoded packets, padded to one size and no wider than `max_width`."""
        n = self._recoding_count(n)
        try:
            recipe = _recipe(kind, mu, delta, max_width)
        except TypeError:  # an argument that cannot be a key
            recipe = _recipe.__wrapped__(kind, mu, delta, max_width)
        batch = new_batch()
        with self._lock:
            if not lib.pncd_recode(self._native, n, *recipe, batch):
                raise MemoryError(f"no memory for {n} packets")
        return _recoded((from_batch(batch), batch.passive, batch.active, batch.passive_width, batch.active_width))

    def _recoding_count(self, n: int) -> int:
        if not self._recoding:
            raise ParameterError("this decoder was made with recoding=False")
        return whole_number("the number of packets", n, 0, sys.maxsize)
