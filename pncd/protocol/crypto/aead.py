"""AES-256-GCM or AEGIS-256 over batches of datagrams, with a replay window.

    | magic 2 | version 1 | session 8 | counter 5 | ciphertext | tag 16 |

The loop is in C, and calls the system's libcrypto, or the libaegis that the extra `aegis` installs. Where there is no
libcrypto, or PNCD_AEAD=python is set, `cryptography` does AES-256-GCM a datagram at a time. A call into C costs about
as much as two full datagrams do, so batches of a few dozen hide it.
"""

import os
import struct
import threading
from functools import cache
from importlib.machinery import PathFinder

from msgspec import Struct

from pncd.protocol.constants import ENVELOPE_SIZE
from pncd.protocol.crypto._aead import ffi, lib

KEY_SIZE = 32
HEADER_SIZE = 11
OVERHEAD = ENVELOPE_SIZE
COUNTER_LIMIT = 1 << 40
WINDOW_SIZE = 8192

_ASSOCIATED, _FRONT = 4, 16  # where the nonce starts and ends
_MAX_DATAGRAM = 0xFFFF
_REPORT = struct.Struct("5q")
_PAIR = struct.Struct("2q")
_AEGIS_TAG = bytes.fromhex("a5669abebab8f2d86316dc3e52dde56f")  # of 100 zeros, with zeros as key and nonce

Buffer = bytes | bytearray | memoryview

_uncleared = ffi.new_allocator(should_clear_after_alloc=False)  # for buffers that are written whole

# Major versions that do not exist yet are tried too. C tests each library before it is used.
_LIBCRYPTO_NAMES = [f"libcrypto.so.{version}" for version in (*range(3, 20), "1.1")]


def _load_libcrypto() -> str | None:
    """The name and version of the first libcrypto that works, such as "OpenSSL 3.0.19"."""
    for name in _LIBCRYPTO_NAMES:
        if version := lib.aead_load_gcm(name.encode()):
            return " ".join(os.fsdecode(ffi.string(version)).split()[:2])
    return None


_PYTHON_WANTED = os.environ.get("PNCD_AEAD") == "python"
_LIBCRYPTO = None if _PYTHON_WANTED else _load_libcrypto()
NATIVE = _LIBCRYPTO is not None
LIBCRYPTO_MISSING = not (NATIVE or _PYTHON_WANTED)


def cipher_path() -> str:
    """Which code protects this node's packets, for people."""
    if not NATIVE:
        return f"AES-256-GCM in Python, slow: {'PNCD_AEAD=python' if _PYTHON_WANTED else 'no usable libcrypto'}"
    return f"AES-256-GCM by {_LIBCRYPTO}{' and AEGIS-256 by libaegis' if has_aegis() else ''}"


@cache
def has_aegis() -> bool:
    """Whether this node can use AEGIS-256."""
    # pyaegis only supplies a build of libaegis, whose C interface is called. Its Python is too slow for a call on each
    # datagram, and makes code at run time, which the service's sandbox forbids. The file's name is not promised, so
    # the extra is held to the versions that have it, and a node that does not find it does without.
    package = PathFinder.find_spec("pyaegis") if NATIVE else None
    module = package and PathFinder.find_spec("_aegis_ffi", package.submodule_search_locations or [])
    if not (module and module.origin and lib.aead_load_aegis(os.fsencode(module.origin))):
        return False
    # It was compiled at installation, and a wrong result would lose all data at high rates.
    return Cipher(bytes(KEY_SIZE), aegis=True).seal(bytes(HEADER_SIZE), 0, bytes(100))[-len(_AEGIS_TAG) :] == _AEGIS_TAG


class ReplayWindow:
    """The counters seen from one session. Those up to the first `top`, or 8192 behind the latest, count as seen."""

    __slots__ = ("_state",)

    def __init__(self, top: int = -1) -> None:
        if not -1 <= top < COUNTER_LIMIT:
            raise ValueError(f"no counter is {top}")
        self._state = ffi.new("aead_window *")
        lib.aead_window_start(self._state, top)

    @property
    def top(self) -> int:
        top: int = self._state.top
        return top

    @property
    def accepted(self) -> int:
        accepted: int = self._state.accepted
        return accepted


class Opened(Struct, gc=False):
    taken: int  # datagrams consumed, good or bad
    forged: int
    replayed: int
    plain: memoryview  # the good plaintexts end to end; valid until this thread opens more, with any cipher
    runs: list[tuple[int, int]]  # (first index in `plain`, count) of neighbours with the same prefix
    gaps: list[tuple[int, int]]  # (first missing counter, length) for each jump of the window's top


class _Scratch:
    """Room for what C makes of up to `count` datagrams of `size` bytes in all."""

    __slots__ = ("count", "gaps", "plain", "pointers", "report", "runs", "size")

    def __init__(self, size: int, count: int) -> None:
        self.size, self.count = size, count
        self.pointers = (
            ffi.new("char[]", size),
            ffi.new("int64_t[5]"),
            ffi.new("int64_t[]", 2 * count),
            ffi.new("int64_t[]", 2 * count),
        )
        self.plain, self.report, self.runs, self.gaps = (memoryview(ffi.buffer(p)) for p in self.pointers)


class _PerThread(threading.local):
    def __init__(self) -> None:
        self.scratch = _Scratch(2048, 1)


_thread = _PerThread()


class Unsealed:
    """Datagrams that C seals as it sends them: `make` is a udp_maker (csrc/udp.h), and `job` its argument.

    The plaintext is read only then, so it must never change: two texts under one nonce would give the key away.
    """

    __slots__ = ("_owners", "count", "job", "size")
    make = ffi.addressof(lib, "aead_seal")

    def __init__(self, job: object, size: int, count: int, owners: object) -> None:
        self.job = job
        self.size = size
        self.count = count
        self._owners = owners  # of the memory that `job` points to

    def __len__(self) -> int:
        return self.count * self.size


def sealed(data: Buffer | Unsealed, first: int = 0) -> memoryview:
    """The bytes of the datagrams from byte `first` on, which is where one starts."""
    if not isinstance(data, Unsealed):
        return memoryview(data)[first:]
    skipped = min(first // data.size, data.count)
    out = _uncleared("char[]", (data.count - skipped) * data.size)
    if not lib.aead_seal(data.job, skipped, data.count - skipped, out):
        raise RuntimeError("the cipher failed to encrypt")
    return memoryview(ffi.buffer(out))


class Cipher:
    """One key. The caller sees to it that no header and counter are sealed twice under it, and asks `has_aegis`."""

    __slots__ = ("_context", "_portable")

    def __init__(self, key: bytes, aegis: bool = False) -> None:
        if len(key) != KEY_SIZE:
            raise ValueError(f"a key has {KEY_SIZE} bytes, not {len(key)}")
        self._portable = None if NATIVE or aegis else _Portable(key)
        if not self._portable:
            context = lib.aead_new(bytes(key), aegis)
            if not context:
                raise MemoryError("could not make a cipher")
            self._context = ffi.gc(context, lib.aead_free)

    def seal(self, header: bytes, counter: int, text: bytes) -> memoryview:
        """One datagram."""
        return sealed(self.prepare(header, counter, b"", text, len(text), 1, len(text), 0))

    def prepare(
        self,
        header: bytes,
        counter: int,
        prefix: bytes,
        buffer: Buffer,
        size: int,
        count: int,
        stride: int,
        offset: int,
        heads: Buffer = b"",
        ring: bool = False,
    ) -> Unsealed | memoryview:
        """`count` datagrams, numbered from `counter`. Without libcrypto they are sealed at once.

        The plaintext of the i-th is `prefix`, the i-th of `count` equal parts of `heads`, and
        `buffer[offset + i * stride:][:size]`. A `ring` is a buffer of whole pieces, in which the offsets wrap round.
        """
        bodies, head_size = ffi.from_buffer(buffer), len(heads) // count if count > 0 else 0
        datagram_size = OVERHEAD + len(prefix) + head_size + size
        if len(header) != HEADER_SIZE:
            raise ValueError(f"a header has {HEADER_SIZE} bytes, not {len(header)}")
        if ring:
            inside = 0 < size <= len(bodies) and not (offset % size or stride % size or len(bodies) % size)
        else:
            inside = offset + (count and (count - 1) * stride + size) <= len(bodies)
        if (size | count | stride | offset) < 0 or not inside:
            raise ValueError(f"{count} pieces of {size} bytes, {stride} apart from {offset}, are not in {len(bodies)}")
        if head_size * count != len(heads):
            raise ValueError(f"{len(heads)} bytes are not {count} equal heads")
        if datagram_size > _MAX_DATAGRAM:
            raise ValueError(f"no datagram has {datagram_size} bytes")
        if not 0 <= counter <= COUNTER_LIMIT - count:
            raise ValueError(f"{count} counters from {counter} do not fit 40 bits")
        if self._portable:
            view = memoryview(ffi.buffer(bodies))
            starts = ((offset + i * stride) % (len(view) or 1) for i in range(count))
            texts = [prefix + heads[i * head_size :][:head_size] + view[at : at + size] for i, at in enumerate(starts)]
            return memoryview(self._portable.seal(header, counter, texts))
        parts = ffi.from_buffer(header), ffi.from_buffer(prefix), ffi.from_buffer(heads)
        fields = self._context, counter, *parts, bodies, len(prefix), head_size, size, offset, stride, len(bodies)
        return Unsealed(ffi.new("aead_batch *", fields), datagram_size, count, (self, parts, bodies))

    def open(self, data: Buffer, size: int, header: bytes, window: ReplayWindow, prefix_size: int) -> Opened:
        """Open datagrams of `size` bytes from the front of `data`, for as long as they start with `header`.

        Only an authentic datagram moves the window. One that is too short for a tag counts as forged.
        """
        source = data if type(data) is bytes else ffi.from_buffer(data)
        if len(header) != HEADER_SIZE:
            raise ValueError(f"a header has {HEADER_SIZE} bytes, not {len(header)}")
        if not 0 <= size <= _MAX_DATAGRAM or prefix_size < 0:
            raise ValueError(f"no datagram has {size} bytes and a prefix of {prefix_size}")
        length = len(source)
        count = length // size if size >= HEADER_SIZE else 0
        if self._portable:
            return self._portable.open(bytes(data), size, count, header, window, prefix_size)
        scratch = _thread.scratch
        if length > scratch.size or count > scratch.count:
            scratch = _thread.scratch = _Scratch(max(length, scratch.size), max(count, scratch.count))
        plain, report, runs, gaps = scratch.pointers
        lib.aead_open(self._context, source, size, count, header, window._state, prefix_size, plain, report, runs, gaps)
        taken, forged, replayed, run_count, gap_count = _REPORT.unpack(scratch.report)
        good = taken - forged - replayed
        return Opened(
            taken,
            forged,
            replayed,
            scratch.plain[: good * (size - OVERHEAD)],
            [(0, good)] if run_count == 1 else list(_PAIR.iter_unpack(scratch.runs[: run_count * _PAIR.size])),
            list(_PAIR.iter_unpack(scratch.gaps[: gap_count * _PAIR.size])) if gap_count else [],
        )


class _Portable:
    """The loops of csrc/aead.c over `cryptography`, which is imported late because that takes time."""

    def __init__(self, key: bytes) -> None:
        from cryptography.exceptions import InvalidTag
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        self._gcm = AESGCM(key)
        self._invalid_tag = InvalidTag

    def seal(self, header: bytes, counter: int, texts: list[bytes]) -> bytearray:
        out = bytearray()
        for number, text in enumerate(texts, counter):
            front = header + number.to_bytes(_FRONT - HEADER_SIZE)
            out += front
            out += self._gcm.encrypt(front[_ASSOCIATED:], text, front[:_ASSOCIATED])
        return out

    def open(self, data: bytes, size: int, count: int, header: bytes, window: ReplayWindow, prefix_size: int) -> Opened:
        opened = Opened(0, 0, 0, memoryview(b""), [], [])
        texts: list[bytes] = []
        while opened.taken < count and data.startswith(header, opened.taken * size):
            datagram = data[opened.taken * size : (opened.taken + 1) * size]
            opened.taken += 1
            counter = int.from_bytes(datagram[HEADER_SIZE:_FRONT])
            if size >= OVERHEAD and not lib.aead_window_fresh(window._state, counter):
                opened.replayed += 1
                continue
            if (text := self._decrypt(datagram)) is None:
                opened.forged += 1
                continue
            if skipped := lib.aead_window_mark(window._state, counter):
                opened.gaps.append((counter - skipped, skipped))
            if texts and texts[-1].startswith(text[:prefix_size]):
                first, length = opened.runs[-1]
                opened.runs[-1] = (first, length + 1)
            else:
                opened.runs.append((len(texts), 1))
            texts.append(text)
        opened.plain = memoryview(b"".join(texts))
        return opened

    def _decrypt(self, datagram: bytes) -> bytes | None:
        if len(datagram) < OVERHEAD:
            return None
        try:
            return self._gcm.decrypt(datagram[_ASSOCIATED:_FRONT], datagram[_FRONT:], datagram[:_ASSOCIATED])
        except self._invalid_tag:
            return None
