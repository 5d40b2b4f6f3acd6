"""Reading the radio, from replies that Linux 6.1 gave for mac80211_hwsim in a virtual machine. No real radio was used.

The expected figures are those that `iw` showed at the same moments, which the recording has too.
"""

import errno
import json
import re
import threading
import time
from contextlib import nullcontext
from pathlib import Path

import msgspec
import pytest
from msgspec.structs import replace
from pyroute2 import NetlinkError
from pyroute2.netlink.nl80211 import nl80211cmd
from pyroute2.netlink.rtnl.ndmsg import ndmsg

from pncd.net import nl80211, radio
from pncd.net.nl80211 import Survey
from pncd.net.radio import RadioLog, channel_of, summarise
from tests.cli.processes import wait_for

RECORDED = json.loads((Path(__file__).parents[1] / "fixtures/hwsim/replies.json").read_text())
A, R, B = (("wlan0", f"192.0.2.{host}") for host in (2, 1, 3))


class Kernel(nullcontext):
    """Stands for pyroute2's sockets, and has pyroute2 parse the bytes of one recorded moment."""

    def __init__(self, moment, refused=()):
        super().__init__()
        self._replies, self._refused = RECORDED[moment], refused

    def _answer(self, question, kind=nl80211cmd):
        if question in self._refused:
            raise NetlinkError(errno.EOPNOTSUPP)
        for reply in self._replies[question]:
            message = kind(bytes.fromhex(reply))
            message.decode()
            yield message

    def get_interfaces_dump(self):
        return self._answer("interfaces")

    def get_stations(self, ifindex):
        return self._answer("stations")

    def survey(self, ifindex):
        return self._answer("survey")

    def get_neighbours(self, ifindex):
        return self._answer("neighbours", ndmsg)


def readings(*moments, refused=()):
    """A second apart."""
    kernels = (Kernel(moment, refused) for moment in moments)
    return [(when, reading) for when, kernel in enumerate(kernels) for reading in nl80211.read(kernel, kernel)]


def shown(moment, name):
    """The number that iw gave under that name, for each station or channel."""
    return [float(match[1]) for line in RECORDED[moment]["iw"] if (match := re.match(rf"{name}: (-?[\d.]+)", line))]


def test_a_client_reaches_every_neighbour_through_its_access_point():
    moments = ("station before", "station between", "station after")
    (status,) = summarise(readings(*moments), {"r": R, "b": B})
    assert (status.interface, status.neighbours, status.channel, status.frequency) == ("wlan0", ["r", "b"], 6, 2437)
    assert (status.signal, status.noise) == (-30, -92)
    assert status.send_rate == 1e6 * sorted(shown(moment, "tx bitrate")[0] for moment in moments)[1]
    assert status.receive_rate == 1e6 * sorted(shown(moment, "rx bitrate")[0] for moment in moments)[1]
    for figure, name in ((status.frames, "tx packets"), (status.retries, "tx retries"), (status.failed, "tx failed")):
        assert figure == shown("station after", name)[0] - shown("station before", name)[0]
    assert status.frames >= 60
    assert status.busy == 8 / 64  # of the last scan; the one before set the times back to zero


def test_an_access_point_tells_its_neighbours_apart_and_sees_one_fade():
    faded, steady = summarise(readings("access point before", "access point after"), {"a": A, "b": B})
    assert (steady.neighbours, steady.signals) == (["a"], [(0, -30), (1, -30)])
    assert (faded.neighbours, faded.signals, faded.signal) == (["b"], [(0, -30), (1, -49)], -39.5)
    assert "busy" not in msgspec.to_builtins(faded)  # It never surveyed its channel.


def test_a_wired_or_silent_interface_gives_no_figures():
    assert summarise(readings("station before"), {"r": ("eth0", "192.0.2.1")}) == []
    assert summarise(readings("unconnected", "unconnected"), {"r": R}) == []
    assert readings("station before", refused=["interfaces"]) == []


def test_a_driver_that_refuses_some_questions_still_gives_the_rest():
    (status,) = summarise(readings("station between", "station after", refused=["stations", "survey"]), {"r": R})
    assert msgspec.to_builtins(status) == {"interface": "wlan0", "neighbours": ["r"], "frequency": 2437, "channel": 6}


def test_counts_that_start_again_are_added_up():
    """The simulated radio never retries, so these counts are made up."""
    ((_, reading),) = readings("station before")
    ((mac, station),) = reading.stations.items()
    steps = [(100, 1000, 100), (130, 1200, 200), (5, 100, 80), (12, 200, 100)]
    made_up = [
        replace(reading, stations={mac: replace(station, retries=n)}, survey=Survey(noise=None, listened=t, busy=busy))
        for n, t, busy in steps
    ]
    (status,) = summarise(enumerate(made_up), {"r": R})
    assert (status.retries, status.busy) == (30 + 5 + 7, (100 + 80 + 20) / (200 + 100 + 100))


def test_a_long_run_has_few_points_and_keeps_its_deepest_fade():
    (_, good), (_, faded) = readings("access point before", "access point after")
    (status,) = summarise(((n, faded if n == 501 else good) for n in range(1000)), {"b": B})
    assert len(status.signals) <= radio.SIGNAL_POINTS
    assert (501, -49) in status.signals


def test_channels_are_numbered_in_each_band():
    frequencies = (2412, 2472, 2484, 5180, 5825, 5935, 5955, 7115, 902)
    assert [channel_of(frequency) for frequency in frequencies] == [1, 13, 14, 36, 165, 2, 1, 233, None]


@pytest.mark.parametrize(("interface", "expected"), [("lo", [-30]), ("wlan0", [])])
def test_the_log_reads_during_a_transfer_and_reports_the_interface_of_its_route(monkeypatch, interface, expected):
    transferring, asked = threading.Event(), []
    ((_, reading),) = readings("station before")
    monkeypatch.setattr(radio, "PERIOD", 0.001)
    monkeypatch.setattr(nl80211, "has_wireless", lambda: True)
    monkeypatch.setattr(nl80211, "open_sockets", lambda: (nullcontext(), nullcontext()))
    monkeypatch.setattr(nl80211, "read", lambda *_: asked.append(1) or [replace(reading, interface=interface)])
    log, since = RadioLog(transferring.is_set), time.monotonic()
    log.start()
    try:
        time.sleep(0.02)
        assert not asked
        transferring.set()
        wait_for(lambda: len(asked) > 2, "three readings")
        assert [status.signal for status in log.report(since, {"r": "127.0.0.1:7077"})] == expected
        assert log.report(time.monotonic() + 60, {"r": "127.0.0.1:7077"}) == []
    finally:
        log.close()
