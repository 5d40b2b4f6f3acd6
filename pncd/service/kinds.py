"""The kinds of value that a setting can have: how each is read, and written so that it reads back the same."""

import os
from collections.abc import Callable
from typing import Any, Literal

from msgspec import Struct

from pncd.errors import PncdError
from pncd.net.address import parse_address
from pncd.service import units
from pncd.service.codes import parse_code

METRICS_PORT = 9707
MAX_NAME_BYTES = 64  # as for a host name


class Kind(Struct, frozen=True):
    metavar: str
    parse: Callable[[str], Any]
    show: Callable[[Any], str] = str
    path: Literal["file", "directory"] | None = None
    words: tuple[str, ...] = ()  # to offer for completion


def one_of(*words: str) -> Kind:
    return Kind("|".join(words), units.choice(*words), words=words)


def whole(least: int, most: int) -> Kind:
    return Kind("N", units.integer(least, most))


def or_word(kind: Kind, word: str, meaning: object = None) -> Kind:
    """`kind`, or else a keyword that stands for the value `meaning`."""
    return Kind(
        f"{kind.metavar}|{word}",
        lambda text: meaning if text.strip().lower() == word else kind.parse(text),
        lambda value: word if value == meaning else kind.show(value),
        words=(word,),
    )


def _text(text: str) -> str:
    if not text:
        raise PncdError("it is empty; give a value")
    return text


def _name(text: str) -> str:
    if not text.strip() or not text.isprintable() or len(text.encode()) > MAX_NAME_BYTES:
        raise PncdError(f"{units.quote(text)} is not a name; use 1 to {MAX_NAME_BYTES} bytes of printable text")
    return text.strip()


def _file_name(text: str) -> str:
    if "/" in _text(text) or text in (".", "..") or len(os.fsencode(text)) > 255:
        raise PncdError(f"{units.quote(text)} is not a plain file name; use up to 255 bytes without a slash")
    return text


def _above_zero(parse: Callable[[str], float]) -> Callable[[str], float]:
    def checked(text: str) -> float:
        if value := parse(text):
            return value
        raise PncdError(f"{units.quote(text)} is zero; give more, or leave the setting out")

    return checked


def _field(text: str) -> int:
    return int(units.choice("2", "256")(text.strip().lower().removeprefix("gf").strip("()")))


def _symbol_size(text: str) -> int:
    return units.integer(1, 65_000)(str(units.parse_size(text)))


def _metrics(text: str) -> str | None:
    """`host:port`. Only a host that is spelt out takes the metrics off loopback."""
    text = text.strip()
    if text.isalpha() and text.lower() != "localhost":
        return f"127.0.0.1:{METRICS_PORT}" if units.parse_switch(text) else None
    host, _, port = text.rpartition(":")
    if not port.isdecimal() or (":" in host and not host.endswith("]")):
        raise PncdError(f"{units.quote(text)} has no port; write on, a port, or host:port like 0.0.0.0:{METRICS_PORT}")
    return f"{host.lower() or '127.0.0.1'}:{units.integer(1, 65535)(port)}"


def _command(text: str) -> tuple[str, ...]:
    import shlex

    try:
        words = shlex.split(_text(text))
    except ValueError as error:
        raise PncdError(f"{units.quote(text)} is not a command: {str(error).lower()}") from None
    if not words:
        raise PncdError("the command is empty; name a program")
    if operator := next(
        (word for word in text.split() if word in ("|", "||", "&&", ">", ">>", "<") and word in words), None
    ):
        raise PncdError(f"no shell runs the command, so '{operator}' would be an argument; put it in a script")
    return tuple(words)


def _show_command(words: tuple[str, ...]) -> str:
    import shlex

    return shlex.join(words)


def _show_rate(rate: float) -> str:
    return f"{rate / 1e6:.12g}mbit" if rate >= 1e6 else f"{rate / 1e3:.12g}kbit"


SWITCH = Kind("", units.parse_switch, lambda value: "true" if value else "false")
NAME = Kind("NAME", _name)
FILE_NAME = Kind("NAME", _file_name)
PATH = Kind("PATH", _text, path="file")
FILE = Kind("FILE", _text, path="file")
SOCKET = Kind("SOCKET", _text, path="file")
DIRECTORY = Kind("DIR", _text, path="directory")
CODE = Kind("CODE", parse_code)
ADDRESS = Kind("ADDR", parse_address)
RATE = Kind("RATE", units.parse_rate, _show_rate)
SHARE = Kind("PERCENT", units.parse_share, lambda share: f"{share * 100:.12g}%")
CHANCE = Kind("PERCENT", _above_zero(units.parse_share), SHARE.show)
DURATION = Kind("DURATION", _above_zero(units.parse_duration), lambda seconds: f"{seconds:.12g}s")
FIELD = Kind("2|256", _field, words=("2", "256"))
SYMBOL_SIZE = Kind("BYTES", _symbol_size)
METRICS = Kind("on|PORT|HOST:PORT", _metrics, lambda endpoint: endpoint or "off", words=("on",))
COMMAND = Kind("COMMAND", _command, _show_command)
