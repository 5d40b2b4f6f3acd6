"""Hosts on one simulated segment, where each has 30 Mbit/s of its own and every pair its own loss."""

from pncd.lab.sim import loss as losses
from pncd.lab.sim.network import Channel, Path
from tests.protocol.nets import Net

RATE = 30e6


class Segment(Net):
    """The source "a" and the sinks "b0", "b1" and so on. All share but the `plain` ones."""

    def __init__(self, sinks, loss=0.1, plain=(), seed=0, rate=None, **options):
        super().__init__(seed, rate)
        self.source = self.host("a")
        if sinks:
            self.add_sinks(sinks, loss, plain, **options)

    def add_sinks(self, sinks, loss=0.1, plain=(), **options):
        names = [f"b{n}" for n in range(sinks)]
        self.sinks = [self.host(name, sink=True, **{"share": name not in plain, **options}) for name in names]
        self.paths = {}
        for host in self.hosts:
            paths = [Path(other, self.way(loss), self.way(loss)) for other in self.sinks if other is not host]
            self.paths |= {(host, path.listener): path for path in paths}
            host.connect("group", Channel(RATE), paths, group=True)
            host.in_room = host is not self.source

    def set_loss(self, one, other, loss):
        for pair in (one, other), (other, one):
            if path := self.paths.get(pair):
                path.forth.loss, path.back.loss = (losses.independent(self.random, loss) for _ in range(2))

    def isolate(self, host, loss=1.0):
        for other in self.hosts:
            self.set_loss(host, other, loss)

    def line_up(self):
        """Each host then hears only its neighbours."""
        for n, one in enumerate(self.hosts):
            for other in self.hosts[n + 2 :]:
                self.set_loss(one, other, 1.0)

    def sent(self, hosts=None):
        return sum(host.sent_bytes + host.feedback_bytes for host in (self.hosts if hosts is None else hosts))

    def wait_for(self, data, sinks, seconds, name="file"):
        """The seconds that it took until they all had it."""
        start = self.now
        self.run(seconds, lambda: all(sink.inbox.files.get(name) == data for sink in sinks))
        lacking = [sink for sink in sinks if sink.inbox.files.get(name) != data]
        assert not lacking, [(sink.name, [notice.text for notice in sink.notices]) for sink in lacking]
        return self.now - start
