"""pncd beside uftp, NORM and udpcast over emulated links. Run as root: python benchmarks/links.py [CASE...]

A run lasts from the sender's launch until it exits with every copy confirmed, and the copies are then
compared with the original. The floor is size / (1 - loss) at the link's rate: no protocol can do better.
The others run without encryption, and on a chain the relays are plain IP routers for uftp.
"""

import argparse
import contextlib
import os
import socket
import statistics
import sys
import threading
import time
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from benchmarks.link_peers import PEERS
from tests.netns.harness import PATIENCE, Network, obstacle, wait_for
from tests.netns.nodes import Nodes, same_content

GROUP = "239.9.0.1"
MEMORY = "/dev/shm"  # files stay off the disk, so that the links are what is measured
IP_SHARE = 0.99  # of an Ethernet frame's bytes; --rate counts only these
WARM_UP, IDLE = 0.5, 0.02  # seconds in which the listeners, once started, take at most that much processor time


class Case(NamedTuple):
    loss: float  # on every hop, in both directions
    hops: int = 1
    sinks: int = 1
    mbit: float = 50  # 0 leaves the processors as the only limit
    hidden: bool = False  # the limit is inside the network, and the sender is not told of it
    size: int = 20_000_000
    buffer: int = 0  # bytes of pncd's receive buffers, if they are to be smaller than it asks for


class Run(NamedTuple):
    seconds: float
    sent: int  # Ethernet bytes of the busiest sender


class Unfinished(Exception):
    pass


class Layout:
    """A source, a relay between each two hops, and the sinks on the last hop."""

    def __init__(self, network, case):
        self.case = case
        self.nodes = Nodes(network)
        self.senders = [network.host(f"sender{i}") for i in range(case.hops)]
        self.sinks = [network.host(f"sink{i}") for i in range(case.sinks)]
        members = [*pairwise(self.senders), (self.senders[-1], *self.sinks)]
        mbit = 0 if case.hidden else case.mbit
        self.lans = [network.lan(f"hop{i}", *hosts, loss=case.loss, mbit=mbit) for i, hosts in enumerate(members)]
        self.targets = [lan.ipv4(hosts[1]) for lan, hosts in zip(self.lans, members, strict=True)]
        if case.sinks > 1:
            self.targets[-1] = GROUP
        if case.hidden:
            for sink in self.sinks:
                self.lans[-1].choke(sink, case.mbit)

    def listeners(self):
        return [process for host in (*self.senders[1:], *self.sinks) for process in host.processes]


def busy(process):
    """Seconds of processor time so far, of all its threads."""
    return time.clock_gettime((~process.pid << 3) | 2)  # Linux's clock_getcpuclockid, which Python lacks


def warm_up(layout):
    """Listeners go on starting after they have their sockets."""

    def is_idle():
        before = sum(map(busy, layout.listeners()))
        time.sleep(WARM_UP)
        return sum(map(busy, layout.listeners())) - before < IDLE

    wait_for(is_idle, "the listeners to come to rest")


def prepare_pncd(layout, path):
    """Start the listeners, and return what starts the sender."""
    case, nodes = layout.case, layout.nodes
    rate = ("--rate", f"{case.mbit * IP_SHARE:g}mbit" if case.mbit and not case.hidden else "auto")
    env = {"PNCD_RECEIVE_BUFFER": str(case.buffer)}
    for relay, (listen, to) in zip(layout.senders[1:], pairwise(layout.targets), strict=True):
        nodes.relay(relay, listen, to, *rate, env=env)
    for sink in layout.sinks:
        nodes.sink(sink, layout.targets[-1], env=env)
    nodes.settle()
    return partial(nodes.source, layout.senders[0], path, layout.targets[0], "--receivers", case.sinks, *rate)


def write_file(directory, size):
    path = directory / "payload"
    with path.open("wb") as file:
        for start in range(0, size, 1 << 24):
            file.write(os.urandom(min(1 << 24, size - start)))
    return path


def write_small_files(directory, size):
    for number in range(10_000):
        path = directory / "tree" / f"folder{number // 100}" / f"file{number}"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(os.urandom(size // 10_000))
    return directory / "tree"


def finish(sender):
    # Popen.wait with a timeout polls at up to 50 ms, which would blur the time.
    watchdog = threading.Timer(PATIENCE, sender.kill)
    watchdog.start()
    try:
        status = sender.wait()
    finally:
        watchdog.cancel()
    if status:
        last_words = sender.log.read_text(errors="replace").strip().rpartition("\n")[2]
        raise Unfinished(f"not done in {PATIENCE:g} s" if status < 0 else f"exit status {status}: {last_words}")


def transfer(case, prepare, write=write_file, parent=MEMORY):
    with Network(parent) as network:
        layout = Layout(network, case)
        path = write(network.directory, case.size)
        launch = prepare(layout, path)
        warm_up(layout)
        start = time.monotonic()
        finish(launch())
        seconds = time.monotonic() - start
        if not all(same_content(path, layout.nodes.out(sink) / path.name) for sink in layout.sinks):
            raise Unfinished("a copy is wrong or missing")
        return Run(seconds, max(lan.sent(host) for lan, host in zip(layout.lans, layout.senders, strict=True)))


def typical(runs):
    return Run(*map(statistics.median, zip(*runs, strict=True)))


def describe(case, runs):
    floor, run = case.size / (1 - case.loss), typical(runs)
    spread = f" ({min(runs).seconds:.2f} to {max(runs).seconds:.2f})" if len(runs) > 1 else ""
    if case.mbit:
        speed = f"{run.seconds / (floor * 8 / (case.mbit * 1e6)):.2f}x the floor's time"
    else:
        speed = f"{case.size * 8 / run.seconds / 1e6:.0f} Mbit/s"
    return f"{run.seconds:.2f} s{spread}, {speed}, {run.sent / floor:.3f}x the floor's bytes"


def beside_peers(case, arguments):
    """The tools take turns, so that a drift in the machine's speed falls on all of them."""
    peers = {name: peer for name, peer in PEERS.items() if peer.suits(case) and name in arguments.peers}
    ours, theirs, failures = [], {name: [] for name, peer in peers.items() if peer.installed()}, {}
    for _ in range(arguments.runs):
        ours.append(transfer(case, prepare_pncd, parent=arguments.directory))
        for name, runs in theirs.items():
            try:
                runs.append(transfer(case, peers[name].prepare, parent=arguments.directory))
            except Unfinished as error:
                failures[name] = error
    yield f"pncd {describe(case, ours)}"
    for name, peer in peers.items():
        if runs := theirs.get(name):
            yield f"{name} {describe(case, runs)}; pncd is {typical(runs).seconds / typical(ours).seconds:.2f}x as fast"
        if name in failures:
            yield f"{name} failed {arguments.runs - len(runs)} of {arguments.runs} runs: {failures[name]}"
        elif name not in theirs:
            yield f"{name} is not installed; Debian has it as {peer.package}"


def small_files(case, arguments):
    one, many = (
        [transfer(case, prepare_pncd, write, arguments.directory) for _ in range(arguments.runs)]
        for write in (write_file, write_small_files)
    )
    yield f"one file {describe(case, one)}"
    yield f"10,000 files {describe(case, many)}; {typical(many).seconds / typical(one).seconds:.2f}x one file's time"


def listeners_load(case, prepare, parent):
    """The seconds and the share of a core that each listener takes during a transfer, the sink last."""
    with Network(parent) as network:
        layout = Layout(network, case)
        path = write_file(network.directory, case.size)
        launch = prepare(layout, path)
        warm_up(layout)
        listeners = layout.listeners()
        start, before = time.monotonic(), [busy(process) for process in listeners]
        finish(launch())
        seconds, after = time.monotonic() - start, [busy(process) for process in listeners]
        if not same_content(path, layout.nodes.out(layout.sinks[0]) / path.name):
            raise Unfinished("the copy is wrong or missing")
        return [(end - begin, (end - begin) / seconds) for begin, end in zip(before, after, strict=True)]


def processor_time(case, arguments):
    tools = [prepare_pncd] + (
        [PEERS["uftp"].prepare] if PEERS["uftp"].installed() and "uftp" in arguments.peers else []
    )
    runs = [
        [load for prepare in tools for load in listeners_load(case, prepare, arguments.directory)]
        for _ in range(arguments.runs)
    ]
    loads = [[statistics.median(figure) for figure in zip(*node, strict=True)] for node in zip(*runs, strict=True)]
    for name, (seconds, share) in zip(("relay", "sink", "uftpd"), loads, strict=False):
        ratio = f", {seconds / loads[2][0]:.2f}x uftpd's" if len(loads) > 2 and name != "uftpd" else ""
        yield f"{name} {seconds:.2f} s of processor time, {share:.1%} of a core{ratio}"


@contextlib.contextmanager
def tcp_flow(sender, receiver, address):
    """A CUBIC flow that sends all it can. Gives a function that returns the bytes delivered so far."""
    with receiver:
        server = socket.create_server((address, 0))
    with sender:
        near = socket.socket()
    near.setsockopt(socket.IPPROTO_TCP, socket.TCP_CONGESTION, b"cubic")
    near.connect(server.getsockname())
    far, _ = server.accept()
    delivered = 0

    def pour():
        with contextlib.suppress(OSError):
            while True:
                near.sendall(bytes(1 << 16))

    def drain():
        nonlocal delivered
        with contextlib.suppress(OSError):
            while chunk := far.recv(1 << 16):
                delivered += len(chunk)

    threads = [threading.Thread(target=work) for work in (pour, drain)]
    with server, near, far:
        for thread in threads:
            thread.start()
        try:
            yield lambda: delivered
        finally:
            for end, thread in zip((near, far), threads, strict=True):
                with contextlib.suppress(OSError):
                    end.shutdown(socket.SHUT_RDWR)
                thread.join()


def share_with_tcp(case, parent):
    """The shares of the bottleneck that TCP's and pncd's goodput take while both run."""
    with Network(parent) as network:
        a, router, b = network.hosts("a router b")
        near, far = network.lan("near", a, router), network.lan("far", router, b)
        # Behind a router, since TCP would see a queue on its own LAN as local and keep it short.
        near.gateway(a, router)
        far.gateway(b, router)
        far.choke(b, case.mbit)
        nodes = Nodes(network)
        path = write_file(network.directory, case.size)
        nodes.sink(b, far.ipv4(b))
        nodes.settle()
        with tcp_flow(a, b, far.ipv4(b)) as delivered:
            time.sleep(1)  # TCP fills the queue first
            start, before = time.monotonic(), delivered()
            finish(nodes.source(a, path, far.ipv4(b), "--rate", "auto"))
            capacity = (time.monotonic() - start) * case.mbit * 1e6 / 8
            shares = (delivered() - before) / capacity, case.size / capacity
        if not same_content(path, nodes.out(b) / path.name):
            raise Unfinished("the copy is wrong or missing")
        return shares


def beside_tcp(case, arguments):
    runs = [share_with_tcp(case, arguments.directory) for _ in range(arguments.runs)]
    tcp, pncd = map(statistics.median, zip(*runs, strict=True))
    yield f"of {case.mbit:g} Mbit/s, TCP delivers {tcp:.0%} and pncd {pncd:.0%}"


CASES = {
    "one-sink": partial(beside_peers, Case(0.1)),
    "eight-sinks-10": partial(beside_peers, Case(0.1, sinks=8)),
    "eight-sinks-30": partial(beside_peers, Case(0.3, sinks=8)),
    "two-hops": partial(beside_peers, Case(0.3, hops=2)),
    "four-hops": partial(beside_peers, Case(0.3, hops=4)),
    "bottleneck": partial(beside_peers, Case(0.1, mbit=20, hidden=True)),
    "lossless": partial(beside_peers, Case(0, mbit=0, size=400_000_000)),
    "small-buffer": partial(beside_peers, Case(0, mbit=0, size=400_000_000, buffer=212_992)),
    "fast-lossy": partial(beside_peers, Case(0.05, mbit=0, size=200_000_000)),
    "fast-relay": partial(beside_peers, Case(0.05, hops=2, mbit=0, size=200_000_000)),
    "processor": partial(processor_time, Case(0.1, hops=2, mbit=10, size=8_000_000)),
    "processor-auto": partial(processor_time, Case(0.1, hops=2, mbit=10, hidden=True, size=8_000_000)),
    "tcp": partial(beside_tcp, Case(0, mbit=20, size=10_000_000)),
    "small-files": partial(small_files, Case(0.1, size=40_000_000)),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--runs", type=int, default=1, help="report the median of this many")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS), help="measure beside only these")
    parser.add_argument("--alone", "--no-uftp", dest="peers", action="store_const", const=[], help="beside none")
    parser.add_argument("--directory", default=MEMORY, help="where the files go (default: %(default)s)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"no case is called {unknown[0]}; choose from {', '.join(CASES)}")
    if arguments.runs < 1:
        parser.error("--runs must be at least 1")
    if reason := obstacle():
        sys.exit(reason)
    failed = False
    for name in arguments.cases or CASES:
        try:
            for line in CASES[name](arguments):
                print(f"{name:15}{line}", flush=True)
        except Unfinished as error:
            print(f"{name:15}pncd failed: {error}", flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
