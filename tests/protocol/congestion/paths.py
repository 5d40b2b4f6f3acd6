"""Endless transfers at `--rate auto` over paths that the source is not told of, and what else may be on them."""

from math import cbrt
from typing import NamedTuple

from pncd.lab.sim.network import IP_OVERHEAD, Channel
from pncd.protocol.options import SendOptions, Trial
from pncd.protocol.transfer.testdata import TestData
from tests.lab.rooms import CLASSROOM, Room
from tests.protocol.nets import Net

STEP = 0.02


def send_for_ever(source, seed=0, generation_size=256):
    return source.send(TestData(1 << 32, seed=seed), SendOptions(trial=Trial(), generation_size=generation_size))


class Figures(NamedTuple):
    used: float  # of the capacity, by what the bottleneck let through
    waste: float  # the share of what was sent that it dropped
    queue: float  # mean seconds


class Metered(Channel):
    """Counts the bytes that it takes and drops."""

    taken = dropped = 0

    def admit(self, now, packets, size):
        taken, sent = self.decide(now, packets, size)
        self.taken += taken * (size + IP_OVERHEAD)
        self.dropped += (packets - taken) * (size + IP_OVERHEAD)
        return taken, sent

    decide = Channel.admit


class Policer(Metered):
    """Drops what exceeds its rate, after a bucket of `queue` seconds, and delays nothing."""

    _empty_at = float("-inf")

    def decide(self, now, packets, size):
        start, each = max(self._empty_at, now - self.queue), 8 * (size + IP_OVERHEAD) / self.rate
        taken = min(packets, int((now - start) / each))
        self._empty_at = start + taken * each
        return taken, now


class Shaper(Metered):
    """Linux's tbf: a queue behind a bucket of `burst` bytes that pass at once."""

    def __init__(self, rate, queue=0.05, burst=16384):
        self._bucket, self._paid = 8 * burst / rate, float("-inf")
        super().__init__(rate, queue + self._bucket)

    def decide(self, now, packets, size):
        start, each = max(self._paid, now - self._bucket), 8 * (size + IP_OVERHEAD) / self.rate
        taken = min(packets, max(0, int((now + self.queue - start) / each)))
        self._paid = start + taken * each
        self.free_at = max(self._paid, now)
        return taken, self.free_at


class Bottleneck:
    def __init__(self, rate, queue=0.05, sinks=1, max_rate=None, kind=Metered, seed=0, start=True, **way):
        self.net = Net(seed, rate=None)
        self.channel = kind(rate, queue)
        self._way = way
        self.source, self.paths = self.add_source(sinks, max_rate)
        if start:
            self.start(self.source)

    def add_source(self, sinks=1, max_rate=None):
        """One more, with sinks of its own behind the same bottleneck."""
        net, number = self.net, len(self.net.hosts)
        source = net.host(f"a{number}", max_rate=max_rate)
        listeners = [net.host(f"b{number + n}", sink=True, allow_fieldtest=True) for n in range(sinks)]
        return source, net.link(source, *listeners, channel=self.channel, **self._way)

    def start(self, source):
        self.net.start()
        send_for_ever(source, generation_size=256 if self.channel.rate < 100e6 else 1024)

    def measure(self, seconds):
        channel, queues = self.channel, []
        taken, dropped = channel.taken, channel.dropped
        backlog = max(0, channel.free_at - self.net.now)
        for _ in range(round(seconds / STEP)):
            self.net.run(STEP)
            queues.append(max(0, channel.free_at - self.net.now))
        taken, dropped = channel.taken - taken, channel.dropped - dropped
        busy = taken * 8 / channel.rate + backlog - queues[-1]
        return Figures(busy / seconds, dropped / max(taken + dropped, 1), sum(queues) / len(queues))


class Cubic:
    """A TCP flow through a channel, by RFC 9438. The window is in packets."""

    C, BETA = 0.4, 0.7

    def __init__(self, net, channel, round_trip):
        self.bytes = 0
        self._net, self._channel, self._round_trip = net, channel, round_trip
        self._window, self._flying = 10.0, 0
        self._top = self._reno = None
        self._cut = net.now
        self._send()

    def _send(self):
        net = self._net
        while self._flying < int(self._window):
            self._flying += 1
            taken, left = self._channel.admit(net.now, 1, 1500 - IP_OVERHEAD)
            net.at(left + self._round_trip, lambda taken=taken, sent=net.now: self._acknowledge(taken, sent))

    def _acknowledge(self, arrived, sent):
        self._flying -= 1
        self.bytes += 1500 * arrived
        if not arrived and sent >= self._cut:
            self._top, self._cut = self._window, self._net.now
            self._window = self._reno = max(self.BETA * self._window, 2)
        elif arrived and self._top is None:
            self._window += 1
        elif arrived and sent >= self._cut:
            since = self._net.now - self._cut - cbrt(self._top * (1 - self.BETA) / self.C)
            goal = min(max(self.C * since**3 + self._top, self._window), 1.5 * self._window)
            self._reno += 3 * (1 - self.BETA) / (1 + self.BETA) / self._window
            self._window = max(self._window + (goal - self._window) / self._window, self._reno)
        self._send()


class Classroom(Room):
    def __init__(self, sinks=3, loss=0.1, radio=CLASSROOM, **more):
        super().__init__(sinks, loss, radio, allow_fieldtest=True, **more)
        self.start()
        send_for_ever(self.source)

    def measure(self, seconds):
        """Bits a second that reach the first sink."""
        node = self.sinks[0].node
        before = node.opener.accepted
        self.run(seconds)
        return (node.opener.accepted - before) * 8 * 1500 / seconds
