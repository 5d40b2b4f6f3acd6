"""How the default group is reached: on every interface, and by broadcast where multicast does not get through.

Announcements go out everywhere, to the group and by broadcast. Data goes only to the interfaces on which somebody
has answered, and to the group at first. A receiver that hears announcements and none of that data is starved: if all
on an interface are, data goes by broadcast instead, and if only some are, both ways.
"""

from collections import defaultdict
from enum import Flag, auto
from typing import cast

from msgspec import Struct

from pncd.net.address import Endpoint
from pncd.net.interfaces import Interface
from pncd.net.remote import Remote
from pncd.protocol.constants import NEVER
from pncd.protocol.link.link import Link
from pncd.protocol.link.path import PathStats
from pncd.protocol.ports import Reach

PRESENT = 10.0  # seconds after a receiver's last feedback for which its interface gets data
REVIEW = 0.02  # seconds
PROOF = 32  # packets of data, which loss alone would hardly take all of
UNDECIDED = 0.5  # seconds for which a starved receiver waits for the word of the others on its interface
_BROADCAST = b"\xff" * 4


class Way(Flag):
    GROUP = auto()
    BROADCAST = auto()


class _Probe(Struct):
    """Tries whether data reaches a receiver that has had none."""

    ends_at: int  # by the count of data packets
    counter: float = NEVER  # the link's, when it ended


class _Segment:
    """The network behind one interface, for as long as somebody answers there."""

    def __init__(self) -> None:
        self.ways = Way.GROUP
        self._probes: dict[bytes, _Probe] = {}
        self._decide_by = NEVER

    def review(self, paths: list[PathStats], packets: int, counter: int, now: float) -> None:
        hungry = [path for path in paths if path.hungry]
        self._probes = {path.id: self._probes.get(path.id) or _Probe(packets + PROOF) for path in hungry}
        for probe in self._probes.values():
            if packets >= probe.ends_at:
                probe.counter = min(probe.counter, counter)
        starved = [path for path in hungry if path.sample and path.sample.top >= self._probes[path.id].counter]
        self._decide_by = min(self._decide_by, now + UNDECIDED) if starved else NEVER
        if starved and (len(starved) == len(hungry) or now >= self._decide_by):
            instead = self.ways is Way.GROUP and len(starved) == len(paths)
            self.ways = Way.BROADCAST if instead else Way.GROUP | Way.BROADCAST
            self._probes, self._decide_by = {}, NEVER


class Fanout:
    def __init__(self, link: Link, group: Endpoint) -> None:
        self._link = link
        self._group = group
        self._interfaces: list[Interface] = []
        self._segments: dict[int, _Segment] = {}
        self._remotes: dict[Reach, list[Remote]] = {reach: [] for reach in Reach}
        self._packets = 0
        self._reviewed = -NEVER

    def use(self, interfaces: list[Interface]) -> None:
        """Loopback among them serves receivers on this host, and never counts as a way out for a one-way send."""
        self._interfaces, self._reviewed = interfaces, -NEVER
        outward = [interface for interface in interfaces if not interface.loopback]
        self._remotes[Reach.ANYBODY] = [r for i in interfaces for r in self._by(i, Way.GROUP | Way.BROADCAST)]
        self._remotes[Reach.UNHEARD] = [r for i in outward for r in self._by(i, Way.GROUP)]

    def remotes(self, reach: Reach, packets: int, now: float) -> list[Remote]:
        """Where to send so many packets."""
        if reach is Reach.ANSWERED:
            if now >= self._reviewed + REVIEW or not self._remotes[reach]:
                self._review(now)
            self._packets += packets
        return self._remotes[reach]

    def _review(self, now: float) -> None:
        # Feedback is addressed to the interface that was heard, but may come in by another on the same network.
        owners = {interface.ipv4: interface.index for interface in self._interfaces}
        present: dict[int, list[PathStats]] = defaultdict(list)
        for path in self._link.paths.values():
            if now < path.heard + PRESENT:
                remote = cast(Remote, path.remote)
                present[owners.get(remote.local, remote.interface)].append(path)
        self._segments = {index: self._segments.get(index) or _Segment() for index in present}
        for index, segment in self._segments.items():
            segment.review(present[index], self._packets, self._link.sealer.counter, now)
        answered = [interface for interface in self._interfaces if interface.index in self._segments]
        self._remotes[Reach.ANSWERED] = [r for i in answered for r in self._by(i, self._segments[i.index].ways)]
        self._reviewed = now

    def _by(self, interface: Interface, ways: Way) -> list[Remote]:
        peers = [self._group.packed] if Way.GROUP in ways or not interface.broadcast else []
        peers += [_BROADCAST] if Way.BROADCAST in ways and interface.broadcast else []
        return [Remote.of(peer, self._group.port, interface.ipv4, interface.index) for peer in peers]
