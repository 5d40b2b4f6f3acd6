"""What a network could carry at best, and what plain forwarding would get out of it.

Rates are bits of IP packet a second. Transmitters that share a channel, or a node's rate, take turns.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import copy
from itertools import combinations
from math import inf, prod

from pncd.lab.report.graph import Graph, Hop, Station, Transmitter
from pncd.service.results import Run

ALL_CUTS = 8  # relays before one sink; past that only the cuts across each depth are tried


class Bounds:
    """For the paths from `source` to all of `sinks`, which are node ids."""

    def __init__(self, run: Run, source: str, sinks: list[str]) -> None:
        graph = Graph(run, run.model)
        by_id = {station.id: station for station in graph.stations}
        self._source, self._sinks = by_id[source], [by_id[sink] for sink in sinks]
        self._capacity, self._shared = run.capacity, run.shared_channel
        self._into: dict[Station, list[Hop]] = {self._source: []}  # of those that the source is known to reach
        for station in graph.stations:
            hops = [hop for hop in graph.into[station] if hop.sender in self._into]
            usable = [hop for hop in hops if hop.loss < 1 and self._rate(hop.transmitter)]
            if usable and station is not self._source:
                self._into[station] = usable
        self.known = bool(sinks) and all(self._into.get(sink) for sink in self._sinks)

    def min_cut(self) -> float:
        hops = [hop for station in self._before(self._sinks) for hop in self._into[station]]
        if len({hop.receiver for hop in hops}) == len(hops):  # a tree: each transmitter must serve its worst listener
            return self._fastest((hop.transmitter, 1 / (1 - hop.loss)) for hop in hops)
        return min(1 / self._least_airtime(sink) if self._shared else self._least_cut(sink) for sink in self._sinks)

    def on_one_channel(self, capacity: float | None = None) -> float:
        """The min-cut if only one transmitter can send at a time: at `capacity`, or else each at its own rate."""
        shared = copy(self)
        shared._shared, shared._capacity = True, capacity or self._capacity
        return shared.min_cut()

    def least_transmissions(self) -> float:
        """For each symbol, by all transmitters together. On a channel of one packet a second, that is its time."""
        return 1 / self.on_one_channel(capacity=1.0)

    def forwarding(self) -> float:
        """With coding end to end and relays that only pass packets on, each along its best path."""
        survival, chosen = {self._source: 1.0}, dict[Station, list[Hop]]({self._source: []})
        for station, hops in self._into.items():
            if hops:
                best = max(hops, key=lambda hop: survival[hop.sender] * (1 - hop.loss))
                survival[station], chosen[station] = survival[best.sender] * (1 - best.loss), [best]
        used = (hop for station in self._before(self._sinks, chosen) for hop in chosen[station])
        sent = self._fastest((hop.transmitter, survival[hop.sender]) for hop in used)
        return sent * min(survival[sink] for sink in self._sinks)

    def _rate(self, transmitter: Transmitter) -> float:
        return self._capacity or transmitter.rate or 0.0

    def _before(self, ends: list[Station], into: dict[Station, list[Hop]] | None = None) -> list[Station]:
        """`ends` and whoever feeds them, in order of depth."""
        found, todo = set(ends), list(ends)
        while todo:
            senders = {hop.sender for hop in (into or self._into)[todo.pop()]} - found
            found |= senders
            todo += senders
        return sorted(found, key=lambda station: (station.depth, station.id))

    def _fastest(self, loads: Iterable[tuple[Transmitter, float]]) -> float:
        """The highest rate at which each transmitter can send the largest of its multiples of it."""
        most: dict[Transmitter, float] = defaultdict(float)
        for transmitter, load in loads:
            most[transmitter] = max(most[transmitter], load)
        busy: dict[object, float] = defaultdict(float)
        for transmitter, load in most.items():
            air = None if self._shared else transmitter.sender if transmitter.shares_rate else transmitter
            busy[air] += load / self._rate(transmitter)
        return 1 / max(busy.values())

    def _least_cut(self, sink: Station) -> float:
        """A packet crosses a cut if anybody beyond it hears it."""
        relays = [station for station in self._before([sink]) if station not in (self._source, sink)]

        def crossing(beyond: set[Station]) -> float:
            missed: dict[Transmitter, float] = defaultdict(lambda: 1.0)
            for station in (station for station in [*relays, sink] if station in beyond):
                for hop in self._into[station]:
                    if hop.sender not in beyond:
                        missed[hop.transmitter] *= hop.loss
            return sum(self._rate(transmitter) * (1 - loss) for transmitter, loss in missed.items())

        return min(crossing({*far, sink}) for far in _far_sides(relays))

    def _least_airtime(self, sink: Station) -> float:
        """Seconds a bit, if of those who hear a packet the one nearest to the sink takes it on."""
        out: dict[Station, dict[Transmitter, list[Hop]]] = defaultdict(lambda: defaultdict(list))
        cost = {sink: 0.0}
        for station in reversed(self._before([sink])):
            for transmitter, hops in out[station].items():
                hops.sort(key=lambda hop: cost[hop.receiver])
                spent = 1 / self._rate(transmitter)
                for taken, hop in enumerate(hops):
                    missed = prod(nearer.loss for nearer in hops[:taken])
                    spent += missed * (1 - hop.loss) * cost[hop.receiver]
                    cost[station] = min(cost.get(station, inf), spent / (1 - missed * hop.loss))
            for hop in self._into[station]:
                out[hop.sender][hop.transmitter].append(hop)
        return cost[self._source]


def _far_sides(relays: list[Station]) -> Iterator[Iterable[Station]]:
    for count in range(len(relays) + 1):
        yield from combinations(relays, count) if len(relays) <= ALL_CUTS else [relays[count:]]
