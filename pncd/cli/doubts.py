"""Shows Python's warnings as lines of our own. Most are doubts about a value that was read all the same."""

import sys
import warnings

from pncd.errors import printable
from pncd.service.wrapping import wrap_for

_held: list[str] = []


def show_plainly() -> None:
    def write(message: object, *_where: object, **_how: object) -> None:
        print(wrap_for(sys.stderr, f"pncd: warning: {printable(str(message))}"), file=sys.stderr)

    warnings.showwarning = write


def hold() -> None:
    """For a node, whose settings must be read before the format of its log is known."""
    warnings.showwarning = lambda message, *_where, **_how: _held.append(str(message))


def send_to_log() -> None:
    from pncd.service.log import log

    def write(message: object, *_where: object, **_how: object) -> None:
        log.write("warning", "doubtful setting", str(message))

    warnings.showwarning = write
    while _held:
        write(_held.pop(0))
