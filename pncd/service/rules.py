"""Which settings a role needs, and which do not go together."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from pncd.errors import PncdError
from pncd.net.address import DEFAULT_GROUP, Address
from pncd.protocol.status import Role
from pncd.protocol.transfer.offer import MOST_LOSS
from pncd.service.codes import code_from_environment
from pncd.service.settings import SETTINGS, STANDARD_STREAM, Settings

DEFAULT_OUT = "pncd-inbox"  # in the working directory
KEY_SETTINGS = ("key_file", "code", "no_key")  # A node takes one of them.

# The setting at fault, and a message with the names of settings in braces.
_Faults = Iterator[tuple[str, str]]


class Conflict(PncdError):
    """A broken rule. `setting` is the one to point at."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting


def build(role: Role, values: Mapping[str, Any], spell: Callable[[str], str]) -> Settings:
    """Settings from parsed values, checked as a whole. `spell` names a setting as this user writes it."""
    if values.get("out") == STANDARD_STREAM and role == "sink":
        values = {**values, "once": True}
    if not any(values.get(name) for name in KEY_SETTINGS):
        values = {**values, "code": code_from_environment()}
    settings = Settings(role=role, **{**values, **_defaults(role, values)})
    for rules in (_missing, _content, _sending, _protection):
        for setting, message in rules(settings):
            raise Conflict(setting, message.format_map({name: spell(name) for name in SETTINGS}))
    return settings


def _defaults(role: Role, values: Mapping[str, Any]) -> dict[str, Any]:
    """Those that depend on the role."""
    defaults: dict[str, Any] = {}
    if role != "source" and not values.get("listen"):
        defaults["listen"] = DEFAULT_GROUP
    if role != "sink" and not values.get("to"):
        defaults["to"] = (DEFAULT_GROUP,)
    if role == "sink" and not values.get("out"):
        defaults["out"] = os.path.abspath(DEFAULT_OUT)
    return defaults


def _missing(s: Settings) -> _Faults:
    if s.role == "source" and not (s.paths or s.outbox):
        yield "paths", "nothing to send; give {paths} or {outbox}"


def _content(s: Settings) -> _Faults:
    if s.paths and s.outbox:
        yield "outbox", "{paths} and {outbox} do not go together; give one of them"
    if STANDARD_STREAM in s.paths and len(s.paths) > 1:
        yield "paths", "standard input (-) cannot be sent with other paths; send it alone"
    if s.role == "relay" and s.out == STANDARD_STREAM:
        yield "out", "a relay cannot write to standard output; give {out} a directory"
    if s.share and s.out == STANDARD_STREAM:
        yield "share", "{share} serves stored files; give {out} a directory"
    if s.on_complete and s.out in (None, STANDARD_STREAM):
        yield "on_complete", "{on_complete} needs stored files; give {out} a directory"
    if s.after_send == "delete" and not s.outbox:
        yield "after_send", "{after_send} applies only with {outbox}; leave it out"
    if s.after_send == "delete" and s.feedback == "none":
        yield "after_send", "nothing is confirmed without feedback, so nothing may be deleted; leave out {after_send}"


def _sending(s: Settings) -> _Faults:
    if len(set(s.to)) < len(s.to):
        yield "to", "{to} has the same address twice; remove one"
    if s.rate and s.max_rate and s.rate > s.max_rate:
        yield "rate", "{rate} is above {max_rate}; lower it or raise the ceiling"
    if s.width is not None and s.width >= s.generation_size:
        yield "width", f"{{width}} is {s.width}, and must be less than {{generation_size}}, {s.generation_size}"
    if s.feedback == "none" and s.rate is None:
        yield "feedback", "without feedback no rate can be found; give a fixed {rate}, such as 20mbit"
    if s.feedback == "none" and s.delivery == "unicast":
        yield "delivery", "without feedback no receiver's address is known; leave out {delivery}, or give each as {to}"
    if s.expect_loss > MOST_LOSS:
        yield "expect_loss", f"{{expect_loss}} is too high to send enough for; give at most {MOST_LOSS:.0%}"
    if s.repeat != 1 and s.feedback != "none":
        yield "repeat", "{repeat} is for one-way transfers; set {feedback} to none, or leave it out"
    if s.repeat != 1 and STANDARD_STREAM in s.paths:
        yield "repeat", "standard input can be read only once; leave out {repeat}, or send a file"
    if s.keep_open and (s.outbox or STANDARD_STREAM in s.paths or s.feedback == "none"):
        yield "keep_open", "{keep_open} is for files sent with feedback, not for a stream, an outbox or one way"
    if s.keep_open and s.receivers:
        yield "keep_open", "{keep_open} and {receivers} do not go together; give one of them"
    if s.repeat == 0 and s.outbox:
        yield "repeat", "an outbox would never get past its first entry; give {repeat} a number"


def _protection(s: Settings) -> _Faults:
    given = [name for name in KEY_SETTINGS if getattr(s, name)]
    if len(given) > 1:
        yield given[1], f"{{{given[0]}}} and {{{given[1]}}} do not go together; give one of them"
    if not (given or (_on_loopback("to", s.to) and _on_loopback("listen", [s.listen]))):
        yield "key_file", "off loopback, give {key_file} or {code} from pncd keygen, or {no_key} to let anybody in"


def _on_loopback(setting: str, addresses: Iterable[Address | None]) -> bool:
    try:
        return all(address.is_loopback() for address in addresses if address is not None)
    except PncdError as error:
        raise Conflict(setting, str(error)) from None
