"""Builds pncd.coding._kernel from csrc/kernel/. Each path names its own instruction set, so no -march is needed."""

import os
import shlex
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from cffi import FFI

KERNEL = Path("csrc/kernel")

# Intel's Skylake family does not cache a loop whose jump crosses a 32-byte boundary, which costs the kernel a tenth
# of its speed. GCC and Clang spell the cure differently, and for other processors they have none.
JUMP_ALIGNMENT = ["-Wa,-mbranches-within-32B-boundaries", "-mbranches-within-32B-boundaries"]


def compiler_takes(flag: str) -> bool:
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as scratch:
        command = [*compiler, "-Werror", flag, "-x", "c", "-c", os.devnull, "-o", f"{scratch}/probe.o"]
        try:
            return subprocess.run(command, capture_output=True).returncode == 0
        except OSError:  # the build itself will say that there is no compiler
            return False


flags = ["-std=gnu11", "-O2", "-g0", "-fno-wrapv", "-falign-loops=32", "-fvisibility=hidden", "-Wall", "-Wextra"]
flags += list(filter(compiler_takes, JUMP_ALIGNMENT))[:1]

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
    extra_compile_args=flags,
)
