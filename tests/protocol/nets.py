"""Small simulated networks for the protocol's tests."""

from pncd.lab.sim import loss as losses
from pncd.lab.sim.memory import MemoryInbox
from pncd.lab.sim.network import Channel, Host, Path, Simulation, Way
from pncd.protocol.options import NodeOptions, SendOptions
from pncd.protocol.status import KINDS

KEY = bytes(range(32))
SMALL = {"generation_size": 64, "symbol_size": 256}  # many generations for few bytes
SMALL_CHUNK = 64 * 256 - 20


class Net(Simulation):
    def __init__(self, seed=0, rate=20e6):
        super().__init__(seed)
        self.rate = rate
        self.hosts = []

    def host(self, name, sink=False, ordered=False, keep=True, **options):
        inbox = MemoryInbox(self.random.randbytes(8), keep, ordered) if sink else None
        self.hosts.append(Host(self, NodeOptions(**{"name": name, "key": KEY, "rate": self.rate, **options}), inbox))
        return self.hosts[-1]

    def way(self, loss=0.0, burst=None, **more):
        return Way(losses.bursts(self.random, loss, burst) if burst else losses.independent(self.random, loss), **more)

    def link(self, sender, *listeners, channel=None, mtu=1500, **way):
        """One destination that all the listeners hear; `way` holds for both directions."""
        paths = [Path(listener, self.way(**way), self.way(**way)) for listener in listeners]
        sender.connect("+".join(listener.name for listener in listeners[:3]), channel or Channel(), paths, mtu)
        return paths

    def chain(self, hops, way=None, **relay_options):
        relays = [self.host(f"r{n}", **relay_options) for n in range(1, hops)]
        hosts = [self.host("a"), *relays, self.host("b", sink=True)]
        self.paths = [self.link(hosts[n], hosts[n + 1], **(way or {}))[0] for n in range(hops)]
        return hosts

    def star(self, count, keep=True, **way):
        source, sinks = self.host("a"), [self.host(f"b{n}", sink=True, keep=keep) for n in range(count)]
        self.paths = self.link(source, *sinks, **way)
        return source, sinks

    def start(self, *but):
        for host in self.hosts:
            if host.node is None and host not in but:
                host.start()

    def data(self, size):
        return self.random.randbytes(size)

    def finish(self, source, seconds=300):
        """The source's final status."""
        assert self.run(seconds, lambda: source.result), f"it hangs: {source.status()}"
        return source.result.report.transfer

    def attempt(self, sender, data, label="file", **options):
        """The source's final status, whether it succeeded or not."""
        self.start()
        return self.finish(sender.send(data, SendOptions(**options), label))

    def transfer(self, sender, data, label="file", **options):
        """The same for one that must succeed, so that no test takes the time or the bytes of a failure."""
        status = self.attempt(sender, data, label, **options)
        assert status.state == "done", status.detail
        return status


def sent_kinds(host):
    return {kind for kind in KINDS if host.node.context.totals[kind]}
