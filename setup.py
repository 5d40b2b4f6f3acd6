"""Compiles one extension for each `csrc/*_build.py`; all other metadata is in pyproject.toml."""

import compileall
import copy
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py


class BuildPy(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:  # pip compiles no bytecode then, and where Python may not write it every start would
            compileall.compile_dir("pncd", quiet=1)


class BuildExt(build_ext):
    """Compiles an extension's sources side by side. setuptools does that only for whole extensions."""

    def build_extension(self, ext: Extension) -> None:
        def compile_one(source: str) -> list[str]:
            options = {"macros": ext.define_macros, "include_dirs": ext.include_dirs}
            return self.compiler.compile([source], self.build_temp, extra_postargs=ext.extra_compile_args, **options)

        glue, *sources = ext.sources
        rest = copy.copy(ext)
        with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
            rest.extra_objects = [name for names in pool.map(compile_one, sources) for name in names]
        rest.sources, rest.depends = [glue], [*ext.depends, *rest.extra_objects]
        super().build_extension(rest)


setup(
    cffi_modules=[f"{script}:ffi" for script in sorted(Path("csrc").glob("*_build.py"))],
    cmdclass={"build_ext": BuildExt, "build_py": BuildPy},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
