"""One transfer at one node. Its role is the parts that it has.

    source = Source + Downstream        relay = Receiver + Relay + Downstream        sink = Receiver + Sink

A relay that keeps a copy has a Sink too. A sink that shares has a Sharer, and a sender while somebody asks for one.
What it serves later, from its shelf, is a transfer with a Sharer alone. The parts never call the transfer: it polls
them, hands values from one to another, and moves through the states of lifecycle.py.

When the last upstream has gone, a sink finishes what it can and a relay hands on what it holds. It admits no
newcomers by then, since its content may no longer be the latest.
"""

from __future__ import annotations

from collections.abc import Hashable
from typing import TYPE_CHECKING

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.errors import PncdError, Stale
from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.events import Ended
from pncd.protocol.link.link import Link
from pncd.protocol.options import Publisher
from pncd.protocol.ports import Transmit
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.status import NodeReport, TransferStatus
from pncd.protocol.transfer import demand, describe
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.lifecycle import TRANSITIONS, TransferState, Trigger, Verdict
from pncd.protocol.transfer.reporter import Reporter
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.wire.limits import MAX_GENERATIONS

if TYPE_CHECKING:  # A source starts sooner without the receiving half.
    from pncd.protocol.receive.receiver import Receiver
    from pncd.protocol.receive.selection import Selection
    from pncd.protocol.receive.upstream import Upstream
    from pncd.protocol.transfer.relay import Relay
    from pncd.protocol.transfer.sharer import Sharer
    from pncd.protocol.transfer.sink import Sink

TICK = 0.1  # seconds between looks at the slow things: silence, progress, the end
STREAM_TICK = 0.03  # a stream's source frees its memory by the sinks' progress, so that goes up more often


class Transfer:
    def __init__(self, context: Context, info: TransferInfo, supply: Supply, links: list[Link]) -> None:
        """It has no part yet; roles.py attaches them."""
        self.id, self.offer = info.id, info.offer
        self.state = TransferState.RUNNING
        self.verdict: Verdict | None = None
        self.result: Ended | None = None  # a source's, once it has closed
        self.publisher: Publisher | None = None  # whose signature this node has checked
        self.files = 0  # at a source
        self.downstream = Downstream(context, info, supply)
        self.source: Source | None = None
        self.receiver: Receiver | None = None
        self.sink: Sink | None = None
        self.relay: Relay | None = None
        self.sharer: Sharer | None = None
        self.starved = False  # a sink gave up for want of a sender
        self.secret = b""  # by which a source recalls it
        self._context = context
        self._supply = supply
        self._links = links
        self._reporter = Reporter(context)
        self._route: tuple[bytes | None, int] = (None, wire.ALONE)  # by which receipts last went up
        self._fault = ""  # why the receiving half was shut
        self._started = self._next_tick = context.now
        self._cpu = context.cpu_time()

    # The life cycle.

    def _fire(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS[self.state, trigger]

    def _decide(self, error: str) -> None:
        self.verdict = Verdict(error, self._context.now)
        self._fire(Trigger.DECIDE)

    def _close(self, reason: str) -> None:
        if (self.state, Trigger.CLOSE) in TRANSITIONS:
            self._fire(Trigger.CLOSE)
            self._announce(phase=wire.CLOSED, reason=wire.clip(reason, wire.DETAIL_SIZE))

    def _announce(self, **changes: object) -> None:
        if self.downstream.info.phase != wire.CLOSED:
            self.downstream.update(replace(self.downstream.info, **changes))

    def poll(self, sealer: Sealer, out: list[Transmit]) -> float:
        """Does what is due but for the senders' work, and returns when to call again."""
        if self.source:
            return self._poll_source(self.source)
        if self.receiver:
            return self._poll_receiver(self.receiver, sealer, out)
        assert self.sharer is not None
        return self._poll_shelved(self.sharer)

    def serve(self) -> None:
        """A neighbour has hailed this sharer."""
        if self.sharer and self.state in (TransferState.RUNNING, TransferState.DECIDED):
            self._review_sharer(self.sharer)
            self.sharer.serve()

    def _poll_shelved(self, sharer: Sharer) -> float:
        if self.state is TransferState.RUNNING:
            self._decide("")
        if self._context.now >= self._next_tick:
            self._next_tick = self._context.now + TICK
            self._review_sharer(sharer)
        if not self.downstream.open:
            self._close("")
        return self._next_tick

    def _review_sharer(self, sharer: Sharer) -> None:
        whole = not self.sink or self.sink.state == wire.DONE
        self.downstream.update(sharer.review(self.receiver.selection if self.receiver else None, whole))

    def recall(self, secret: bytes) -> None:
        """Its source was interrupted. Nothing more is shared, and a relay hands the word on."""
        self._announce(recall=secret)
        if self.sharer:
            self.sharer.recall()
        if self.receiver:
            self.receiver.refuse_peers("the source has recalled the transfer")

    def finish_if_due(self) -> None:
        """After the senders have had their turn, in which they may have announced the close."""
        heard = self.receiver is not None and bool(self.receiver.upstreams)
        if self.state is not TransferState.CLOSING or self.downstream.open or heard:
            return
        self._fire(Trigger.FINISH)
        self._supply.close()
        if self.source:
            self.result = Ended(self.report(), others=self.downstream.receipts.reports())
            self._context.totals[self.result.report.transfer.state] += 1

    def stop(self, reason: str) -> None:
        """A source tells its receivers at the next poll. Others say nothing: they may be back in a moment."""
        if self.source:
            if self.state is TransferState.RUNNING:
                self._decide("" if self.source.served else reason)
                self._announce(recall=b"" if self.source.served else self.secret)
            self._close(self.verdict.error if self.verdict else "")
        else:
            self.abandon(reason)

    def abandon(self, reason: str) -> None:
        """Drops it without a verdict or a word."""
        if self.sink:
            self.sink.fail(PncdError(reason))
        for sender in self.downstream.open:
            sender.close()
        self._supply.close()

    # At the source.

    def _poll_source(self, source: Source) -> float:
        if self.state is TransferState.RUNNING:
            if failure := self._supply.error or source.error:
                self.stop(str(failure))
            elif (error := source.poll()) is not None:
                self._decide(error)
                if self.offer.trial:
                    self._fire(Trigger.COLLECT)
                    self._announce(phase=wire.COLLECTING)
                else:
                    self._close(error)
            self._announce(extent=source.extent)
        elif self.state is TransferState.COLLECTING and self.verdict and source.has_collected(self.verdict.at):
            self._close(self.verdict.error)
        return source.deadline()

    # At a relay or a sink.

    def adopt(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        assert self.receiver is not None
        if self.state is TransferState.CLOSED:
            self._fire(Trigger.REOPEN)
            self.downstream.update(replace(self.downstream.info, phase=wire.OPEN, reason=b""))
        self.handle_announcement(self.receiver.adopt(session, remote, announcement), announcement)
        if self.sink and self.sink.repeats and self.state is TransferState.RUNNING:
            self._conclude("")  # at once, so that any other send finds a verdict, and gets a transfer of its own
        self._post(everything=True)

    def handle_announcement(self, upstream: Upstream, announcement: wire.Announcement) -> None:
        assert self.receiver is not None
        before, upstreams = upstream.announcement, self.receiver.upstreams
        self.receiver.handle_announcement(upstream, announcement)
        collects = announcement.phase == wire.COLLECTING and self.offer.trial and not self._reporter.has_report
        if collects:
            self._reporter.set_report(self._words(self.receiver)[0], self.report())
        if collects or announcement.sends != before.sends:
            self._post(everything=True)
        self._follow_extent(self.receiver)
        if upstreams:
            self._announce(sends=upstreams.sends(), phase=wire.COLLECTING if self._reporter.has_report else wire.OPEN)
        if self.relay and upstreams:
            self._announce(depth=upstreams.depth(), ancestors=upstreams.ancestors())
        if announcement.recall:
            self._announce(recall=announcement.recall)

    def _follow_extent(self, receiver: Receiver) -> None:
        if receiver.extent != self.downstream.info.extent:
            self._announce(extent=receiver.extent)
            if self.sink:
                self.sink.extend(receiver.extent)
            self._update_demand(receiver)

    def _update_demand(self, receiver: Receiver) -> None:
        demand.update(receiver.window, self.sink, None if self._fault else self.relay, bool(self.sharer))

    def handle_data(self, session: Session, index: int, symbols: int, packets: Packets) -> None:
        receiver, relay, decode = self.receiver, self.relay, True
        assert receiver is not None
        if not receiver.hear(session, index, symbols, len(packets)):
            return
        self._follow_extent(receiver)
        if relay and relay.forwarders:
            decode = bool(self.sink and self.sink.wanted >> index & 1)
            if receiver.window.wanted >> index & 1:
                relay.forward(index, symbols, packets)
        receiver.take(session, index, symbols, packets, decode)

    def _poll_receiver(self, receiver: Receiver, sealer: Sealer, out: list[Transmit]) -> float:
        window, sink, relay = receiver.window, self.sink, self.relay
        if window.error and not self._fault:
            self.fail(window.error)
        if sink:
            sink.take(window, receiver.known)
            if sink.state != wire.ACTIVE and self.state is TransferState.RUNNING:
                self._conclude(str(sink.error or ""))
            if self.sharer:
                self.sharer.follow(sink)
        self._update_demand(receiver)
        for receipt in self.downstream.receipts.take_fresh():
            receiver.upstreams.post(receipt)
        limit = MAX_GENERATIONS if self._fault else demand.limit(self._context, self._started, window, sink, relay)
        busy = not self._fault and (self.verdict is None or bool(relay))
        if receiver.review(limit, wants_data=busy, wants_route=bool(self.sharer and self.sharer.holding)):
            self._follow_selection(receiver.selection)
        if self._context.now >= self._next_tick:
            self._tick(receiver)
        parent = receiver.selection.parent
        quiet = not (busy or (self.sharer and (self.downstream.open or (parent and parent.peer))))
        return min(self._next_tick, receiver.poll(limit, demand.room(window, sink, relay), quiet, sealer, out))

    def _follow_selection(self, selection: Selection) -> None:
        if self.sharer:
            self._review_sharer(self.sharer)
        elif self.relay:
            self._announce(standing=replace(selection.standing, progress=0))
        route = selection.standing.parent, selection.standing.reach
        if route != self._route:
            self._route = route
            self._post(everything=bool(self.sharer))

    def _tick(self, receiver: Receiver) -> None:
        now, upstreams, window, sink = self._context.now, receiver.upstreams, receiver.window, self.sink
        self._next_tick = now + (TICK if receiver.extent.final or not upstreams else STREAM_TICK)
        upstreams.remove_silent()
        self._announce(admitting=bool(self.sharer or upstreams.recent()))
        if upstreams:
            if (self.relay or not self.verdict) and self._reporter.is_progress_due(upstreams):
                self._post()
            return
        if now < upstreams.left + TICK or window.full != window.whole or (sink and sink.busy):
            return  # Packets may still be on their way, or being checked or stored.
        if sink and self.state is TransferState.RUNNING:
            if receiver.selection.hopeful or (self.sharer and self.sharer.needed):
                return
            self._give_up(sink, f"{upstreams.cause}; {sink.lacking()}")
        if self.sharer and self.sharer.busy:
            return
        if not any(sender.owes(window.full, upstreams.left) for sender in self.downstream.open):
            cause = "" if upstreams.finished else upstreams.cause
            if self.state is TransferState.RUNNING:
                self._conclude(cause)
            self._close(cause)

    def _give_up(self, sink: Sink, cause: str) -> None:
        sink.fail(PncdError(cause))
        self.starved = True
        if sink.resumable:  # It is no failure to tell a hook or `--once` of, since the source may be back.
            self._decide(cause)
            self._context.notice("warning", "transfer paused", f"{shown(self.offer.label)} is paused: {cause}")
        else:
            self._conclude(cause)

    def fail(self, error: PncdError) -> None:
        """Shuts the receiving half, and with it all that depends on it."""
        assert self.receiver is not None
        self._fault = str(error)
        if self.sharer:
            self.sharer.end()
        if self.sink:
            self.sink.fail(error)
        self.receiver.window.close()
        if self.state is TransferState.RUNNING:
            self._conclude(self._fault)
        self._close(self._fault)

    def _conclude(self, error: str) -> None:
        """Gives the verdict, and tells the upstreams and the driver."""
        assert self.receiver is not None
        context, sink = self._context, self.sink
        self._decide(error)
        if not (self.relay or (self.sharer and not error)):
            self.receiver.window.close()
        self._post()
        if sink and sink.repeats:
            return
        if sink and isinstance(sink.error, Stale):
            context.notice("warning", "stale transfer", error)
            return
        report = self.report()
        context.totals[report.transfer.state] += 1
        context.emit(Ended(report, sink.paths if sink else [], test=self.offer.trial is not None))

    def _words(self, receiver: Receiver) -> list[wire.Receipt]:
        return self._reporter.words(receiver, self.sink, self.relay, self._fault)

    def _post(self, everything: bool = False) -> None:
        assert self.receiver is not None
        passed_up = self.downstream.receipts if everything else None
        self._reporter.post(self.receiver.upstreams, self._words(self.receiver), passed_up)

    # What others may ask.

    def answers_for(self, sends: list[wire.Send]) -> bool:
        """A verdict holds for the sends that it was given for. Any other needs a new look at the disk."""
        return not (self.verdict and self.receiver) or all(send.id in self.receiver.known for send in sends)

    @property
    def spent(self) -> bool:
        """It gave up for want of an upstream, so one that comes now needs a new transfer."""
        failed = self.state is TransferState.CLOSING or bool(self.verdict and self.verdict.error)
        return failed and not (self.receiver and self.receiver.upstreams)

    @property
    def settled(self) -> bool:
        """If it has a verdict: no receipt of ours waits to be seen, and no relaying is left to do."""
        if not (self.verdict and self.receiver):
            return True
        return not self.downstream.open and all(upstream.feedback.settled for upstream in self.receiver.upstreams)

    def status(self) -> TransferStatus:
        until = self.verdict.at if self.verdict else self._context.now
        status = describe.transfer_status(self.downstream, self.verdict, self.publisher)
        status.files = self.sink.files if self.sink else self.files
        if self.source:
            self.source.describe(status, until)
        elif self.receiver:
            describe.add_receiver(status, self.receiver, self.sink, bool(self.relay), until - self._started)
        else:
            status.role, status.done, status.found = "sink", status.size, status.size
        return status

    def report(self) -> NodeReport:
        return describe.node_report(self._context, self.status(), self._links, self._started, self._cpu)
