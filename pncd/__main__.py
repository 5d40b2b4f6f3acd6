"""`python -m pncd` is the `pncd` command."""

from pncd.cli import main

main()
