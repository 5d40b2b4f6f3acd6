"""The flags of `pncd sim` that describe a Wi-Fi network."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pncd.cli.params import DURATION, RATE, Parsed
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.topology import SOURCE
from pncd.service import kinds
from pncd.service.settings import SETTINGS

Command = TypeVar("Command", bound=Callable[..., Any])
_ACCESS_POINTS = {"none": None, "source": SOURCE, "separate": "AP"}
_ACCESS_POINT = kinds.one_of(*_ACCESS_POINTS)
_DELIVERY = SETTINGS["delivery"].kind
_RADIO = ("group_rate", "unicast_rate", "aggregation", "dtim", "scan_every", "scan_time")
_WIFI = {"wifi", "access_point", "all_relay", "share", "delivery", *_RADIO}
_LINKS_ONLY = ("delay", "capacity", "shared_channel", "trace")
_SHORTEST_PERIOD = 0.001  # seconds; 802.11 counts beacon intervals in units of 1.024 ms

_OPTIONS = [
    click.option("--wifi", is_flag=True, help="Put all nodes on one 802.11 channel. The flags below imply it."),
    click.option("--group-rate", type=RATE, default="6mbit", help="The radio's rate for group frames."),
    click.option("--unicast-rate", type=RATE, default="24mbit", help="The radio's rate for unicast frames."),
    click.option("--aggregation", is_flag=True, help="Send unicast frames many at a time, as 802.11n does."),
    click.option(
        "--access-point",
        type=Parsed("name", _ACCESS_POINT.parse),
        metavar=_ACCESS_POINT.metavar,
        default="none",
        help="The source is the access point or is wired to it, or is a station like the sinks.",
    ),
    click.option("--dtim", type=DURATION, default="0", help="The access point releases group frames only this often."),
    click.option("--scan-every", type=DURATION, default="0", help="Each station leaves the channel this often."),
    click.option("--scan-time", type=DURATION, default="100ms", help="For how long it does."),
    click.option(
        "--delivery",
        type=Parsed("name", _DELIVERY.parse),
        metavar=_DELIVERY.metavar,
        help=f"{SETTINGS['delivery'].help}  [default: auto]",
    ),
    click.option("--share", is_flag=True, help="Every sink serves its neighbours where that saves air."),
    click.option("--all-relay", is_flag=True, help="Every sink is a relay to the group as well."),
]


def options(command: Command) -> Command:
    for option in reversed(_OPTIONS):
        option(command)
    return command


def radio(context: click.Context, flags: dict[str, Any], given: set[str]) -> Radio | None:
    """None if the flags do not ask for Wi-Fi."""
    if not (given & _WIFI or flags["topology"] == "mesh"):
        return None
    for flag in (flag for flag in _LINKS_ONLY if flag in given):
        context.fail(f"--{flag.replace('_', '-')} is not for Wi-Fi, where the radios decide that; leave it out")
    if flags["share"] and flags["all_relay"]:
        context.fail("a relay does not share; give either --share or --all-relay")
    chosen = Radio(access_point=_ACCESS_POINTS[flags["access_point"]], **{name: flags[name] for name in _RADIO})
    if chosen.dtim and not chosen.access_point:
        context.fail("--dtim is a setting of an access point; give --access-point too")
    if 0 < chosen.dtim < _SHORTEST_PERIOD or 0 < chosen.scan_every < _SHORTEST_PERIOD:
        context.fail("--dtim and --scan-every must be 0, or 1ms or more")
    if (chosen.scan_every or "scan_time" in given) and chosen.scan_every <= chosen.scan_time:
        context.fail("--scan-every must be longer than --scan-time")
    return chosen
