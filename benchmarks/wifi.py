"""pncd beside uftp and TCP on ns-3's 802.11 model. Run as root: python -m benchmarks.wifi [CASE...]

It prints the table of docs/wifi.md. No tool is told a rate. A run lasts from the sender's launch until it exits with
every copy confirmed, and the copies are then compared with the original. uftp and TCP run without encryption, and a
relay is a plain IP router for them. The model runs in real time, so the machine should be idle.
"""

import argparse
import json
import shutil
import sys
import time
from functools import partial
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from benchmarks import wifi_channel
from benchmarks.link_peers import UFTP_PORT
from benchmarks.links import GROUP, MEMORY, WARM_UP, Unfinished, finish, write_file
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.topology import SOURCE, Topology, build
from pncd.lab.sim.wifi_scenario import reach_between
from tests.netns.harness import Network, obstacle, wait_for
from tests.netns.nodes import Nodes, same_content

TCP_PEER, TCP_PORT = (sys.executable, Path(__file__).with_name("tcp_peer.py").resolve()), 5001
MOST_LAG = 0.15  # seconds for which the model may fall behind before a run is in doubt

OLD = Radio(access_point=SOURCE)
NEW = replace(OLD, unicast_rate=39e6, aggregation=True)
AD_HOC = Radio(group_rate=12e6, unicast_rate=12e6)


class Case(NamedTuple):
    title: str
    topology: Topology
    radio: Radio
    size: int


def star(*losses):
    return build("star", 1, losses, receivers=len(losses))


CASES = {
    "room": Case("Five sinks", star(*[0.1] * 5), OLD, 3_000_000),
    "dozing": Case("Five sinks, DTIM 102 ms", star(*[0.1] * 5), replace(OLD, dtim=0.1024), 3_000_000),
    "laptop": Case("Three sinks, from a station", star(*[0.1] * 3), replace(OLD, access_point="AP"), 2_500_000),
    "one": Case("One sink, 802.11n", star(0.1), NEW, 20_000_000),
    "few": Case("Two sinks, 802.11n", star(0.1, 0.1), NEW, 10_000_000),
    "weak": Case("Eight sinks, one at 60% loss, 802.11n", star(*[0.1] * 7, 0.6), NEW, 4_000_000),
    "line": Case("A relay, 30% loss on each hop", build("chain", 2, [0.3]), AD_HOC, 3_000_000),
    "overhear": Case("A relay, 45% loss past it", build("overhearing", 2, [0.1], far_loss=0.45), AD_HOC, 6_000_000),
}


class Site:
    """A case's hosts on their channel."""

    def __init__(self, network, case):
        topology, reach = case.topology, reach_between(case.topology, case.radio)

        def loss(sender, listener):
            return found.loss if (found := reach(sender, listener)) else 1

        names = dict.fromkeys([*topology.names, case.radio.access_point or SOURCE])
        self.channel = wifi_channel.Channel(network, names, loss, case.radio)
        self.nodes = Nodes(network)
        self.source = network.host(SOURCE)
        self.sinks = [network.host(name) for name in topology.sinks]
        self.relays = [network.host(name) for name in topology.names[1:] if name not in topology.sinks]
        self.path = write_file(network.directory, case.size)
        self.report = network.directory / "report.json"

    def address(self, host):
        return self.channel.address(host.name)

    def route_through_relay(self):
        for relay in self.relays:
            relay.sysctl("net/ipv4/ip_forward", 1)
            for scope in ("all", wifi_channel.DEVICE):
                relay.sysctl(f"net/ipv4/conf/{scope}/send_redirects", 0)
            for near, far in ((self.source, self.sinks[0]), (self.sinks[0], self.source)):
                near.ip(f"route add {self.address(far)} via {self.address(relay)}")


def prepare_pncd(site):
    """Starts the listeners, and returns what starts the sender."""
    for relay in site.relays:
        site.nodes.relay(relay, GROUP, GROUP)
    for sink in site.sinks:
        site.nodes.sink(sink, GROUP)
    site.nodes.settle()
    flags = ("--receivers", len(site.sinks), "--report", site.report)
    return partial(site.nodes.source, site.source, site.path, GROUP, *flags)


def prepare_uftp(site):
    site.route_through_relay()
    ids = [f"0x{number:08x}" for number in range(1, len(site.sinks) + 1)]
    for sink, own in zip(site.sinks, ids, strict=True):
        sink.start("uftpd", "-d", "-q", "-U", own, "-I", wifi_channel.DEVICE, "-D", site.nodes.out(sink))
        wait_for(partial(sink.listeners, UFTP_PORT), "uftpd")
    flags = ["-I", wifi_channel.DEVICE, "-H", ",".join(ids), "-C", "tfmcc", "-b", 1400, "-s", 50]
    flags += ["-r", "0.05:0.01:1"]  # Its first guess at the round trip is otherwise half a second.
    flags += ["-M", site.address(site.sinks[0])] if len(site.sinks) == 1 else []  # One sink gets unicast.
    return partial(site.source.start, "uftp", *flags, site.path)


def prepare_tcp(site):
    site.route_through_relay()
    for sink in site.sinks:
        server = sink.start(*TCP_PEER, "receive", TCP_PORT, site.nodes.out(sink) / site.path.name)
        wait_for(server.log.read_text, "a TCP listener")
    return partial(site.source.start, *TCP_PEER, "send", TCP_PORT, site.path, *map(site.address, site.sinks))


class Run(NamedTuple):
    seconds: float
    record: dict | None  # pncd's own, of its source


def transfer(case, prepare):
    with Network(MEMORY) as network:
        site = Site(network, case)
        launch = prepare(site)
        time.sleep(WARM_UP)
        start = time.monotonic()
        finish(launch())
        seconds = time.monotonic() - start
        if (lag := site.channel.stop()) > MOST_LAG:
            print(f"The model fell {lag:.2f} s behind in '{case.title}'; is the machine busy?", file=sys.stderr)
        if not all(same_content(site.path, site.nodes.out(sink) / site.path.name) for sink in site.sinks):
            raise Unfinished("a copy is wrong or missing")
        return Run(
            seconds, json.loads(site.report.read_text())["runs"][0]["nodes"][0] if site.report.exists() else None
        )


def median_run(case, prepare, runs):
    return sorted((transfer(case, prepare) for _ in range(runs)), key=lambda run: run.seconds)[runs // 2]


def row(case, peers, runs):
    ours = median_run(case, prepare_pncd, runs)
    chosen = ours.record["transfer"]["deliveries"][0]["way"]
    cells = [case.title, f"{case.size / 1e6:g} MB", f"{ours.seconds:.1f} s", chosen]
    for prepare in peers:
        try:
            seconds = median_run(case, prepare, runs).seconds
            cells.append(f"{seconds:.1f} s ({seconds / ours.seconds:.2f})")
        except Unfinished as error:
            cells.append(str(error).partition(":")[0])
    return f"| {' | '.join(cells)} |"


def parse(parser):
    """Adds the arguments that choose cases and runs, and makes sure that they can run."""
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--runs", type=int, default=3, help="report the median of this many (default: 3)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case is called {unknown[0]}; choose from {', '.join(CASES)}")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    if reason := obstacle():
        sys.exit(reason)
    if not wifi_channel.HEADER.exists():
        sys.exit(f"ns-3 is not installed; on Debian, install {wifi_channel.PACKAGES}")
    wifi_channel.build()
    arguments.cases = [CASES[name] for name in arguments.cases or CASES]
    return arguments


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--alone", action="store_true", help="measure pncd alone")
    arguments = parse(parser)
    peers = {} if arguments.alone else {"uftp": prepare_uftp, "TCP": prepare_tcp}
    if peers and not shutil.which("uftp"):
        sys.exit("uftp is not installed; install it, or give --alone")
    print(f"| {' | '.join(['Network', 'Size', 'pncd', 'By', *peers])} |")
    print("|---|---:|---:|---|" + "---:|" * len(peers))
    for case in arguments.cases:
        try:
            print(row(case, peers.values(), arguments.runs), flush=True)
        except Unfinished as error:
            sys.exit(f"pncd failed in '{case.title}': {error}")


if __name__ == "__main__":
    main()
