"""click types for the quantities of `pncd.service.units`. Give their defaults as text: `default="10%"`."""

from collections.abc import Callable

import click

from pncd.errors import PncdError
from pncd.service import units


class Parsed(click.ParamType):  # type: ignore[type-arg,unused-ignore]  # generic only in recent versions of click
    """A value that `parse` reads, raising PncdError if it cannot."""

    def __init__(self, name: str, parse: Callable[[str], object]) -> None:
        self.name = name
        self._parse = parse

    def convert(self, value: object, param: click.Parameter | None, ctx: click.Context | None) -> object:
        try:
            return self._parse(value) if isinstance(value, str) else value
        except PncdError as error:
            self.fail(str(error), param, ctx)


RATE = Parsed("rate", units.parse_rate)
SHARE = Parsed("percent", units.parse_share)
SIZE = Parsed("bytes", units.parse_size)
DURATION = Parsed("seconds", units.parse_duration)
