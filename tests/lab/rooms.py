"""Named hosts on one simulated Wi-Fi channel, for tests."""

from pncd.lab.sim.radio import Radio
from pncd.lab.sim.wifi import Air
from tests.protocol.nets import Net

CLASSROOM = Radio(access_point="a")
FAST_CLASSROOM = Radio(access_point="a", unicast_rate=39e6, aggregation=True)
FIELD = Radio(group_rate=12e6, unicast_rate=12e6)


class Room(Net):
    """The source "a", then relays and sinks by name, all on one group. Nobody is told a rate unless `rate` is given.

    `loss` is a share for all pairs, or a function of the sender's and the listener's name. With `linked`, sinks are
    relays as well. `options` go to every node. An access point with a name of its own is a bare station.
    """

    def __init__(
        self, sinks, loss=0.1, radio=CLASSROOM, *, relays=(), linked=False, to_each=False, seed=0, rate=None,
        senses=None, gather=0.0, **options,
    ):  # fmt: skip
        super().__init__(seed, rate)
        sinks = [f"b{n}" for n in range(sinks)] if isinstance(sinks, int) else list(sinks)
        names = dict.fromkeys(["a", *relays, *sinks, *filter(None, [radio.access_point])])
        self.air = Air(self, names, loss if callable(loss) else lambda *_: loss, radio, senses, gather)
        self.source = self.host("a", **options)
        self.relays = [self.host(name, **options) for name in relays]
        self.sinks = [self.host(name, sink=True, **options) for name in sinks]
        for host in self.relays + self.sinks:
            (self.air.listen if linked or to_each or host in self.relays else self.air.join)(host)
        for host in self.relays + (self.sinks if linked else []):
            self.air.link(host)
        for to in sinks if to_each else [None]:
            self.air.link(self.source, to)

    def __getitem__(self, name):
        return next(host for host in self.hosts if host.name == name)

    def spread(self, size, **options):
        """Sends that many bytes to all the sinks, checks their copies, and returns the seconds until the verdict."""
        data, start = self.data(size), self.now
        status = self.transfer(self.source, data, **{"receivers": len(self.sinks), **options})
        assert status.state == "done", status.detail
        assert all(sink.inbox.files["file"] == data for sink in self.sinks)
        return self.now - start

    def floor(self, size, transmissions=1.0):
        """Seconds of air for `size` bytes in full group frames, each sent that many times."""
        return transmissions * size / 1472 * 8 * 1500 / self.air.radio.group_capacity(1500)


def far_from_source(names, far, near):
    return lambda *pair: far if "a" in pair and set(pair) & set(names) else near
