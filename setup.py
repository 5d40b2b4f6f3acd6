"""Compiles one extension for each `csrc/*_build.py`; all other metadata is in pyproject.toml."""

import compileall
from pathlib import Path

from setuptools import setup
from setuptools.command.build_py import build_py


class BuildPy(build_py):
    def run(self) -> None:
        super().run()
        if self.editable_mode:  # pip compiles no bytecode then, and where Python may not write it every start would
            compileall.compile_dir("pncd", quiet=1)


setup(
    cffi_modules=[f"{script}:ffi" for script in sorted(Path("csrc").glob("*_build.py"))],
    cmdclass={"build_py": BuildPy},
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
