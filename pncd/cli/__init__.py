"""The `pncd` command: arguments in, text out. Each command is imported only when it is run."""

import gc
import io
import os
import sys
from typing import Literal

from pncd.cli import doubts
from pncd.errors import PncdError, printable

# Each name is a module here with a click command called `command`. The text is its line in `pncd --help`.
COMMANDS = {
    "demo": "Send a file over two lossy hops on this machine.",
    "keygen": "Make a key or a code for the nodes to share.",
    "send": "Send files, directories or standard input.",
    "relay": "Recode transfers and pass them on.",
    "receive": "Store what arrives.",
    "run": "Run a source, relay or sink from a YAML file.",
    "check": "Print a YAML file's settings as they are understood.",
    "status": "Show what the running daemons are doing.",
    "fieldtest": "Sweep codes and rates over running relays and sinks.",
    "sim": "Run a transfer over simulated links, in virtual time.",
    "report": "Make an HTML page or a spreadsheet from results.",
    "plan": "Recommend a code for a link.",
    "bench": "Measure the codec on this machine.",
    "setup": "Write the systemd unit and the example settings.",
    "completion": "Print the script that completes commands in a shell.",
}
ROLE_OF: dict[str, Literal["source", "relay", "sink"]] = {"send": "source", "relay": "relay", "receive": "sink"}

FAILED = 1
MISUSED = 2
SIGNALLED = 128  # plus the signal's number, as shells have it


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name need not fit the locale
    try:
        status = _dispatch(sys.argv[1:])
        if sys.stdout:
            sys.stdout.flush()
    except PncdError as error:
        complain(str(error))
        status = FAILED
    except KeyboardInterrupt:
        status = SIGNALLED + 2
    except OSError as error:
        status = SIGNALLED + 13
        if not isinstance(error, BrokenPipeError):  # which only means that our reader has seen enough
            complain(f"{error.filename}: {error.strerror}" if error.filename else error.strerror or str(error))
            status = FAILED
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # Python would try to flush once more on its way out
    sys.exit(status)


def complain(message: str) -> None:
    from pncd.service.log import journal_prefix
    from pncd.service.wrapping import wrap_for

    print(wrap_for(sys.stderr, f"{journal_prefix('error')}pncd: {printable(message)}"), file=sys.stderr)


def _dispatch(arguments: list[str]) -> int:
    if arguments and arguments[0] in (*ROLE_OF, "run"):
        doubts.hold()
    else:
        doubts.show_plainly()
    if "--code" in arguments:
        from pncd.cli.flags import join_code

        arguments = join_code(arguments)
    if arguments and arguments[0] in ROLE_OF:
        gc.disable()  # imports make little garbage and many collections; `launch` turns it on again
        from pncd.cli.flags import read_plainly

        if settings := read_plainly(ROLE_OF[arguments[0]], arguments[1:]):
            from pncd.cli.node import launch

            launch(settings)
    from pncd.cli.group import invoke

    return invoke(arguments)
