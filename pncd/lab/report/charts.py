"""The geometry of the page's pictures. Positions are percentages, so that they fit a screen of any width."""

from collections import Counter
from itertools import groupby
from math import ceil

from msgspec import Struct

from pncd.lab.report.graph import Hop, Station, Transmitter
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.plots import COLOURS, Axis
from pncd.lab.report.ranking import Entry
from pncd.protocol.status import KINDS

STATIONS_DRAWN = 4  # at one depth of the path
NAMED_LINES, DRAWN_LINES = COLOURS, 100  # of rank over time
MIXES_DRAWN = 12
BURST_BINS = ((1, "1"), (2, "2"), (3, "3"), (4, "4"), (8, "5-8"), (32, "9-32"), (float("inf"), "over 32"))


class Stage(Struct):
    """The nodes at one depth: those that are drawn, and the rest."""

    stations: list[Station]
    rest: list[Station]
    rest_losses: list[float]


def stages(outcome: Outcome) -> list[Stage]:
    """Where a depth has many nodes, the failed and the lossiest ones are drawn."""
    into, found = outcome.graph.into, []

    def loss(station: Station) -> float:
        return min((hop.loss for hop in into[station]), default=station.last_hop_loss or 0.0)

    for _, group in groupby(outcome.graph.stations, lambda station: station.depth):
        stations = list(group)
        if len(stations) > STATIONS_DRAWN:
            stations.sort(key=lambda station: (station.state == "done", -loss(station)))
        drawn = len(stations) if len(stations) <= STATIONS_DRAWN else STATIONS_DRAWN - 1
        found.append(Stage(stations[:drawn], stations[drawn:], [loss(station) for station in stations[drawn:]]))
    return found


class Bar(Struct):
    name: str
    rate: float
    style: str
    length: float = 0.0


def goodput_bars(outcome: Outcome, forwarded: Entry | None) -> list[Bar]:
    rows = [
        ("Min-cut", outcome.min_cut, "bound"),
        ("Min-cut less headers", outcome.limit, "bound"),
        ("Min-cut on one channel", outcome.one_channel if outcome.takes_turns else None, "bound"),
        ("This transfer", outcome.goodput, "ours"),
        ("Plain forwarding, measured", forwarded.mean if forwarded else None, "plain"),
        ("Plain forwarding, calculated", outcome.forwarding if outcome.has_relays else None, "plain calculated"),
    ]
    most = max(rate or 0.0 for _, rate, _ in rows)
    return [Bar(name, rate, style, round(100 * rate / most, 2)) for name, rate, style in rows if rate]


class RankLine(Struct):
    name: str
    points: str
    last: tuple[float, int]


class RankChart:
    """`lines` has the named ones first: the relays, then the slowest sinks."""

    def __init__(self, outcome: Outcome) -> None:
        curves = [(s, s.report.transfer.ranks) for s in outcome.graph.stations if s.report and s.report.transfer.ranks]
        self.count = len(curves)
        if len(curves) > NAMED_LINES:
            slowest = sorted(curves, key=lambda curve: (curve[0].role != "sink", curve[1][-1][1], -curve[1][-1][0]))
            relays = [curve for curve in curves if curve[0].role == "relay"]
            relays = relays[:: ceil(len(relays) / (NAMED_LINES - 1)) or 1]
            named = {station for station, _ in relays}
            curves = relays + [curve for curve in slowest if curve[0] not in named]
        self.full = outcome.transfer.symbols if outcome.transfer else 0
        points = [point for _, ranks in curves for point in ranks]
        self.x = Axis(max((when for when, _ in points), default=0), "time")
        self.y = Axis(max([self.full, *(rank for _, rank in points)]), "count")
        self.lines = [
            RankLine(station.name, " ".join(f"{self.x.at(t)},{100 - self.y.at(r):.2f}" for t, r in ranks), ranks[-1])
            for station, ranks in curves[:DRAWN_LINES]
        ]


class Part(Struct):
    kind: str
    packets: int
    share: float
    width: float  # the mean


def mixes(outcome: Outcome) -> list[tuple[Station, list[Part]]]:
    """What each sender's packets were."""
    found = []
    for station in outcome.graph.stations:
        sent = station.report.transfer.sent if station.report else {}
        kinds = [(kind, sent[kind]) for kind in KINDS if kind in sent and sent[kind].packets]
        if total := sum(each.packets for _, each in kinds):
            parts = [Part(kind, each.packets, each.packets / total, each.width / each.packets) for kind, each in kinds]
            found.append((station, parts))
    return found


def datagrams_sent(outcome: Outcome, sender: Station) -> int:
    """Coded packets and announcements together. They are numbered in one series, which is what receivers count."""
    counted: Counter[Transmitter] = Counter()
    for hop in outcome.graph.hops:
        if hop.sender is sender and hop.count:
            counted[hop.transmitter] = max(counted[hop.transmitter], hop.count.packets + hop.count.lost)
    coded = sum(sent.packets for sent in sender.report.transfer.sent.values()) if sender.report else 0
    return max(counted.total(), coded)


def burst_bins(hop: Hop) -> list[tuple[str, float]]:
    """The share of the lost packets that fell in runs of each length."""
    lost: Counter[str] = Counter()
    for length, runs in hop.count.bursts.items() if hop.count else ():
        lost[next(name for longest, name in BURST_BINS if length <= longest)] += length * runs
    return [(name, lost[name] / lost.total()) for _, name in BURST_BINS] if lost.total() else []
