"""Emulated networks for tests and benchmarks: each host is a network namespace, and each LAN a bridge.

Nothing here is connected to the machine's own network. It takes root, iproute2, nftables and ethtool.
"""

import contextlib
import ctypes
import functools
import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from pathlib import Path

PATIENCE = 60.0  # seconds; only a failing test waits this long
IPV6_LEAST_MTU = 1280

_CLONE_NEWNET = 0x40000000
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None, use_errno=True)


@functools.cache
def obstacle():
    """Why networks cannot be emulated here, or None if they can."""
    if os.geteuid():
        return "network namespaces need root"
    if missing := [tool for tool in ("ip", "tc", "nft", "ethtool") if not shutil.which(tool)]:
        return f"network namespaces need {', '.join(missing)}"
    try:
        with Network() as network:
            network.lan("trial", network.host("a"), loss=0.1, mbit=1)
    except (OSError, RuntimeError) as error:
        return f"this kernel or container cannot emulate a network: {error}"
    return None


def wait_for(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def _checked(result):
    if result:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _current_namespace():
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


class Host:
    """A namespace. It has no name in /run/netns: a descriptor holds it, so it cannot outlive this process.

    Inside `with host:`, the sockets and processes that this thread makes belong to it.
    """

    def __init__(self, name, directory):
        self.name = name
        self.directory = directory
        self.processes = []
        self._outer = [_current_namespace()]
        try:
            _checked(_libc.unshare(_CLONE_NEWNET))
            self.descriptor = _current_namespace()
        finally:
            self.__exit__()
        self.sysctl("net/ipv6/conf/default/accept_dad", 0)  # or each address is unusable for a second
        self.ip("link set lo up")

    def __enter__(self):
        self._outer.append(_current_namespace())
        _checked(_libc.setns(self.descriptor, _CLONE_NEWNET))
        return self

    def __exit__(self, *_):
        outer = self._outer.pop()
        try:
            _checked(_libc.setns(outer, _CLONE_NEWNET))
        finally:
            os.close(outer)

    def run(self, *argv, script=None):
        with self:
            done = subprocess.run(argv, input=script, capture_output=True, text=True, timeout=PATIENCE)
        if done.returncode:
            raise RuntimeError(f"{' '.join(argv)} on {self.name}: {done.stderr.strip()}")
        return done.stdout

    def ip(self, *commands):
        return self.run("ip", "-json", "-batch", "-", script="\n".join(commands) + "\n")

    def link(self, name):
        return json.loads(self.ip(f"link show {name}"))[0]

    def sysctl(self, name, value):
        with self:
            Path("/proc/sys", name).write_text(str(value))

    def table(self, name):
        """One of the files in /proc/net."""
        with self:
            return Path("/proc/thread-self/net", name).read_text()

    def listeners(self, port):
        """How many UDP sockets are bound to `port`."""
        rows = (self.table("udp") + self.table("udp6")).splitlines()
        return sum(row.split()[1].endswith(f":{port:04X}") for row in rows)

    def counter(self, protocol, name):
        """One of the kernel's IPv4 counters, as `nstat` names them."""
        names, values = (row.split() for row in self.table("snmp").splitlines() if row.startswith(f"{protocol}:"))
        return int(values[names.index(name)])

    def start(self, *argv, env=None, stdin=None):
        """Run a program in the background. Its output goes to the file `process.log`."""
        log = self.directory / f"{self.name}.{len(self.processes)}.log"
        with self, log.open("wb") as output:
            process = subprocess.Popen(
                [str(word) for word in argv],
                cwd=self.directory,
                env=os.environ | (env or {}),
                stdin=stdin or subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                preexec_fn=lambda: _libc.prctl(_PR_SET_PDEATHSIG, signal.SIGKILL),  # even if we are killed
            )
        process.log = log
        self.processes.append(process)
        return process

    def close(self):
        for process in self.processes:
            process.kill()
            process.wait()
        os.close(self.descriptor)


class Lan:
    """One broadcast domain. On each of its hosts, the interface has the LAN's name."""

    def __init__(self, name, number, switch):
        self.name = name
        self.broadcast = f"10.9.{number}.255"
        self._number = number
        self._switch = switch
        self._seats = {}
        switch.ip(f"link add {name} type bridge mcast_snooping 0", f"link set {name} up")

    def ipv4(self, host):
        return f"10.9.{self._number}.{self._seats[host]}"

    def ipv6(self, host):
        return f"fd09:{self._number}::{self._seats[host]}"

    def link_local(self, host):
        return f"fe80::{self._number}:{self._seats[host]}"

    def plug(self, host, mtu=1500):
        """Give `host` its interface; after `unplug`, a new one with the same addresses. It gets no routes."""
        seat = self._seats.setdefault(host, len(self._seats) + 1)
        port, namespace = self.port(host), f"/proc/{os.getpid()}/fd/{host.descriptor}"
        self._switch.ip(
            f"link add {port} type veth peer name {self.name} netns {namespace}",
            f"link set {port} master {self.name} up",
        )
        # A real link carries single packets, and loses them singly.
        for owner, device in ((self._switch, port), (host, self.name)):
            owner.run("ethtool", "-K", device, "tx-udp-segmentation", "off", "tso", "off", "gso", "off", "gro", "off")
        host.sysctl(f"net/ipv6/conf/{self.name}/keep_addr_on_down", 1)
        host.ip(
            f"link set {self.name} address 02:09:00:00:{self._number:02x}:{seat:02x} addrgenmode none",
            f"link set {self.name} mtu {mtu}",
            f"address add {self.ipv4(host)}/24 broadcast + dev {self.name}",
            *([f"address add {self.ipv6(host)}/64 dev {self.name} nodad"] if mtu >= IPV6_LEAST_MTU else []),
        )
        self.up(host)

    def unplug(self, host):
        self._switch.ip(f"link delete {self.port(host)}")

    def down(self, host):
        host.ip(f"link set {self.name} down")

    def up(self, host):
        host.ip(f"link set {self.name} up")
        # The kernel announces a carrier up to a second late, unless it is asked.
        wait_for(lambda: host.link(self.name)["operstate"] == "UP", "a carrier")
        wait_for(lambda: self._switch.link(self.port(host))["operstate"] == "UP", "the bridge's port")
        if host.link(self.name)["mtu"] >= IPV6_LEAST_MTU:
            host.ip(f"address replace {self.link_local(host)}/64 dev {self.name} nodad")

    def lose(self, host, share, sender=None):
        """Drop this share of the UDP datagrams that reach `host` (from `sender`, by IPv4), each on its own."""
        origin = f"ip saddr {self.ipv4(sender)}" if sender else ""
        dice = f"numgen random mod 10000 < {round(share * 10000)}" if share < 1 else ""
        chain = f"type filter hook ingress device {self.name} priority 0; {origin} meta l4proto udp {dice} drop;"
        table = f"table netdev {self.name}"
        host.run("nft", "-f", "-", script=f"{table}\ndelete {table}\n{table} {{ chain loss {{ {chain} }}; }}\n")

    def gateway(self, host, router):
        """Make `router` an IP router, and the way from `host` to other LANs."""
        router.sysctl("net/ipv4/ip_forward", 1)
        router.sysctl("net/ipv6/conf/all/forwarding", 1)
        host.ip(f"route add default via {self.ipv4(router)}")
        if host.link(self.name)["mtu"] >= IPV6_LEAST_MTU:
            host.ip(f"route add default via {self.ipv6(router)}")

    def shape(self, host, mbit):
        """Let `host` send at this rate, through a deep queue of its own."""
        host.run("tc", *f"qdisc replace dev {self.name} root tbf rate {mbit}mbit burst 32kb limit 1mb".split())

    def choke(self, host, mbit, queue_ms=50):
        """Put a slow link in front of `host`, where no sender can see it."""
        shaper = f"tbf rate {mbit}mbit burst 16kb latency {queue_ms}ms"
        self._switch.run("tc", *f"qdisc replace dev {self.port(host)} root {shaper}".split())

    def sent(self, host):
        """Ethernet bytes so far."""
        rows = (row.partition(":") for row in host.table("dev").splitlines())
        return next(int(numbers.split()[8]) for name, _, numbers in rows if name.strip() == self.name)

    def port(self, host):
        return f"port{self._number}x{self._seats[host]}"


class Network(contextlib.ExitStack):
    """Hosts and LANs, and a directory for their files. Leaving the `with` block removes them all."""

    def __init__(self, parent=None):
        super().__init__()
        self.directory = Path(self.enter_context(tempfile.TemporaryDirectory(prefix="pncd-", dir=parent)))
        self._hosts = {}
        self._lans = 0

    def host(self, name):
        if name not in self._hosts:
            self._hosts[name] = Host(name, self.directory)
            self.callback(self._hosts[name].close)
        return self._hosts[name]

    def hosts(self, names):
        return [self.host(name) for name in names.split()]

    def lan(self, name, *hosts, loss=0.0, mbit=0, mtu=1500):
        self._lans += 1
        lan = Lan(name, self._lans, self.host("switch"))
        for host in hosts:
            lan.plug(host, mtu)
            if loss:
                lan.lose(host, loss)
            if mbit:
                lan.shape(host, mbit)
        return lan

    def logs(self):
        """The end of each program's output."""
        paths = sorted(self.directory.glob("*.log"))
        return "\n".join(f"== {path.name}\n{path.read_text(errors='replace')[-1500:]}" for path in paths)
