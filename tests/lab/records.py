"""Records for the tests: made up, where a figure must be known beforehand, or else simulated."""

import functools

import msgspec
import pytest

from pncd.cli.group import invoke
from pncd.errors import PncdError
from pncd.lab.sim import topology
from pncd.lab.sim.scenario import simulate
from pncd.protocol.status import LinkStatus, NodeReport, PeerStatus, RadioStatus, Sent, TransferStatus, UpstreamStatus
from pncd.service.results import Results, Run, Setting

SETTING = Setting(size=100_000, generation_size=32, symbol_size=512, rate=10e6, recode="hybrid")


def node(name, role, hears=None, links=(), state="done", seconds=1.0):
    """`hears` has the loss from each sender, and `links` a rate and the listeners of each destination."""
    counts = {"address": "", "packets": 100, "lost": 0, "round_trip": 0.002, "heard_ago": 0, "bursts": {}, "trace": []}
    code = {"generation_size": 64, "width": 16, "field": 2, "symbol_size": 1000, "symbols": 1000}
    transfer = TransferStatus(id="t", label="file", role=role, state=state, size=10**6, seconds=seconds, **code)
    transfer.upstreams = [UpstreamStatus(id=n, name=n, loss=loss, **counts) for n, loss in (hears or {}).items()]
    transfer.sent = {"encoded": Sent(1200, 1200 * 16)} if role == "source" else {}
    statuses = [
        LinkStatus(destination=listeners, rate=rate, packets=0, bytes=0, peers=[*map(_peer, listeners.split())])
        for rate, listeners in links
    ]
    return NodeReport(id=name, name=name, add_loss=0.0, cpu_seconds=0.1, transfer=transfer, links=statuses)


def _peer(name):
    return PeerStatus(id=name, address="", loss=0.5, round_trip=0.002, heard_ago=0)


@functools.cache
def _simulated():
    return msgspec.json.encode(simulate(topology.build("chain", 2, [0.1, 0.3], receivers=2), SETTING))


def simulated():
    """A, R, B1 and B2; a copy of its own for each caller."""
    return msgspec.json.decode(_simulated(), type=Run)


def with_radio(run, interface="wlan0"):
    """Gives B1 a radio, which fades towards R."""
    _, relay, sink, _ = run.nodes
    figures = {"frequency": 2437, "channel": 6, "signal": -71.5, "send_rate": 6.5e6, "retries": 321, "busy": 0.42}
    sink.radios = [RadioStatus(interface=interface, neighbours=[relay.id], signals=[(0.0, -60), (0.1, -83)], **figures)]
    relay.radios = [RadioStatus(interface=interface, neighbours=[sink.id], send_rate=13e6, retries=654)]
    return run


def write(path, runs, kind="fieldtest"):
    """As they are, without the tidying that pncd's own writer does."""
    path.write_bytes(msgspec.json.encode(Results(kind=kind, runs=runs)))
    return str(path)


def pncd(*words):
    """A command in this process. Returns its exit status."""
    return invoke([str(word) for word in words])


def refusal(capsys, *words):
    """The one line with which a command turns its arguments down."""
    try:
        status = pncd(*words)
    except PncdError as error:
        return str(error)
    if not status:
        pytest.fail(f"{words} was accepted")
    (line,) = capsys.readouterr().err.splitlines()
    return line
