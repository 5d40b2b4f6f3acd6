"""Compiles one extension for each `csrc/*_build.py`; all other metadata is in pyproject.toml."""

from pathlib import Path

from setuptools import setup

setup(
    cffi_modules=[f"{script}:ffi" for script in sorted(Path("csrc").glob("*_build.py"))],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
