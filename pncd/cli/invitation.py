"""What `pncd send` does for a person who gave it no address: it makes a code, shows it, and waits for people."""

import os
import sys
from collections.abc import Mapping
from typing import Any

from pncd.net.address import DEFAULT_GROUP
from pncd.protocol.status import Role
from pncd.service import codes
from pncd.service.rules import KEY_SETTINGS
from pncd.service.settings import STANDARD_STREAM, Settings
from pncd.service.wrapping import wrap_for


def with_room_defaults(role: Role, values: Mapping[str, Any]) -> Mapping[str, Any]:
    """The values from a command line, and those that a terminal adds. A script gets no code, as it would be logged."""
    if role != "source" or "to" in values or values.get("log_format") == "json" or not os.isatty(2):
        return values
    one_way = values.get("feedback") == "none"
    keyless = not any(values.get(name) for name in KEY_SETTINGS) and not codes.code_from_environment()
    added: dict[str, Any] = {}
    if keyless and not (one_way and values.get("repeat", 1) == 1):  # A single pass is over before anybody has typed.
        added["code"] = codes.new_code()
    can_stay_open = values.get("paths") and STANDARD_STREAM not in values["paths"] and not one_way
    if can_stay_open and "receivers" not in values and (keyless or _typed_at_a_prompt()):
        added["keep_open"] = True
    return {**values, **added}


def _typed_at_a_prompt() -> bool:
    """A script inherits its user's terminal too, but only what a shell was told directly leads the foreground job."""
    try:
        return os.tcgetpgrp(0) == os.getpid()
    except OSError:
        return False


def invite(settings: Settings) -> None:
    """Shows the line that the others type. A code from the environment was put there to keep it off the screen."""
    if settings.code is None or os.environ.get(codes.VARIABLE, "").strip():
        return
    if settings.to != (DEFAULT_GROUP,) or settings.log_format != "text" or not os.isatty(2):
        return
    bold, plain = ("", "") if os.environ.get("TERM", "dumb") == "dumb" else ("\x1b[1m", "\x1b[0m")
    line = f"{bold}pncd receive --code {settings.code.reveal()}{plain}"
    print(f"On each computer that should get it, type:\n\n    {line}\n", file=sys.stderr)
    if STANDARD_STREAM in settings.paths and settings.receivers is None:
        note = "A stream starts when the first has joined. To wait for more, give their number with --receivers."
        print(wrap_for(sys.stderr, note), file=sys.stderr)
