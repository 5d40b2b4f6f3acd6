"""The nodes and links of one run, pieced together from whichever nodes' records there are."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from msgspec import Struct

from pncd.protocol.status import FeedbackStatus, LinkStatus, NodeReport, RadioStatus, Role, UpstreamStatus
from pncd.service.results import Modelled, Run


class Station(Struct, eq=False, kw_only=True):
    """A node. Without a record of its own it is known from its receipts, or from those that it fed."""

    id: str
    name: str
    role: Role
    keeps: bool = False  # a sink, or a relay that keeps a copy
    state: str = "unknown"
    report: NodeReport | None = None
    last_hop_loss: float | None = None  # by its receipt
    depth: int = 0  # hops from the source, the longest way round

    def radio_towards(self, other: "Station") -> RadioStatus | None:
        radios = self.report.radios if self.report else []
        return next((radio for radio in radios if other.id in radio.neighbours), None)


class Transmitter(Struct, eq=False):
    """One destination of one sender. A group has several hops."""

    sender: Station
    rate: float | None
    shares_rate: bool  # the rate is for all the sender's destinations together


class Hop(Struct, eq=False, kw_only=True):
    transmitter: Transmitter
    receiver: Station
    loss: float
    round_trip: float
    count: UpstreamStatus | None  # the receiver's; without it the loss is the sender's estimate
    overheard: bool = False  # the receiver also hears a relay that is further from the source

    @property
    def sender(self) -> Station:
        return self.transmitter.sender

    @property
    def name(self) -> str:
        return f"{self.sender.name} \u2192 {self.receiver.name}"

    @property
    def carried_data(self) -> bool:
        """False if only announcements are known to have crossed it."""
        return not self.count or self.count.coded != 0

    @property
    def feedback(self) -> FeedbackStatus | None:
        """The sender's count of the way back."""
        counts = self.sender.report.transfer.feedback_from if self.sender.report else []
        return next((count for count in counts if count.id == self.receiver.id), None)

    @property
    def feedback_loss(self) -> float | None:
        count = self.feedback
        return count.lost / (count.packets + count.lost) if count and count.packets else None

    @property
    def radio(self) -> RadioStatus | None:
        """The receiver's, towards the sender."""
        return self.receiver.radio_towards(self.sender)

    @property
    def mean_burst(self) -> float | None:
        runs = sum(self.count.bursts.values()) if self.count else 0
        return sum(length * n for length, n in self.count.bursts.items()) / runs if self.count and runs else None


class Graph:
    """`stations` are in order of depth, and `hops` in the order of their receivers and then the nearest sender first.

    The hops are those of the `model` if there is one, and otherwise those that the nodes measured.
    """

    def __init__(self, run: Run, model: Sequence[Modelled] = ()) -> None:
        self._asked_rate = run.setting.rate if run.setting else None
        self._known: dict[str, Station] = {}
        self._transmitters: dict[tuple[Station, int | None], Transmitter] = {}
        self._heard: dict[Station, dict[str, int]] = {}
        self.into: dict[Station, list[Hop]] = defaultdict(list)
        self._add_stations(run.nodes)
        for link in model:
            if link.sender in self._known and link.listener in self._known:
                self._add_hop(self._known[link.sender], self._known[link.listener], link.loss, 0.0, None)
        if not model:
            self._add_hops()
        self.stations = self._in_order()
        self.hops = [
            hop
            for station in self.stations
            for hop in sorted(self.into[station], key=lambda hop: (-hop.sender.depth, hop.sender.name))
        ]
        for hops in self.into.values():
            deepest = max((hop.sender.depth for hop in hops if hop.sender.role == "relay"), default=0)
            for hop in hops:
                hop.overheard = hop.sender.depth < deepest
        self._tell_names_apart()

    def names(self, ids: Iterable[str]) -> list[str]:
        return [self._known[node].name for node in ids if node in self._known]

    def _add_stations(self, reports: list[NodeReport]) -> None:
        known = self._known
        for report in reports:
            role, state = report.transfer.role, report.transfer.state
            station = Station(id=report.id, name=report.name, role=role, keeps=role == "sink", state=state)
            station.report = report
            known.setdefault(report.id, station)
        for receiver in (receiver for report in reports for receiver in report.transfer.receivers):
            station = known.setdefault(receiver.id, Station(id=receiver.id, name=receiver.name, role=receiver.role))
            station.keeps |= receiver.role == "sink"
            station.last_hop_loss = receiver.loss
            if station.report is None and station.state != "done" and receiver.role == "sink":
                station.state = receiver.state  # a relay's receipts do not tell when it is done
        for upstream in (upstream for report in reports for upstream in report.transfer.upstreams):
            role = "source" if upstream.depth == 0 else "relay"
            known.setdefault(upstream.id, Station(id=upstream.id, name=upstream.name, role=role))
        if any(station.role == "source" and station.state == "done" for station in known.values()):
            for station in known.values():
                if station.state == "active" and not station.keeps:  # a relay reports before it closes the transfer
                    station.state = "done"

    def _add_hops(self) -> None:
        reported = [(station, station.report) for station in self._known.values() if station.report]
        for receiver, report in reported:
            for count in sorted(report.transfer.upstreams, key=lambda upstream: -upstream.packets):
                self._add_hop(self._known[count.id], receiver, count.loss, count.round_trip, count)
        for sender, report in reported:
            for peer in (peer for link in report.links for peer in link.peers):
                # A link also remembers the neighbours of earlier transfers.
                if (station := self._known.get(peer.id)) and not station.report:
                    self._add_hop(sender, station, peer.loss, peer.round_trip, None)

    def _add_hop(
        self, sender: Station, receiver: Station, loss: float, round_trip: float, count: UpstreamStatus | None
    ) -> None:
        if sender is not receiver and all(hop.sender is not sender for hop in self.into[receiver]):
            transmitter = self._transmitter(sender, receiver)
            hop = Hop(transmitter=transmitter, receiver=receiver, loss=loss, round_trip=round_trip, count=count)
            self.into[receiver].append(hop)

    def _transmitter(self, sender: Station, receiver: Station) -> Transmitter:
        links: list[LinkStatus] = sender.report.links if sender.report else []
        if sender not in self._heard:
            self._heard[sender] = {peer.id: number for number, link in enumerate(links) for peer in link.peers}
        number = self._heard[sender].get(receiver.id, 0 if len(links) == 1 else None)
        if (sender, number) not in self._transmitters:
            rate = None if number is None else links[number].rate or None
            # Rates that are found differ, and a field test asks for its rate on each link. So several links
            # with one other rate are held by the node's own ceiling, which is for all of them together.
            shares = len(links) > 1 and rate != self._asked_rate and all(link.rate == rate for link in links)
            self._transmitters[sender, number] = Transmitter(sender, rate, shares)
        return self._transmitters[sender, number]

    def _in_order(self) -> list[Station]:
        """Sets the depths. A ring, which relays may form for a moment, is cut where it is met first."""
        waiting = list(self._known.values())
        placed: set[Station] = set()
        while waiting:
            ready = [s for s in waiting if all(hop.sender in placed for hop in self.into[s])]
            ready = ready or [next((s for s in waiting if any(h.sender in placed for h in self.into[s])), waiting[0])]
            for station in ready:
                self.into[station] = [hop for hop in self.into[station] if hop.sender in placed]
                least = 0 if station.role == "source" else 1
                station.depth = max((hop.sender.depth + 1 for hop in self.into[station]), default=least)
            placed.update(ready)
            waiting = [station for station in waiting if station not in placed]
        deepest = max((s.depth for s in placed if s.role == "relay"), default=0)
        for station in placed:
            if station.role == "sink" and not self.into[station]:
                station.depth = deepest + 1
        return sorted(self._known.values(), key=lambda station: (station.depth, len(station.name), station.name))

    def _tell_names_apart(self) -> None:
        """On a desk all nodes have the host's name."""
        names = Counter(station.name for station in self.stations)
        roles = Counter((station.name, station.role) for station in self.stations)
        for station in self.stations:
            if names[station.name] > 1:
                alone = roles[station.name, station.role] == 1
                station.name += f" ({station.role})" if alone else f" #{station.id[:4]}"
