"""Settings as flags, and a reader of correct command lines that spares `pncd send` the time to load click."""

from itertools import takewhile
from typing import Any

from pncd.cli.invitation import with_room_defaults
from pncd.errors import PncdError
from pncd.protocol.status import Role
from pncd.service import kinds
from pncd.service.codes import words_in_code
from pncd.service.rules import build
from pncd.service.settings import SETTINGS, STANDARD_STREAM, Settings, settings_of


def spell(name: str) -> str:
    return "PATH" if name == "paths" else "--" + name.replace("_", "-")


def flags_of(name: str) -> list[str]:
    short = SETTINGS[name].short
    return [f"-{short}", spell(name)] if short else [spell(name)]


def join_code(arguments: list[str]) -> list[str]:
    """Makes one word of a code that was typed with spaces and without quotes."""
    start = arguments.index("--code") + 1
    words = list(takewhile(lambda word: word == "-" or not word.startswith("-"), arguments[start:]))
    if "--" in arguments[:start] or not words:
        return arguments
    end = start + words_in_code(words)
    return [*arguments[:start], " ".join(arguments[start:end]), *arguments[end:]]


def read_plainly(role: Role, arguments: list[str]) -> Settings | None:
    """The settings that click would find, or None for anything else: help, a mistake or a rarer syntax."""
    names = {flag: name for name in settings_of(role) for flag in flags_of(name)}
    values: dict[str, Any] = {}
    words = iter(arguments)
    try:
        for word in words:
            if word == STANDARD_STREAM or not word.startswith("-"):
                name, text = names["PATH"], word
            else:
                name = names[word]
                text = "true" if SETTINGS[name].kind is kinds.SWITCH else next(words)
            value = SETTINGS[name].kind.parse(text)
            values[name] = (*values.get(name, ()), value) if SETTINGS[name].many else value
        return build(role, with_room_defaults(role, values), spell)
    except (KeyError, StopIteration, PncdError):
        return None
