"""The options that `bench` and `plan` share."""

from collections.abc import Callable
from typing import Any, TypeVar, get_args

import click

from pncd.cli.params import SHARE, Parsed
from pncd.protocol.options import Mode, SendOptions
from pncd.service import kinds, units

Command = TypeVar("Command", bound=Callable[..., Any])

MTU = Parsed("bytes", units.integer(128, 65535))


def code_options(command: Command) -> Command:
    size = Parsed("n", units.integer(1, 4096))
    field, symbol_size = Parsed("2|256", kinds.FIELD.parse), Parsed("bytes", kinds.SYMBOL_SIZE.parse)
    mode = Parsed("mode", units.choice(*get_args(Mode)))
    options = [
        click.option(
            "-g",
            "--generation-size",
            "g",
            type=size,
            default=SendOptions().generation_size,
            show_default=True,
            help="Symbols in a generation.",
        ),
        click.option(
            "-w",
            "--width",
            type=Parsed("n", units.integer(0, 4095)),
            help="Scalars after a packet's pivot; without it, one that suits.",
        ),
        click.option("--field", type=field, default="2", show_default=True, help="The size of the finite field."),
        click.option(
            "--mode",
            type=mode,
            default="spread",
            show_default=True,
            help="The order of pivots: spread, random, sequential or systematic.",
        ),
        click.option(
            "--symbol-size", type=symbol_size, help="Bytes in a symbol; without it, 1280 or what the MTU leaves."
        ),
        click.option(
            "--loss", type=SHARE, default="30%", show_default=True, help="The share of packets that are lost."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command
