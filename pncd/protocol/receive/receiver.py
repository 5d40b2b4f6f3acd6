"""The receiving half of one transfer: its upstreams, its window of generations, and what it has heard announced."""

from collections.abc import Hashable

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.ports import Transmit
from pncd.protocol.receive.feedback import Needs
from pncd.protocol.receive.selection import Selection
from pncd.protocol.receive.upstream import Upstream
from pncd.protocol.receive.upstreams import Upstreams
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import TRAILER_SIZE
from pncd.protocol.wire.limits import MAX_GENERATIONS, MAX_SESSIONS

KNOWN_SENDS = 16
REVIEW = 0.04  # seconds between choices of a sender
PARTING = (
    0.3,
    3.0,
)  # seconds for which a sharer that we do not need stays an upstream; the second if it is owed a receipt


class Receiver:
    def __init__(self, context: Context, offer: wire.Offer, window: ReceiveWindow, known: list[bytes]) -> None:
        self.window = window
        self.upstreams = Upstreams(context)
        self.selection = Selection(context, offer, window, self.upstreams)
        self.extent = offer.first_extent()
        self.served_by: bytes | None = None  # the tag of the last parent that we wanted packets of
        self.from_sharers = 0  # innovative packets
        self.known = known  # the sends that this transfer answers for
        self._context = context
        self._layout = offer.layout
        self._adopted, self._wants_data = False, True
        self._reviewed = -NEVER
        self._trusted: set[bytes] = set()  # the sessions of upstreams that are no sharers

    def adopt(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> Upstream:
        upstream = self.upstreams.adopt(session, remote, announcement)
        if upstream.repeats and self._adopted:
            self._next_lap()
        self._adopted, self._reviewed = True, -NEVER
        if not upstream.peer:
            self._trusted = {*self._trusted, session.id} if len(self._trusted) < MAX_SESSIONS else {session.id}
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
        if announcement.phase == wire.CLOSED:
            self.upstreams.close(upstream)
            return
        self.known = list(dict.fromkeys([*self.known, *(send.id for send in announcement.sends)]))[-KNOWN_SENDS:]
        if self.upstreams.closes_ring(announcement):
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
        window, selection, name = self.window, self.selection, session.id
        rank, trusted = window.innovative, name in self._trusted
        if not trusted and selection.suspects.wary and name not in (selection.asked or ()):
            return
        useful = window.add(index, symbols, packets, name, trusted) if decode else window.wanted >> index & 1
        if selection.huddling:
            selection.huddle.note(name, index, window.innovative - rank, self._context.now)
        upstream, gained = self.upstreams.of(session), window.innovative - rank
        if gained and (upstream.peer if upstream else any(c.session is session for c in selection.neighbours)):
            self.from_sharers += gained
            self._context.totals["from_sharers"] += gained
        if upstream:
            upstream.innovative += gained
            if not useful:
                upstream.feedback.handle_useless()

    def review(self, limit: int, wants_data: bool, wants_route: bool) -> bool:
        """Lays the blame for what was spoilt, and chooses the senders if that is due. True if it did choose."""
        now, selection, window = self._context.now, self.selection, self.window
        while window.spoilt:
            self._blame([session for session in window.spoilt.pop().gained if session not in self._trusted])
        if now < self._reviewed + REVIEW:
            return False
        self._reviewed, self._wants_data = now, wants_data
        lacking = window.wanted & ~window.full & bitmap.below(min(limit, self.extent.count))
        selection.review(lacking, wants_data, wants_route)
        if wants_data and selection.parent:
            self.served_by = wire.tag(selection.parent.node)
        window.serves_spilled = selection.standing.reach == wire.ALONE
        for upstream in self.upstreams if wants_data else ():
            upstream.serves = selection.asks(upstream)
        for upstream in [upstream for upstream in self.upstreams if upstream.peer]:
            if selection.asked and upstream.session.id in selection.asked:
                upstream.needed = now
            elif now > upstream.needed + PARTING[not upstream.feedback.settled]:
                self.upstreams.remove(upstream, "no neighbour has the rest")
        return True

    def refuse_peers(self, cause: str) -> None:
        self.selection.neighbours = ()
        for upstream in [upstream for upstream in self.upstreams if upstream.peer]:
            self.upstreams.remove(upstream, cause)

    def _blame(self, sharers: list[bytes]) -> None:
        suspects, was_wary = self.selection.suspects, self.selection.suspects.wary
        if not (sharers and (was_wary or self.selection.neighbours or any(u.peer for u in self.upstreams))):
            return
        culprit, self._reviewed = suspects.blame(sharers), -NEVER
        if culprit or not was_wary:
            self.window.distrust()
        if culprit:
            self.window.forgive()
            name = next((shown(u.announcement.name) for u in self.upstreams if u.session.id == culprit), "a neighbour")
            self._context.notice("warning", "bad peer", f"{name} sends wrong symbols, and is dropped for this transfer")

    def poll(self, limit: int, room: int, quiet: bool, sealer: Sealer, out: list[Transmit]) -> float:
        """Sends the feedback that is due, and returns when more is."""
        lacking, limit = self.window.wanted & ~self.window.full, min(limit, self.extent.count)
        asked = sum(self.selection.asks(upstream) for upstream in self.upstreams.recent())
        needs, deadline = Needs(lacking, limit, room, max(asked, 1)), NEVER
        for upstream in self.upstreams:
            deadline = min(deadline, upstream.feedback.poll(self._needs_of(upstream, needs), quiet, sealer, out))
        return deadline

    def _needs_of(self, upstream: Upstream, needs: Needs) -> Needs:
        selection, session = self.selection, upstream.session.id
        if not selection.asks(upstream) or (selection.asked is not None and not self._wants_data):
            overheard = 1000 if self._wants_data and selection.hears_others else None
            # It need not wait until we are ready, either.
            return Needs(0, self.extent.count, needs.room, overheard=overheard, standby=True)
        if selection.asked is None or (needs.senders > 1 and not selection.huddling):
            return needs
        lacking = needs.lacking
        if selection.huddling and upstream.peer:
            lacking = selection.huddle.focus(session, lacking & bitmap.below(needs.limit), self._context.now)
        overheard, wary = self._from_others(session, lacking, needs.senders), upstream.peer and selection.suspects.wary
        return Needs(lacking, needs.limit, needs.room, 1, overheard, selection.hears_others, wary)

    def _from_others(self, session: bytes, among: int, senders: int) -> int:
        """The thousandths of a generation that this sender need not send, if that many share what is lacking.

        It is the most of any open generation, since too few packets are soon made up for and too many never.
        """
        most = 1 - 1 / senders
        partial = [(generation, rank) for generation, rank in self.window.partial() if among >> generation.index & 1]
        for generation, rank in partial:
            size = generation.code.generation_size
            most = max(most, 1 - (generation.gained.get(session, 0) + (size - rank) / senders) / size)
        return min(round(1000 * most), 1000)
