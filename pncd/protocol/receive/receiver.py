"""The receiving half of one transfer: its upstreams, its window of generations, and what it has heard announced."""

from collections.abc import Hashable

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.ports import Transmit
from pncd.protocol.receive.feedback import Needs
from pncd.protocol.receive.upstream import Upstream
from pncd.protocol.receive.upstreams import Upstreams
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.wire.layout import TRAILER_SIZE
from pncd.protocol.wire.limits import MAX_GENERATIONS

KNOWN_SENDS = 16


class Receiver:
    def __init__(self, context: Context, offer: wire.Offer, window: ReceiveWindow, known: list[bytes]) -> None:
        self.window = window
        self.upstreams = Upstreams(context)
        self.extent = offer.first_extent()
        self.known = known  # the sends that this transfer answers for
        self._context = context
        self._layout = offer.layout
        self._adopted = False

    def adopt(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> Upstream:
        upstream = self.upstreams.adopt(session, remote, announcement)
        if upstream.repeats and self._adopted:
            self._next_lap()
        self._adopted = True
        return upstream

    def handle_announcement(self, upstream: Upstream, announcement: wire.Announcement) -> None:
        news, extent = announcement.extent, self.extent
        if not extent.final:
            count = news.count if news.final else max(extent.count, news.count)
            size, floor = news.size if news.final else max(extent.size, news.size), max(extent.floor, news.floor)
            self.extent = replace(news, count=count, size=size, floor=floor, lap=extent.lap)
        if news.lap != upstream.announcement.extent.lap:
            self._next_lap()
        upstream.handle_announcement(announcement)
        self.known = list(dict.fromkeys([*self.known, *(send.id for send in announcement.sends)]))[-KNOWN_SENDS:]
        if announcement.phase == wire.CLOSED:
            self.upstreams.close(upstream)
        elif self.upstreams.closes_ring(announcement):
            self.upstreams.remove(upstream, "a ring of relays")

    def _next_lap(self) -> None:
        self.window.expire()
        self.extent = replace(self.extent, lap=self.extent.lap + 1)

    def hear(self, session: Session, index: int, symbols: int, count: int) -> bool:
        """Counts packets of any sender, even of one that is not our upstream. False if they make no sense."""
        extent, layout = self.extent, self._layout
        if upstream := self.upstreams.of(session):
            upstream.handle_packets(count, data=True)
        if not extent.final and extent.count <= index < min(extent.count + self.window.slots, MAX_GENERATIONS):
            self.extent = replace(extent, count=index + 1)  # A stream's data may outrun its announcement.
        if layout.size is None:
            plausible = TRAILER_SIZE // layout.symbol_size < symbols <= layout.generation_size
        else:
            plausible = index < extent.count and symbols == layout.symbols(layout.length(index))
        if not plausible:
            self._context.drops.malformed += count
        return plausible

    def take(self, session: Session, index: int, symbols: int, packets: Packets, decode: bool) -> None:
        """Packets that `hear` has let through. Those that a relay only forwards are not decoded."""
        rank = self.window.innovative
        useful = self.window.add(index, symbols, packets) if decode else self.window.wanted >> index & 1
        if upstream := self.upstreams.of(session):
            upstream.innovative += self.window.innovative - rank
            if not useful:
                upstream.feedback.handle_useless()

    def poll(self, limit: int, room: int, quiet: bool, sealer: Sealer, out: list[Transmit]) -> float:
        """Sends the feedback that is due, and returns when more is."""
        lacking, senders = self.window.wanted & ~self.window.full, max(len(self.upstreams.recent()), 1)
        needs = Needs(lacking, min(limit, self.extent.count), room, senders)
        return min((upstream.feedback.poll(needs, quiet, sealer, out) for upstream in self.upstreams), default=NEVER)
