"""Seeded paths for the rate controller, and the figures that it gets on each. benchmarks/rate_grid.py runs them all."""

from math import exp, log
from random import Random
from typing import NamedTuple

from pncd.lab.sim.radio import Radio
from tests.lab.rooms import Room
from tests.protocol.congestion.paths import Bottleneck, Cubic, Metered, Policer, Shaper

PACKET = 8 * 1500
MOST_IN_FLIGHT = 60e6  # bits; with loss, much more is held up by the receiver's window and not by the rate
BEACON = 0.1024
KINDS = {"queue": Metered, "shaper": Shaper, "policer": Policer}


def between(random, least, most):
    return exp(random.uniform(log(least), log(most)))


class Wire(NamedTuple):
    """A bottleneck that the source is not told of. The loss is behind it, and on the way back."""

    rate: float
    round_trip: float
    loss: float = 0.0
    kind: str = "queue"
    depth: float = 0.1  # seconds of queue, or of a policer's bucket
    seed: int = 0

    def __str__(self):
        return (
            f"{self.rate / 1e6:.3g} Mbit/s, {self.round_trip * 1e3:.0f} ms, {self.loss:.0%} loss, "
            f"{self.kind} of {self.depth * 1e3:.0f} ms"
        )

    @classmethod
    def draw(cls, seed):
        random = Random(seed)
        rate = between(random, 64e3, 1e9)
        round_trip = min(between(random, 0.001, 2.0), MOST_IN_FLIGHT / rate)
        depth = max(between(random, 0.03, 1.0), 8 * PACKET / rate)
        loss, kind = random.choice([0, 0.02, 0.1, 0.2, 0.3, 0.4]), random.choice(["queue", "queue", "shaper"])
        return cls(rate, round_trip, loss, kind, depth, seed)

    @classmethod
    def draw_shared(cls, seed):
        """A path without loss, which TCP can fill."""
        random = Random(seed)
        round_trip = between(random, 0.002, 0.1)
        return cls(between(random, 2e6, 50e6), round_trip, depth=between(random, max(0.03, round_trip), 0.3), seed=seed)

    @classmethod
    def draw_policed(cls, seed):
        random = Random(seed)
        rate, round_trip = between(random, 1e6, 100e6), between(random, 0.001, 0.2)
        depth = max(between(random, 0.01, 0.3), 8 * PACKET / rate)
        return cls(rate, round_trip, random.choice([0, 0.02, 0.1, 0.2]), "policer", depth, seed)

    def build(self, **more):
        way = {"loss": self.loss, "delay": self.round_trip / 2}
        return Bottleneck(self.rate, self.depth, kind=KINDS[self.kind], seed=self.seed, **way, **more)

    @property
    def settling(self):
        """Seconds for the handshake and the climb."""
        return (0.3 + 16 * self.round_trip + 30 * PACKET / self.rate) / (1 - self.loss) ** 2

    @property
    def evening(self):
        """Seconds in which a latecomer gets its share."""
        return 3 + 120 * self.round_trip

    @property
    def span(self):
        """Seconds to measure for."""
        return max(min(8.0, 30_000 * PACKET / self.rate), 20 * self.round_trip, 400 * PACKET / self.rate)

    def alone(self, span=None):
        link = self.build()
        link.measure(self.settling)
        return link.measure(span or self.span)

    def beside_cubic(self, first, seconds=30):
        """Our share of what the bottleneck carries, where we start `first` or second."""
        link = self.build(start=first)
        if first:
            link.measure(3)
        flow = Cubic(link.net, link.channel, self.round_trip)
        link.measure(3)
        if not first:
            link.start(link.source)
        link.measure(self.evening)
        theirs, taken = flow.bytes, link.channel.taken
        link.measure(seconds)
        return 1 - (flow.bytes - theirs) / (link.channel.taken - taken)

    def beside_itself(self, seconds=10):
        """The share of a transfer that starts after another."""
        link = self.build()
        second, _ = link.add_source()
        link.measure(3)
        link.start(second)
        link.measure(self.evening)
        before = link.source.sent_bytes, second.sent_bytes
        link.measure(seconds)
        early, late = link.source.sent_bytes - before[0], second.sent_bytes - before[1]
        return late / (early + late)


class Cell(NamedTuple):
    """A group behind an access point, which holds group frames for `beacons` beacon periods."""

    group_rate: float
    beacons: int
    loss: float = 0.1
    sinks: int = 5
    station: bool = False  # the source is one, and not the access point itself
    seed: int = 0

    def __str__(self):
        return (
            f"{self.group_rate / 1e6:g} Mbit/s, DTIM {self.beacons * BEACON * 1e3:.0f} ms, {self.loss:.0%} loss, "
            f"{self.sinks} sinks{', from a station' * self.station}"
        )

    @classmethod
    def draw(cls, seed):
        random = Random(seed)
        rate, loss = random.choice([1e6, 6e6, 6e6, 12e6, 24e6]), random.choice([0.02, 0.1, 0.1, 0.3])
        return cls(rate, seed % 4, loss, random.choice([1, 3, 5, 8]), random.random() < 0.25, seed)

    @property
    def radio(self):
        point = "router" if self.station else "a"
        return Radio(access_point=point, group_rate=self.group_rate, dtim=self.beacons * BEACON)

    @property
    def capacity(self):
        """Bits a second, by the air and by the 128 frames that the access point holds."""
        radio = self.radio
        frame = PACKET / radio.group_capacity(1500)
        uplink = (radio.unicast_seconds(1, 1500) + radio.ack_seconds + 100e-6) / (1 - self.loss) * self.station
        return PACKET / max(frame + uplink, radio.dtim / 128)

    def time(self, seconds=5.0):
        """The time for a file that should take `seconds`, as a multiple of that."""
        room = Room(self.sinks, self.loss, self.radio, seed=self.seed, gather=0.002)
        return room.spread(round(seconds * self.capacity / PACKET * 1472 * (1 - self.loss))) / seconds
