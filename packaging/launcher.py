#!/usr/bin/python3 -I
"""The `pncd` command of the Debian package. -I keeps a user's own Python packages and variables out of it."""

import sys

sys.path.insert(0, "/usr/lib/pncd")

from pncd.cli import main

main()
