"""Builds pncd.protocol.crypto._aead, the batched packet protection."""

from pathlib import Path

from cffi import FFI

ffi = FFI()
ffi.cdef(Path("csrc/aead.h").read_text())
ffi.set_source(
    "pncd.protocol.crypto._aead",
    '#include <stdint.h>\n#include "aead.h"',
    sources=["csrc/aead.c", "csrc/cipher.c"],
    depends=["csrc/aead.h", "csrc/cipher.h"],
    include_dirs=["csrc"],
    libraries=["dl", "pthread"],  # part of the C library only since glibc 2.34
    extra_compile_args=["-std=gnu11", "-O2", "-Wall", "-Wextra"],
)
