"""The C kernel: which path it takes, and who owns its memory."""

import os
from functools import cache, partial
from itertools import count
from typing import Any

from pncd.coding._kernel import ffi, lib
from pncd.coding.errors import ParameterError, whole_number

lib.pncd_init()

from_buffer = partial(ffi.from_buffer, ffi.typeof("uint8_t[]"))


def paths() -> dict[str, bool]:
    """Every path of this build, best first, and whether this processor can run it."""
    found = {}
    for index in count():
        if not (name := lib.pncd_path_name(index)):
            break
        found[ffi.string(name).decode()] = bool(lib.pncd_path_supported(index))
    return found


def use_path(name: str) -> None:
    """Switches the whole process to a path. All paths give the same bytes."""
    known = paths()
    if not known.get(name):
        cause = "needs instructions that this processor lacks" if name in known else "is no kernel path here"
        usable = ", ".join(path for path, supported in known.items() if supported)
        raise ParameterError(f"PNCD_KERNEL={name!r} {cause}; unset it or choose from {usable}")
    lib.pncd_use_path(list(known).index(name))


@cache
def obey_environment() -> None:
    """Runs on first use, not on import, so that a command can report a bad value as it does any other error."""
    if name := os.environ.get("PNCD_KERNEL", "").strip().lower():
        use_path(name)


def kernel_path() -> str:
    """The instruction set in use, such as "avx2"."""
    obey_environment()
    return str(ffi.string(lib.pncd_path()).decode())


def own(block: Any, size: int) -> memoryview:
    """A read-only view of a block from the kernel, which is freed when the last view of it goes."""
    return memoryview(ffi.buffer(ffi.gc(block, lib.pncd_free), size)).toreadonly()


def allocate(size: int) -> memoryview:
    """Uncleared memory from the kernel's pool, to which it returns when the last view of it goes."""
    if not (block := lib.pncd_alloc(size)):
        raise MemoryError(f"no memory for {size} bytes")
    return memoryview(ffi.buffer(ffi.gc(block, lib.pncd_free), size))


def seed_bits(seed: int | None) -> int:
    if seed is None:
        return int.from_bytes(os.urandom(8))
    if not isinstance(seed, int):
        seed = whole_number("seed", seed, -(2**64), 2**64)
    return seed % 2**64
