"""The figures of one run, which the terminal, the page and the spreadsheet all show."""

from collections import Counter
from math import isclose

from pncd.coding import Code
from pncd.errors import PncdError
from pncd.lab.report import costs
from pncd.lab.report.bounds import Bounds
from pncd.lab.report.graph import Graph, Station
from pncd.protocol import wire
from pncd.protocol.status import TransferStatus
from pncd.service.results import Run
from pncd.service.units import format_rate, format_share

IP_OVERHEAD = 28  # bytes of IPv4 and UDP
NAMED = 4  # nodes in one note


class Outcome:
    """`run` must be tidy. A figure that the records do not give is None."""

    def __init__(self, run: Run) -> None:
        self.run = run
        self.graph = Graph(run)
        reported = [station for station in self.graph.stations if station.report]
        sources = [station for station in reported if station.role == "source"]
        finished = [station for station in sources if station.state == "done"]
        self.source = (finished or sources)[-1] if sources else None
        self.sinks = [station for station in self.graph.stations if station.keeps]
        self.transfer = _transfer(self.source or reported[0]) if reported else None

        # The source has the last word, unless it sent one way and so knows nothing.
        judges = [self.source] if self.source and self.transfer and self.transfer.feedback else []
        judges = judges or [sink for sink in self.sinks if sink.report] or reported
        verdicts = [_transfer(judge) for judge in judges]
        self.done = bool(verdicts) and all(verdict.state == "done" for verdict in verdicts)
        self.detail = run.error or next((v.detail or "it did not finish" for v in verdicts if v.state != "done"), "")
        self.seconds = run.seconds or max((verdict.seconds for verdict in verdicts), default=0.0)
        self.goodput = 8 * self.transfer.size / self.seconds if self.transfer and self.done and self.seconds else None

        self.min_cut: float | None = None
        self.one_channel: float | None = None  # the min-cut if the senders have to take turns
        self.least_transmissions: float | None = None  # for each symbol, at the links' losses
        self.limit: float | None = None  # the min-cut less the headers
        self.forwarding: float | None = None  # calculated, and less the headers too
        # On Wi-Fi a link has no one rate: it depends on the kind of frame, and on who else is sending.
        if self.source and self.transfer and len(finished) <= 1 and not run.air:
            served = [sink for sink in self.sinks if sink.state == "done" and self.done] or self.sinks
            bounds = Bounds(run, self.source.id, [sink.id for sink in served])
            if bounds.known:
                share = _content_share(self.transfer)
                self.min_cut, self.one_channel = bounds.min_cut(), bounds.on_one_channel()
                self.least_transmissions = bounds.least_transmissions()
                self.limit, self.forwarding = self.min_cut * share, bounds.forwarding() * share

        # Unless the run is whole, these would pass a part of the cost for all of it.
        decoded = [_transfer(sink) for sink in self.sinks if sink.report and sink.state == "done"]
        self.overhead, self.dependent = costs.overhead(decoded), costs.dependent(decoded)
        self.transmissions: float | None = None
        if self.done and self.source and all(s.report for s in self.graph.stations if s.role != "sink"):
            self.transmissions = costs.transmissions(_transfer(self.source), [_transfer(s) for s in reported])

    @property
    def overhead_bounds(self) -> tuple[float, float] | None:
        """The paper's, if they apply: each sink got the source's own packets, with random pivots, by one way."""
        setting, into = self.run.setting, self.graph.into
        if not (setting and setting.mode == "random" and self.transfer and self.source):
            return None
        fed = [[hop.sender for hop in into[station] if hop.carried_data] for station in self.graph.stations]
        others = {sender for senders in fed for sender in senders} - {self.source}
        unchanged = not others or (self.only_forwards and all(sender.role == "relay" for sender in others))
        return costs.overhead_bounds(self.transfer) if unchanged and all(len(s) <= 1 for s in fed) else None

    @property
    def of_min_cut(self) -> float | None:
        return self.goodput / self.min_cut if self.goodput is not None and self.min_cut else None

    @property
    def takes_turns(self) -> bool:
        """Whether a shared channel would lower the bound, which it cannot with a single transmitter."""
        return bool(self.min_cut and self.one_channel and not isclose(self.one_channel, self.min_cut))

    @property
    def has_relays(self) -> bool:
        return any(station.role == "relay" for station in self.graph.stations)

    @property
    def only_forwards(self) -> bool:
        """Whether its relays passed packets on without decoding them."""
        if self.run.setting and self.run.setting.recode:
            return self.has_relays and self.run.setting.recode == "forward"
        relays = [node.transfer for node in self.run.nodes if node.transfer.role == "relay"]
        return set(self.sent("relay")) == {"forwarded"} and not any(relay.innovative for relay in relays)

    @property
    def rate(self) -> float | None:
        """The lowest that was in force on any link."""
        return min((hop.transmitter.rate for hop in self.graph.hops if hop.transmitter.rate), default=None)

    @property
    def added_loss(self) -> dict[str, float]:
        """By the name of the node that dropped packets on purpose."""
        return {s.name: s.report.add_loss for s in self.graph.stations if s.report and s.report.add_loss}

    @property
    def ignored_by(self) -> list[str]:
        """The names of the nodes that are too old for a part of the setting."""
        setting = self.run.setting
        if not setting or (setting.delivery is None and setting.share is None):
            return []
        return [station.name for station in self.graph.stations if station.report and not station.report.version]

    @property
    def senders(self) -> int:
        """The nodes that sent any coded packet."""
        return sum(bool(node.transfer.sent) for node in self.run.nodes)

    def sent(self, role: str) -> Counter[str]:
        """The packets of all nodes of a role, by kind."""
        total: Counter[str] = Counter()
        for node in self.run.nodes:
            if node.transfer.role == role:
                total.update({kind: sent.packets for kind, sent in node.transfer.sent.items()})
        return total

    def notes(self, added_loss: bool = True) -> list[str]:
        """What a reader must know before believing the figures."""
        notes = []
        if added_loss and (added := self.added_loss):
            nodes = some([f"{format_share(share)} at {name}" for name, share in added.items()])
            notes.append(f"Artificial loss was added: {nodes}. The measured losses include it.")
        asked = self.run.setting.rate if self.run.setting else None
        rates = {hop.sender.name: hop.transmitter.rate for hop in self.graph.hops}
        if held := [f"{name} at {format_rate(r)}" for name, r in rates.items() if asked and r and r < asked]:
            notes.append(f"{format_rate(asked or 0)} was asked for, but a node's own ceiling held {some(held)}.")
        if self.ignored_by:
            notes.append(
                f"Upgrade {some(self.ignored_by)}: pncd 0.1 neither follows a plan's delivery and share nor passes "
                "them on, so this may not be the setting that was asked for."
            )
        if absent := [station.name for station in self.graph.stations if not station.report]:
            notes.append(f"There is no record from {some(absent)}.")
        if self.transfer and not self.transfer.feedback:
            notes.append("This went one way: nothing was confirmed to the source.")
        if self.done and self.source and self.transfer and self.sent("source").total() < self.transfer.symbols:
            notes.append("Some of the data was there already, so the goodput overstates the path.")
        return notes


def some(items: list[str]) -> str:
    return ", ".join(items[:NAMED]) + (f" and {len(items) - NAMED:,} more" if len(items) > NAMED else "")


def _transfer(station: Station) -> TransferStatus:
    assert station.report is not None
    return station.report.transfer


def _content_share(transfer: TransferStatus) -> float:
    """How much of one of the source's IP packets is the symbol."""
    try:
        code = Code(transfer.generation_size, transfer.width, transfer.field, transfer.symbol_size)
    except (PncdError, ValueError):
        return 1.0
    return transfer.symbol_size / (code.packet_size() + wire.DATA_OVERHEAD + IP_OVERHEAD)
