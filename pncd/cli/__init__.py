"""The `pncd` command: arguments in, text out. Each command is imported only when it is run."""

import os
import sys

from pncd.errors import PncdError, printable

# Each name is a module here with a click command called `command`. The text is its line in `pncd --help`.
COMMANDS = {
    "keygen": "Make a key for the nodes to share.",
    "completion": "Print the script that completes commands in a shell.",
}

FAILED = 1
MISUSED = 2
SIGNALLED = 128  # plus the signal's number, as shells have it


def main() -> None:
    try:
        status = _dispatch(sys.argv[1:])
        sys.stdout.flush()
    except PncdError as error:
        complain(str(error))
        status = FAILED
    except KeyboardInterrupt:
        status = SIGNALLED + 2
    except BrokenPipeError:
        # Whoever read our output has seen enough. Python would flush it once more on its way out.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        status = SIGNALLED + 13
    sys.exit(status)


def complain(message: str) -> None:
    print(f"pncd: {printable(message)}", file=sys.stderr)


def _dispatch(arguments: list[str]) -> int:
    from pncd.cli.group import invoke

    return invoke(arguments)
