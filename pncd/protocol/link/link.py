"""One destination: its session, its controller, and what feedback says about the way there."""

from bisect import bisect_right
from collections.abc import Hashable

from pncd.coding import Packets, Uncoded
from pncd.protocol import wire
from pncd.protocol.congestion.auto import AutoRate
from pncd.protocol.congestion.controller import Controller
from pncd.protocol.congestion.fixed import FixedRate
from pncd.protocol.congestion.pacer import CATCH_UP
from pncd.protocol.congestion.samples import Sample
from pncd.protocol.context import Context
from pncd.protocol.crypto.aead import Unsealed
from pncd.protocol.crypto.sessions import Sealer
from pncd.protocol.link.delivery import DeliveryChooser
from pncd.protocol.link.path import PathStats
from pncd.protocol.link.probes import Prober
from pncd.protocol.link.recipients import Recipients
from pncd.protocol.ports import Departure, Reach, Route, Transmit
from pncd.protocol.status import LinkStatus, PeerStatus
from pncd.protocol.wire.limits import MAX_PEERS

LOG_SECONDS = 10.0  # for which a burst's time is kept, at least; far longer than a round trip
LOG_STEP = 256  # bursts that are forgotten at a time
USUAL_BUFFER = 8192  # datagrams that a receiver is taken to hold if it does not say; over half of what it asks for
FORGET = 60.0  # seconds of silence


class Link:
    def __init__(self, context: Context, port: int, route: Route) -> None:
        options = context.options
        self.route = route
        self.port = port
        self.sealer = Sealer(options.key, context.random.randbytes(wire.ID_SIZE))
        self.paths: dict[bytes, PathStats] = {}
        self.controller: Controller = FixedRate(context.ceiling) if options.rate else AutoRate(context.ceiling)
        self.recipients = Recipients()
        self.prober = Prober(context, port, route, self.sealer.id)
        self.chooser = DeliveryChooser(context, self.prober)
        self.bytes = 0
        self._context = context
        self._latest: Controller = self.controller  # of the latest transfer, whose rate the status shows
        self._firsts: list[int] = []  # the first counter of each burst
        self._bursts: list[Departure] = []
        self._largest = 0  # of the sizes in those
        self._idle = self._busy_until = 0.0

    def controller_for(self, rate: float | None) -> Controller:
        """A field test or a one-way transfer brings its own rate, which is no concern of the link's other transfers."""
        self._latest = FixedRate(min(rate, self._context.ceiling)) if rate else self.controller
        return self._latest

    def redirect(self, group: bool, copied: list[bytes]) -> None:
        """From now on datagrams go to the destination if `group`, and by unicast to those of its members."""
        recipients, switched = self.recipients, group != self.recipients.group
        if switched:
            self.controller.restart(self._context.now)
            self._firsts, self._bursts, self._largest = [], [], 0
        for node in list(self.paths) if switched else [node for node in copied if node not in recipients.copies]:
            if group or node in copied:  # What was known of the way there no longer holds.
                old = self.paths[node]
                self.paths[node] = PathStats(node, old.remote)
                self.paths[node].heard = old.heard
        recipients.set(group, {node: self.prober.contacts[node].remote for node in copied}, self.sealer.counter)

    def send_packets(self, prefix: bytes, packets: Packets | Uncoded, aegis: bool) -> list[Transmit]:
        first = self.sealer.counter
        return self._sent(first, self.sealer.prepare(prefix, packets, aegis), wire.DATA_OVERHEAD + packets.size)

    def send(self, message: wire.Announcement | wire.Advert) -> list[Transmit]:
        first, message.copying = self.sealer.counter, bool(self.recipients.copies)
        data = self.sealer.seal(message)
        return self._sent(first, data, len(data), message)

    def _sent(
        self, first: int, data: memoryview | Unsealed, size: int, message: wire.Control | None = None
    ) -> list[Transmit]:
        if len(self._firsts) > 2 * LOG_STEP and self._bursts[LOG_STEP].time < self._context.now - LOG_SECONDS:
            del self._firsts[:LOG_STEP], self._bursts[:LOG_STEP]
        self._firsts.append(first)
        each = (size + self.route.overhead) * max(len(self.recipients), 1)  # with all its copies
        now = self._context.now
        total, self._largest = (self.sealer.counter - first) * each, max(self._largest, each)
        start, each_byte = max(self._busy_until, now - CATCH_UP), 8 / self.controller.rate(now)
        self._idle += start - self._busy_until
        self._busy_until = min(start, now + self._largest * each_byte) + total * each_byte
        self._bursts.append(Departure(now, self.bytes, each, self._idle))
        self.bytes += total
        self.controller.on_sent(total)
        transmit = Transmit(self.port, None, data, size, self._bursts[-1], Reach.ANYBODY if message else Reach.ANSWERED)
        return self.recipients.spread(transmit, self._context.now, message)

    def hear(self, node: bytes, remote: Hashable, feedback: wire.Feedback, at: float) -> PathStats | None:
        """Takes the counts and the time echo of feedback that arrived at `at`. None if there is no room for it."""
        path = self.paths.get(node)
        if path is None:
            self.forget_silent()
            if len(self.paths) >= MAX_PEERS:
                return None
            path = self.paths[node] = PathStats(node, remote)
        path.remote, path.heard = remote, self._context.now
        path.buffer = (feedback.buffer or USUAL_BUFFER) * self._largest
        self.prober.learn(node, remote, feedback.direct, node in self.recipients.copies)
        burst = bisect_right(self._firsts, feedback.top) - 1 if self.recipients.covers(node, feedback.top) else -1
        if burst >= 0 and (path.sample is None or feedback.top > path.sample.top):
            departure = self._bursts[burst]
            round_trip = max(at - departure.time - feedback.held / 1e6, 1e-5)
            clock = feedback.clock / 1e6
            delay = path.measure(round_trip, clock + feedback.held / 1e6, at)
            sent = departure.before + (feedback.top - self._firsts[burst] + 1) * departure.size
            path.note(Sample(feedback.top, feedback.received, sent, departure.time, clock, delay, departure.idle))
        return path

    def forget_silent(self) -> None:
        for node in [node for node, known in self.paths.items() if self._context.silence(known.heard) > FORGET]:
            del self.paths[node]
            self.prober.contacts.pop(node, None)

    def status(self) -> LinkStatus:
        self.forget_silent()
        peers = [
            PeerStatus(
                id=path.id.hex(),
                address=str(path.remote),
                loss=path.loss,
                round_trip=path.round_trip,
                heard_ago=self._context.now - path.heard,
            )
            for path in self.paths.values()
        ]
        return LinkStatus(
            destination=self.route.destination,
            rate=self._latest.rate(self._context.now),
            packets=self.sealer.counter,
            bytes=self.bytes + self.prober.bytes,
            peers=peers,
        )
