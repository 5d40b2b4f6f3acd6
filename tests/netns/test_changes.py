"""Nodes that outlive a change of their network: names, interfaces and memberships.

The daemons run in this process, so that their periods can be cut short. A daemon stays on the host whose namespace
the test has entered.
"""

import asyncio
import contextlib
import socket
import threading

import pytest

from pncd.net.address import parse_address
from pncd.net.daemon import Daemon
from pncd.net.udp import UdpSocket
from pncd.protocol.options import NodeOptions, SendOptions
from tests.netns.harness import PATIENCE

GROUP = "239.9.0.1"


@pytest.fixture
async def start(network, monkeypatch):
    for name, seconds in {"places.LOOK_UP": 0.1, "places.RETRY": 0.05, "watch.PERIOD": 0.05}.items():
        monkeypatch.setattr(f"pncd.net.{name}", seconds)
    async with contextlib.AsyncExitStack() as stack:

        async def start(listen=None, to=(), out=None, key=bytes(range(32))):
            events = []
            daemon = Daemon(
                NodeOptions(name=out or "node", key=key),
                events.append,
                listen=listen and parse_address(listen),
                to=[parse_address(address) for address in to],
                out=out and str(network.directory / out),
                patient=True,
            )
            await daemon.start()
            stack.push_async_callback(daemon.close)
            daemon.said = lambda words: any(words in getattr(event, "text", "") for event in events)
            return daemon

        yield start


@pytest.fixture
def names(monkeypatch):
    """What the resolver knows. For a name that maps to an event, it hangs until that is set."""
    known = {}

    def look_up(name, *_, **__):
        if isinstance(known.get(name), threading.Event):
            known[name].wait(PATIENCE)
        if not isinstance(known.get(name), str):
            raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")
        return [(socket.AF_INET, socket.SOCK_DGRAM, 0, "", (known[name], 0))]

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    return known


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.02)


async def confirmers(network, source, receivers=1):
    (network.directory / "file").write_bytes(b"content")
    ended = await source.send([str(network.directory / "file")], SendOptions(receivers=receivers, timeout=PATIENCE))
    return sorted(sink.name for sink in ended.report.transfer.receivers if sink.state == "done")


async def test_a_relay_serves_the_names_that_resolve_and_follows_them(network, start, names):
    with network.host("a"):
        stuck = threading.Event()
        names |= {"depot.test": "127.0.0.2", "stuck.test": stuck}
        for number in (2, 3, 4):
            await start(f"127.0.0.{number}", out=f"at{number}")
        relay = await start("127.0.0.1", ["absent.test", "stuck.test", "depot.test"])
        source = await start(to=["127.0.0.1"])
        assert await confirmers(network, source) == ["at2"]
        await until(lambda: relay.said("unknown host 'absent.test'"))

        names |= {"depot.test": "127.0.0.3", "absent.test": "127.0.0.4"}
        await until(lambda: relay.said("depot.test is now at 127.0.0.3") and relay.said("absent.test is now at"))
        assert await confirmers(network, source, 2) == ["at3", "at4"]

        del names["depot.test"]  # A resolver that fails takes no address away.
        await asyncio.sleep(0.3)
        assert await confirmers(network, source, 2) == ["at3", "at4"]
        stuck.set()


async def test_a_name_cannot_lead_a_node_without_a_key_off_loopback(network, start, names):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    with a:
        names["depot.test"] = "127.0.0.1"
        await start("127.0.0.1", out="near", key=None)
        source = await start(to=["depot.test"], key=None)
        names["depot.test"] = lan.ipv4(b)
        await asyncio.sleep(0.3)
        assert await confirmers(network, source) == ["near"]
    assert b.counter("Udp", "NoPorts") == 0


KINDS = ["ipv4", "ipv6", "link_local", "broadcast", GROUP, "ff02::9", "ff15::9"]


@pytest.mark.parametrize("kind", KINDS)
async def test_a_listener_hears_again_after_its_interface_flaps_or_is_made_anew(network, start, kind):
    a, b = network.hosts("a b")
    if kind == GROUP:  # One socket may join only 20 times.
        b.ip(*(f"link add spare{number} up type veth peer name other{number}" for number in range(12)))
    lan = network.lan("air", a, b)
    address = getattr(lan, kind, kind)
    address = address(b) if callable(address) else address
    with a:
        sender = UdpSocket.towards(parse_address(address), "air")
    with b, contextlib.closing(sender):
        sink = await start(f"{address}%air" if kind == "link_local" else address, out="out")

        def is_heard(before):
            sender.send(b"junk", 4, sender.remote)
            return sink.status().drops.junk > before

        for leave, come_back in ((lan.down, lan.up), (lan.unplug, lan.plug)):
            leave(b)
            await asyncio.sleep(0.1)
            before = sink.status().drops.junk
            come_back(b)
            await until(lambda before=before: is_heard(before))


@pytest.mark.parametrize("sinks", [1, 2])
@pytest.mark.parametrize("group", [GROUP, "ff15::9"])
async def test_a_switch_that_has_forgotten_a_member_is_told_again(network, start, monkeypatch, group, sinks):
    monkeypatch.setattr("pncd.net.watch.RENEW", 0.5)
    b, switch = network.hosts("b switch")
    network.lan("air", b)
    switch.ip("link set air type bridge mcast_snooping 1")
    for setting in ("ipv4/conf/air/igmpv3", "ipv6/conf/air/mldv2"):  # The kernel's own repeat is no renewal.
        b.sysctl(f"net/{setting}_unsolicited_report_interval", 1)

    def entries():
        return [row.split() for row in switch.run("bridge", "mdb", "show").splitlines() if group in row.split()]

    with b:
        for number in range(sinks):
            await start(group, out=f"out{number}")
        for _ in range(3):
            await until(entries)
            await asyncio.sleep(0.1)
            switch.run("bridge", "mdb", "del", *entries()[0][:6])
