"""Prints what pncd requires, or what the given extras do, so that pip can add them without building pncd again."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = [requirement for name in sys.argv[1:] for requirement in project["optional-dependencies"][name]]
print(*(extras or project["dependencies"]), sep="\n")
