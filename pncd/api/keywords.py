"""Keywords become settings. Which ones a role takes, and how each is read, comes from `pncd.service.settings`."""

import os
import shlex
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from pncd.errors import PncdError
from pncd.protocol.status import Role
from pncd.service import kinds
from pncd.service.kinds import Kind
from pncd.service.settings import SETTINGS, Setting, settings_of
from pncd.service.units import closest

# The settings that are no keywords, and what a program does in their place.
_LEFT_OUT = {
    "paths": "give the paths as the first argument",
    **dict.fromkeys(("log_level", "log_format"), "configure the logger 'pncd'"),
    **dict.fromkeys(("outbox", "outbox_settle", "outbox_retry", "after_send"), "call send() for each entry"),
}


def keywords_of(role: Role) -> dict[str, Setting]:
    return {name: setting for name, setting in settings_of(role).items() if name not in _LEFT_OUT}


def parse_keywords(role: Role, keywords: Mapping[str, object]) -> dict[str, Any]:
    """The values of settings. None stands for the default."""
    known, values = keywords_of(role), {}
    for name, value in keywords.items():
        if name not in known:
            raise TypeError(f"{name!r} is not a keyword of a {role}{_advice(name, list(known))}")
        if value is not None:
            values[name] = _parse(name, known[name], value)
    return values


def _advice(name: str, known: list[str]) -> str:
    if name in _LEFT_OUT:
        return f"; {_LEFT_OUT[name]}"
    if name in SETTINGS:
        return f", but of a {' or a '.join(SETTINGS[name].roles)}"
    return f"; did you mean {guess!r}?" if (guess := closest(name, known)) else ""


def _parse(name: str, setting: Setting, value: object) -> Any:
    items = value if setting.many and isinstance(value, list | tuple) else [value]
    try:
        parsed = tuple(setting.kind.parse(_as_text(name, setting.kind, item)) for item in items)
    except PncdError as error:
        raise PncdError(f"{name}: {error}") from None
    return parsed if setting.many else parsed[0]


def _as_text(name: str, kind: Kind, value: object) -> str:
    """A value as it would be written after its flag, so that one parser checks both."""
    if isinstance(value, str | os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, int | float) and not (kind.path or kind is kinds.ADDRESS):
        return str(value)
    if isinstance(value, timedelta):
        return f"{value.total_seconds()}s"
    if isinstance(value, list | tuple) and kind is kinds.COMMAND:
        return shlex.join(map(os.fsdecode, value))
    raise TypeError(f"{name} cannot be of type {type(value).__name__}; give it as text")
