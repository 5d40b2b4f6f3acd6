"""One transfer at a relay or sink: an Inbound, with a Keeper, a Relay or both behind it.

A generation's bit is set when it has full rank here or nobody behind us wants it. So a relay's bit
frees its upstream, and is withdrawn when a newcomer downstream wants what the relay no longer holds.

When the last upstream has gone, the Keeper finishes what it can, the Relay hands on what it holds,
and the reception is over. It admits no newcomers by then: its content may no longer be the latest.
"""

from collections.abc import Hashable

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.errors import PncdError, Stale, printable
from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.events import Ended
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Inbox, Transmit
from pncd.protocol.receive.feedback import Answering, Standing
from pncd.protocol.receive.upstream import Upstream
from pncd.protocol.receive.upstreams import Feeders
from pncd.protocol.receive.window import Inbound, slot_bytes, slots_within
from pncd.protocol.send.announcer import Bulletin
from pncd.protocol.send.sender import Outbound
from pncd.protocol.status import NodeReport, State, TransferStatus
from pncd.protocol.transfer import describe, receipts
from pncd.protocol.transfer.relay import Relay
from pncd.protocol.transfer.sink import Keeper
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import TRAILER_SIZE
from pncd.protocol.wire.limits import MAX_GENERATIONS

TICK = 0.1  # seconds between looks at the slow things: silence, progress, the end
STREAM_TICK = 0.03  # a stream's source frees its memory by the sinks' progress, so that goes up more often
PROGRESS_EVERY = 3  # feedback intervals
HEAD_START = 0.5  # seconds for which a relay that keeps a copy waits for those behind it
KNOWN_SENDS = 16
REPORTED_PEERS = 64


class Reception:
    def __init__(
        self, context: Context, first: wire.Announcement, links: list[Link], inbox: Inbox | None, memory: int
    ) -> None:
        """Raises PncdError if the transfer does not fit in `memory` bytes."""
        offer, options = first.offer, context.options
        recoding = (offer.trial and offer.trial.recoding) or options.recoding
        recodes = bool(links) and recoding.policy not in ("reencode", "forward")
        slots = slots_within(offer, recodes, memory - offer.layout.manifest_size)
        if not slots:
            raise PncdError("its decoders would pass the memory limit; try again later, or with a smaller -g")
        self.offer = offer
        self.feeders = Feeders(context)
        self.known: list[bytes] = []  # sends that this reception answers for
        self.over = False
        self._context = context
        self._links = links
        self._memory = slots * slot_bytes(offer, recodes) + offer.layout.manifest_size
        self._bulletin = bulletin = Bulletin(first.transfer, offer, describe.first_extent(offer))
        if offer.one_way and not options.rate:  # There is no feedback to find a rate by.
            bulletin.rate = offer.one_way.rate
        self._inbound = Inbound(context, first.transfer, offer, slots, recodes, self._fail)
        self._relay = Relay(context, links, bulletin, self._inbound, recoding) if links else None
        stamp = max(send.stamp for send in first.sends)
        self._keeper = Keeper(context, inbox, offer, bulletin.extent, stamp) if inbox else None
        self._started, self._cpu = context.now, context.cpu_time()
        self._ended: float | None = None
        self._error = ""
        self._answering = Answering(self.feeders, offer.layout.first_content)
        self._horizon = MAX_GENERATIONS
        self._next_tick = self._next_progress = context.now
        self._report: list[wire.Receipt] = []
        if offer.trial and not options.allow_fieldtest:
            self._fail(PncdError("field tests are not allowed here; set allow_fieldtest"))

    @property
    def memory(self) -> int:
        return self._memory if self._inbound.slots else 0

    @property
    def outbounds(self) -> list[Outbound]:
        return [outbound for outbound in self._relay.outbounds if not outbound.closed] if self._relay else []

    @property
    def concluded(self) -> bool:
        """Its verdict is given. A new send of the same content needs a new look at the disk."""
        return self._ended is not None

    @property
    def closing(self) -> bool:
        """It gave up for want of an upstream, so one that comes now needs a new reception."""
        gave_up = self._bulletin.phase == wire.CLOSED or (self._keeper is not None and self._keeper.error is not None)
        return gave_up and not self.feeders

    @property
    def worth_remembering(self) -> bool:
        """Announcements of its sends must not open the transfer again."""
        done = self._keeper is not None and self._keeper.state == wire.DONE
        return not self._relay and (done or (self.offer.one_way is not None and self.feeders.finished))

    def adopt(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        self.over = False
        if self.offer.one_way and self.known:
            self._next_lap()
        upstream = self.feeders.adopt(session, remote, announcement)
        self.handle_announcement(upstream, announcement)
        self._post_all()

    def handle_announcement(self, upstream: Upstream, announcement: wire.Announcement) -> None:
        before, extent = upstream.announcement, self._bulletin.extent
        upstream.handle_announcement(announcement)
        self.known = list(dict.fromkeys([*self.known, *(send.id for send in announcement.sends)]))[-KNOWN_SENDS:]
        if announcement.extent.lap != before.extent.lap:
            self._next_lap()
        if not extent.final:
            self._extend(announcement.extent)
        if announcement.phase == wire.CLOSED:
            self.feeders.close(upstream)
        elif self._relay and self.feeders.closes_ring(announcement):
            self.feeders.remove(upstream, "a ring of relays")
        elif announcement.phase == wire.COLLECTING and self.offer.trial and not self._report:
            self._report = receipts.split_report(self._receipts(b"")[0], self._short_report())
            self._post_all()
        elif announcement.sends != before.sends:
            self._post_all()
        self._pass_down()

    def _next_lap(self) -> None:
        self._inbound.expire()
        self._bulletin.extent.lap += 1

    def _extend(self, news: wire.Extent) -> None:
        extent = self._bulletin.extent
        if self._relay and (news.count > extent.count or news.final):
            self._relay.hurry()
        extent.count = news.count if news.final else max(extent.count, news.count)
        extent.size, extent.floor, extent.final = max(extent.size, news.size), max(extent.floor, news.floor), news.final

    def _pass_down(self) -> None:
        if self._relay and self.feeders and self._bulletin.phase != wire.CLOSED:
            phase = wire.COLLECTING if self._report else wire.OPEN
            self._relay.update(self.feeders.sends(), phase, self.feeders.depth(), self.feeders.ancestors())

    def handle_data(self, session: Session, index: int, symbols: int, packets: Packets) -> None:
        """Packets of any sender feed the decoder, even of one that is not our upstream."""
        inbound, extent, layout = self._inbound, self._bulletin.extent, self.offer.layout
        upstream = self.feeders.by_session.get(session.id)
        if upstream:
            upstream.handle_packets(len(packets))
            upstream.fed = True
        if not extent.final and extent.count <= index < min(extent.count + inbound.slots, MAX_GENERATIONS):
            extent.count = index + 1  # A stream's data may outrun its announcement.
            self._update_wanted()
        if layout.size is None:
            plausible = TRAILER_SIZE // layout.symbol_size < symbols <= layout.generation_size
        else:
            plausible = index < extent.count and symbols == layout.symbols(layout.length(index))
        if not plausible:
            self._context.drops.malformed += len(packets)
            return
        wanted = bool(inbound.wanted >> index & 1)
        decodes = True
        if self._relay and self._relay.forwarders:
            decodes = bool(self._keeper and self._keeper.wanted >> index & 1)
            if wanted or self.offer.one_way:
                self._relay.forward(index, symbols, packets)
        useful = inbound.add(index, symbols, packets, wanted and index < self._horizon) if decodes else wanted
        if upstream and upstream.small and not useful:
            upstream.prompt()  # It has missed a bit.

    def _update_wanted(self) -> None:
        inbound, keeper, relay = self._inbound, self._keeper, self._relay
        inbound.wanted = (keeper.wanted if keeper else 0) | (relay.wanted() if relay and not self._error else 0)
        self._horizon = keeper.horizon(inbound.slots) if keeper else MAX_GENERATIONS
        if not relay or relay.forwarders:
            for index in bitmap.members(inbound.whole & ~(keeper.wanted if keeper else 0)):
                inbound.discard(index)

    def _limit(self) -> int:
        """The generations for which our bits are true, and which we are ready to take."""
        keeper, relay = self._keeper, self._relay
        ours = keeper.limit(self._inbound.slots) if keeper else 0
        if self._error or not relay:
            return MAX_GENERATIONS if self._error else ours
        theirs, first = relay.limit(), self.offer.layout.first_content
        starting = self._context.now < self._started + HEAD_START
        if keeper and starting and min(ours, theirs) <= first:
            return first
        return min(max(ours, theirs), self._horizon)

    def poll(self, sealer: Sealer, out: list[Transmit]) -> float:
        """Does what is due but for the Outbounds' work, and returns when to call again."""
        now, keeper, relay = self._context.now, self._keeper, self._relay
        if keeper:
            keeper.take(self._inbound)
            if keeper.state != wire.ACTIVE and self._ended is None:
                self._conclude()
        self._update_wanted()
        if relay and relay.ledger.fresh:
            for receipt in relay.ledger.fresh.values():
                self.feeders.post(receipt)
            relay.ledger.fresh.clear()
        if now >= self._next_tick:
            self._tick()
        if self.offer.one_way:
            return self._next_tick
        quiet = self.concluded and (not relay or bool(self._error))
        return min(self._next_tick, self._answering.poll(self._standing(), quiet, sealer, now, out))

    def _standing(self) -> Standing:
        inbound, relay = self._inbound, self._relay
        room = relay.room() if relay and relay.forwarders and not self._keeper else inbound.room
        return Standing(inbound.wanted & ~inbound.full, min(self._limit(), self._bulletin.extent.count), room)

    def _tick(self) -> None:
        now, feeders, keeper, relay = self._context.now, self.feeders, self._keeper, self._relay
        self._next_tick = now + (TICK if self._bulletin.extent.final or not feeders else STREAM_TICK)
        feeders.remove_silent()
        self._bulletin.admitting = bool(feeders.recent())
        if feeders:
            if now >= self._next_progress and (relay or not self.concluded):
                self._next_progress = (
                    now + PROGRESS_EVERY * max(upstream.announcement.interval for upstream in feeders) / 1e6
                )
                self._post_own()
            return
        if now < feeders.left + TICK or self._inbound.full != self._inbound.whole:
            return  # Packets may still be on their way, or being checked.
        if keeper and keeper.state == wire.ACTIVE and not keeper.busy:
            resumable = not (keeper.ordered or self.offer.one_way or self.offer.trial)
            self._give_up(keeper, f"{feeders.cause}; {keeper.lacking()}", resumable)
        if relay and self._bulletin.phase != wire.CLOSED and not relay.owes(feeders.left):
            relay.close("" if feeders.finished else feeders.cause)
        if not self.outbounds and not (keeper and keeper.state == wire.ACTIVE):
            if self._ended is None:
                self._conclude()
            self._inbound.close()
            self.over = True

    def _give_up(self, keeper: Keeper, cause: str, resumable: bool) -> None:
        keeper.fail(PncdError(cause))
        if resumable:
            self._ended = self._context.now
            self._context.notice("warning", "transfer paused", f"{shown(self.offer.label)} is paused: {cause}")

    def _fail(self, error: PncdError) -> None:
        self._error = str(error)
        if self._keeper:
            self._keeper.fail(error)
        if self._relay:
            self._relay.close(self._error)
        self._inbound.close()
        if self._ended is None:
            self._conclude()

    def _conclude(self) -> None:
        context, keeper = self._context, self._keeper
        self._ended = context.now
        if not self._relay:
            self._inbound.close()
        self._post_own()
        if keeper and isinstance(keeper.error, Stale):
            context.notice("warning", "stale transfer", str(keeper.error))
            return
        report = self.report()
        context.totals[report.transfer.state] += 1
        context.emit(Ended(report, keeper.paths if keeper else [], test=self.offer.trial is not None))

    def stop(self, reason: str) -> None:
        """Ends it without a verdict, because the node stops or another reception takes its place."""
        if self._keeper:
            self._keeper.fail(PncdError(reason))
        for outbound in self.outbounds:
            outbound.schedule.close()
        self._inbound.close()

    def _receipts(self, send: bytes) -> list[wire.Receipt]:
        """This node's own word: as a sink, and as a relay if it is no sink or has trouble."""
        context = self._context
        loss = round(1000 * min((upstream.loss for upstream in self.feeders), default=0))
        own = wire.Receipt(send, context.id, context.id, context.name, False, wire.ACTIVE, self._inbound.verified, loss)
        words = [self._keeper.receipt(own)] if self._keeper else []
        if self._relay and ((word := self._relay.receipt(own, self._error)).detail or not words):
            words.append(word)
        return words

    def _post_own(self) -> None:
        for send in self.feeders.sends():
            for receipt in self._receipts(send.id):
                self.feeders.post(receipt)

    def _post_all(self) -> None:
        self._post_own()
        passed_up = self._relay.ledger.receipts.values() if self._relay else ()
        pieces = (replace(piece, send=send.id) for send in self.feeders.sends() for piece in self._report)
        for receipt in (*passed_up, *pieces):
            self.feeders.post(receipt)

    def _state(self) -> tuple[State, str]:
        keeper = self._keeper
        if self._error or (keeper and keeper.error):
            return "failed", self._error or str(keeper and keeper.error)
        if keeper:
            return "done" if keeper.state == wire.DONE else "active", ""
        if self.concluded:
            return ("done", "") if self.feeders.finished else ("failed", self.feeders.cause)
        return "active", ""

    def status(self) -> TransferStatus:
        inbound, (state, detail) = self._inbound, self._state()
        status = describe.transfer_status(self._bulletin, "relay" if self._relay else "sink", state)
        status.detail = printable(detail)
        status.done = self._keeper.done if self._keeper else min(inbound.verified, status.size)
        status.seconds = (self._context.now if self._ended is None else self._ended) - self._started
        status.innovative, status.dependent = inbound.innovative, inbound.dependent
        status.hash_failures, status.ranks = inbound.hash_failures, list(inbound.ranks)
        status.upstreams = self.feeders.status()
        status.receivers = self._relay.ledger.status() if self._relay else []
        return status

    def report(self) -> NodeReport:
        return describe.node_report(self._context, self.status(), self._links, self._cpu)

    def _short_report(self) -> NodeReport:
        """Small enough to go up as receipts. The source hears of the receivers from themselves."""
        report = self.report()
        if self._relay and not self._keeper:
            waiting = (receiver for receiver in report.transfer.receivers if receiver.role == "sink")
            report.transfer.state = "done" if {receiver.state for receiver in waiting} == {"done"} else "failed"
        report.transfer.receivers = []
        for link in report.links:
            del link.peers[REPORTED_PEERS:]
        return report
