"""Builds pncd.net._udp, the batched socket calls."""

from pathlib import Path

from cffi import FFI

ffi = FFI()
ffi.cdef(Path("csrc/udp.h").read_text())
ffi.set_source(
    "pncd.net._udp",
    '#include <stdint.h>\n#include "udp.h"',
    sources=["csrc/udp.c"],
    depends=["csrc/udp.h"],
    include_dirs=["csrc"],
    extra_compile_args=["-std=gnu11", "-O2", "-Wall", "-Wextra"],
)
