"""Hosts on one Wi-Fi channel.

air = Air(sim, ["a", "b"], lambda sender, listener: 0.1, Radio(access_point="a", dtim=0.1024))
air.link(a)      gives the host "a" a destination: the group, or with `to` one station
air.listen(b)    makes the host "b" a member of the group
"""

from collections.abc import Callable, Hashable, Iterable
from functools import partial
from itertools import groupby
from typing import NamedTuple, cast

from pncd.lab.sim import loss as losses
from pncd.lab.sim.medium import Medium
from pncd.lab.sim.network import DIRECT_PORT, IP_OVERHEAD, MTU, Destination, Host, Simulation
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.station import Frame, Station
from pncd.protocol.ports import DIRECT, LISTEN

GROUP = "group"
# Seconds from a host's call to its radio's queue. The spread keeps hosts whose timers agree from always colliding.
LEAST_HANDOVER, GREATEST_HANDOVER = 0.0003, 0.0013
PING_BYTES = 84

# From a sender's and a listener's name: the share of frames lost, or a model that says it of each frame.
PairLoss = Callable[[str, str], float | losses.Loss]
Senses = Callable[[str, str], bool]


class Address(NamedTuple):
    """One socket of a host, as other hosts see it."""

    air: "Air"
    name: str
    port: int

    def __str__(self) -> str:
        return self.name if self.port == LISTEN else f"{self.name}:{self.port}"

    def take(self, sender: Host, port: int, data: bytes, size: int) -> None:
        self.air.carry(Address(self.air, sender.name, port), self, data, size)


def _direct(remote: Hashable, port: int) -> Address:
    return cast(Address, remote)._replace(port=DIRECT)


class _Datagram(NamedTuple):
    port: int
    origin: Address
    data: bytes
    at: float


class Air:
    """A station for each name, with or without a host. `stations` has their counts.

    A host reads what has come `gather` seconds after the first of it. Some milliseconds of that make a large network
    much cheaper to simulate.
    """

    def __init__(
        self,
        sim: Simulation,
        names: Iterable[str],
        loss: PairLoss,
        radio: Radio | None = None,
        senses: Senses | None = None,
        gather: float = 0.0,
    ) -> None:
        self.radio = radio = radio or Radio()
        self.gather = gather
        self._sim = sim
        medium = Medium(sim)
        self.stations = {name: Station(sim, medium, radio, name) for name in names}
        self._hosts: dict[str, Host] = {}
        self._members: set[str] = set()
        self._handed_over = dict.fromkeys(self.stations, 0.0)
        self._unread: dict[str, list[_Datagram]] = {}
        for name, station in self.stations.items():
            station.access_point = self.stations[radio.access_point] if radio.access_point else None
            if radio.scan_every and name != radio.access_point:
                sim.at(sim.now + sim.random.uniform(0, radio.scan_every), partial(self._scan_regularly, name))
        self.set_losses(loss, senses or (lambda sender, listener: True))

    @property
    def airtime(self) -> float:
        """Seconds of sending so far, summed over all stations."""
        return sum(station.airtime for station in self.stations.values())

    def set_losses(self, loss: PairLoss, senses: Senses | None = None, around: str | None = None) -> None:
        """Changes every pair at any time, or those that `around` is in. Stations that sense each other take turns."""
        for name, sender in self.stations.items():
            for other in self.stations if around in (None, name) else [around]:
                if other is None or other == name:
                    continue
                self.set_loss(name, other, loss(name, other))
                if senses:
                    (sender.hidden.discard if senses(name, other) else sender.hidden.add)(self.stations[other])

    def set_loss(self, sender: str, listener: str, loss: float | losses.Loss) -> None:
        """Changes one direction of one pair."""
        reach, station = self.stations[sender].reach, self.stations[listener]
        if callable(loss):
            reach[station] = loss
        elif loss < 1:
            reach[station] = losses.independent(self._sim.random, loss)
        else:
            reach.pop(station, None)

    def scan(self, name: str, seconds: float) -> None:
        """Takes a station off the channel for a while."""
        self.stations[name].away_until = self._sim.now + seconds

    def _scan_regularly(self, name: str) -> None:
        self.scan(name, self.radio.scan_time)
        self._sim.at(self._sim.now + self.radio.scan_every, partial(self._scan_regularly, name))

    def listen(self, host: Host) -> None:
        self._hosts[host.name] = host
        self._members.add(host.name)
        host.direct_port = DIRECT_PORT

    def link(self, host: Host, to: str | None = None, mtu: int = MTU) -> None:
        self._hosts[host.name] = host
        origin = Address(self, host.name, len(host.destinations))
        carry = partial(self.carry, origin, Address(self, to, LISTEN) if to else None)
        host.destinations.append(Destination(to or GROUP, carry, mtu, not to, None if to else _direct))

    def join(self, host: Host) -> None:
        """Makes a sink listen to the group, and able to share with it."""
        self.listen(host)
        self.link(host)
        host.in_room = True

    def carry(self, origin: Address, to: Address | None, data: bytes, size: int) -> None:
        """Sends datagrams of `size` bytes to one socket, or to the group."""

        def arrive(station: Station, datagram: bytes) -> None:
            if to or station.name in self._members:
                self._receive(station.name, _Datagram(to.port if to else LISTEN, origin, datagram, self._sim.now))

        sender, target = self.stations[origin.name], self.stations[to.name] if to else None
        starts = range(0, len(data), size)
        self._hand_over(sender, [Frame(sender, target, data[n : n + size], size + IP_OVERHEAD, arrive) for n in starts])

    def send_other(self, sender: str, to: str, size: int, arrived: Callable[[], object]) -> None:
        """Sends another program's IP packet of `size` bytes."""

        def arrive(station: Station, datagram: bytes) -> None:
            arrived()

        station = self.stations[sender]
        self._hand_over(station, [Frame(station, self.stations[to], b"", size, arrive)])

    def ping(self, sender: str, to: str, interval: float = 0.1) -> list[float]:
        """Pings from now on. The list that it returns fills with the round trips."""
        sim, round_trips = self._sim, list[float]()

        def ask() -> None:
            asked = sim.now
            answer = partial(self.send_other, to, sender, PING_BYTES, lambda: round_trips.append(sim.now - asked))
            self.send_other(sender, to, PING_BYTES, answer)
            sim.at(sim.now + interval, ask)

        ask()
        return round_trips

    def _hand_over(self, station: Station, frames: list[Frame]) -> None:
        def enqueue() -> None:
            for frame in frames:
                station.send(frame)

        sim = self._sim
        when = max(self._handed_over[station.name], sim.now + sim.random.uniform(LEAST_HANDOVER, GREATEST_HANDOVER))
        self._handed_over[station.name] = when
        sim.at(when, enqueue)

    def _receive(self, name: str, datagram: _Datagram) -> None:
        if name in self._unread:
            self._unread[name].append(datagram)
        elif name in self._hosts:
            self._unread[name] = [datagram]
            self._sim.at(self._sim.now + self.gather, partial(self._read, name))

    def _read(self, name: str) -> None:
        host = self._hosts[name]
        for (port, origin, size), alike in groupby(self._unread.pop(name), lambda d: (d.port, d.origin, len(d.data))):
            train = list(alike)
            host.receive(port, b"".join([datagram.data for datagram in train]), size, origin, train[-1].at)
        host.poll()
