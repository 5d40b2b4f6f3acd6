"""Builds pncd.coding._kernel from csrc/kernel/. Each path names its own instruction set, so no -march is needed."""

from pathlib import Path

from cffi import FFI

KERNEL = Path("csrc/kernel")

ffi = FFI()
ffi.cdef((KERNEL / "api.h").read_text())
ffi.cdef("size_t pncd_add_list(pncd_decoder *, const pncd_stats *, size_t g, uintptr_t address);")
ffi.set_source(
    "pncd.coding._kernel",
    '#include "binding.h"',
    sources=[str(path) for path in sorted(KERNEL.glob("*.c"))],
    depends=[str(path) for path in sorted(KERNEL.glob("*.h"))],
    include_dirs=[str(KERNEL)],
    define_macros=[("Py_LIMITED_API", "0x030B0000")],
    extra_compile_args=["-std=gnu11", "-O2", "-g0", "-fno-wrapv", "-Wall", "-Wextra", "-fvisibility=hidden"],
)
