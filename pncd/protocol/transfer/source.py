"""One transfer at its source: an Outbound on each link, and the verdict from the receipts."""

from pncd.errors import PncdError, printable
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.events import Ended
from pncd.protocol.link.link import FORGET, Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Content, Reader
from pncd.protocol.send.announcer import Bulletin
from pncd.protocol.send.sender import Outbound
from pncd.protocol.status import State, TransferStatus
from pncd.protocol.transfer import describe, receipts
from pncd.protocol.transfer.offer import Shape, make_offer
from pncd.protocol.transfer.supply import Files, Stream

TICK = 0.1  # seconds between verdicts, when no receipt calls for one
GIVE_UP = 120.0  # seconds without progress or enough sinks, if no timeout is given
FUTILE = 100  # times a generation and the manifest, sent with no progress, after which that time runs
ALIVE = 2.0  # seconds, and some feedback intervals, within which a sink counts as still at work
LINGER = 3.0  # seconds for which sinks beyond the number asked for are still served
STRAGGLERS = 1.0  # seconds from the start in which another destination or sink may yet answer
COLLECT = 5.0  # seconds without a new piece of a field test's reports
COMPLAIN_AFTER = 3.0  # seconds
NAMED = 8  # sinks in one message


class Source:
    def __init__(
        self,
        context: Context,
        links: list[Link],
        data: Content | Reader,
        options: SendOptions,
        shape: Shape,
        stamp: int,
    ) -> None:
        offer = make_offer(context, options, shape, None if callable(data) else data)
        transfer = offer.layout.transfer_id(offer.one_way is not None)
        self.bulletin = bulletin = Bulletin(transfer, offer, describe.first_extent(offer))
        bulletin.sends = [wire.Send(context.random.randbytes(wire.ID_SIZE), max(stamp, 0))]
        bulletin.expected = options.receivers if options.feedback else 0
        self.result: Ended | None = None
        self.fit = 0  # if it failed for the MTU: the largest datagram to try again with
        self.deadline = NEVER if options.timeout is None else context.now + options.timeout
        self._context = context
        self._links = links
        self._options = options
        self._ledger = receipts.Ledger(context)
        self._supply: Files | Stream
        if callable(data):
            self._supply = Stream(context, bulletin, data, self._failed, self._hurry)
        else:
            self._supply = Files(context, bulletin, data, self._failed)
        self.outbounds = [
            Outbound(context, link, bulletin, self._supply, self._ledger, options.mode, None) for link in links
        ]
        self._started, self._cpu = context.now, context.cpu_time()
        self._next_tick = self._hope = self._collected = context.now
        self._progress = self._sent_then = 0
        self._enough = self._ended = NEVER  # when enough sinks had confirmed, and when the verdict fell
        self._error = self._complaint = ""

    def _hurry(self) -> None:
        for outbound in self.outbounds:
            outbound.hurry()

    def _failed(self, error: PncdError) -> None:
        self._decide(str(error) if self._enough == NEVER else "", collect=False)

    def stop(self, reason: str) -> None:
        """Ends it now. The next poll tells the receivers."""
        served = self._enough < NEVER or self.bulletin.extent.lap > 0  # A carousel has no other end.
        self._decide("" if served else reason, collect=False)

    def poll(self) -> float:
        """Does what is due but for the Outbounds' work, and returns when to call again."""
        now, fresh = self._context.now, self._ledger.fresh
        news = any(receipts.is_final(receipt) for receipt in fresh.values())
        if self.bulletin.phase == wire.COLLECTING:
            self._collect(news)
        elif self.bulletin.phase == wire.OPEN:
            if not self._options.feedback:
                self._go_round()
            elif news or now >= self._next_tick or (fresh and isinstance(self._supply, Stream)):
                self._judge()
        fresh.clear()
        if now >= self._next_tick:
            self._next_tick = now + TICK
            self._complain()
        return self._next_tick

    def _timed_out(self) -> bool:
        return self._context.now >= self.deadline

    def _go_round(self) -> None:
        extent, unsent = self.bulletin.extent, 0
        for outbound in self.outbounds:
            unsent |= outbound.schedule.wanted
        if isinstance(self._supply, Stream):
            self._supply.drop(extent.size, unless=unsent)
        if any(outbound.fit for outbound in self.outbounds):
            self._decide(self._trouble())
        elif extent.final and not unsent:
            if extent.lap + 1 == self._options.repeat or isinstance(self._supply, Stream):
                self._decide("")
            else:
                extent.lap += 1
                self._hurry()
        elif self._timed_out():
            self._decide("" if extent.lap else f"timed out after {self._options.timeout:g} s, within the first pass")

    def _judge(self) -> None:
        now, ledger, asked = self._context.now, self._ledger, self._options.receivers
        nodes = ledger.nodes()
        sinks = [receipt for receipt in nodes if receipt.sink]
        done = sum(receipt.state == wire.DONE for receipt in sinks)
        alive = ALIVE + 8 * max(outbound.interval for outbound in self.outbounds)
        working = sum(receipt.state == wire.ACTIVE and ledger.silence(receipt) < alive for receipt in sinks)
        early = now < self._started + STRAGGLERS
        if isinstance(self._supply, Stream):
            holders = [r.done for r in sinks if r.state != wire.FAILED and ledger.silence(r) < FORGET]
            self._supply.drop(min(holders) if len(holders) >= asked else 0)
        progress = sum(receipt.done for receipt in sinks)
        sent, layout = sum(kind.packets for kind in self.bulletin.sent.values()), self.bulletin.offer.layout
        if progress != self._progress:
            self._progress, self._sent_then, self._hope = progress, sent, now
        futile = FUTILE * len(self.outbounds) * (layout.generation_size + layout.total_symbols(0) + 256)
        if done + working >= asked and sent - self._sent_then < futile:
            self._hope = now  # They may be busy with their disks, or we with our input.

        fits = [fit for fit in (*(o.fit for o in self.outbounds), *(receipt.fit for receipt in nodes)) if fit]
        failed = [receipt for receipt in nodes if receipt.state == wire.FAILED]
        hopeless = done + len(failed) >= asked or any(not receipt.sink for receipt in failed)
        if done >= asked:
            self._enough = min(self._enough, now)
            awaited = working or (early and any(outbound.joined is None for outbound in self.outbounds))
            if not awaited or now >= self._enough + LINGER or self._timed_out():
                self._decide("")
        elif fits:
            self.fit = min(fits)
            self._decide(self._shortfall("the packets are too large"))
        elif failed and hopeless and not working and not early:
            self._decide(self._shortfall("a receiver failed"))
        elif self._timed_out():
            self._decide(self._shortfall(f"timed out after {self._options.timeout:g} s"))
        elif self._options.timeout is None and self._context.silence(self._hope) > GIVE_UP:
            self._decide(self._shortfall(f"gave up after {GIVE_UP:g} s without progress"))

    def _trouble(self) -> str:
        """What our links and the relays have to complain of."""
        ours = [outbound.trouble for outbound in self.outbounds]
        relays = [f"relay {shown(r.name)}: {shown(r.detail)}" for r in self._ledger.nodes() if r.detail and not r.sink]
        return "; ".join(filter(None, [*ours, *relays][:NAMED]))

    def _shortfall(self, cause: str) -> str:
        sinks, size = [receipt for receipt in self._ledger.nodes() if receipt.sink], self.bulletin.extent.size
        short = sorted((r for r in sinks if r.state != wire.DONE), key=lambda receipt: -receipt.state)
        parts = [f"{cause}: {len(sinks) - len(short)} of {self._options.receivers} confirmed"]
        for receipt in short[:NAMED]:
            lacks = f"lacks {size - receipt.done} of {size} bytes" if receipt.done < size else "has not confirmed"
            parts.append(f"{shown(receipt.name)} {f'failed: {shown(receipt.detail)}' if receipt.detail else lacks}")
        if len(short) > NAMED:
            parts.append(f"and {len(short) - NAMED} more")
        if len(sinks) < self._options.receivers:
            parts.append(f"{self._options.receivers - len(sinks)} never heard from")
        return "; ".join(filter(None, [*parts, self._trouble()]))

    def _complain(self) -> None:
        if self.bulletin.phase == wire.OPEN and self._context.now > self._started + COMPLAIN_AFTER:
            before, self._complaint = self._complaint, self._trouble()
            of_sockets = [link.route.trouble for link in self._links]  # which the shell reports itself
            if self._complaint not in ("", before, *of_sockets):
                self._context.notice("warning", "waiting", self._complaint)

    def _decide(self, error: str, collect: bool = True) -> None:
        if self.bulletin.phase == wire.OPEN:
            self._error, self._ended, self._collected = error, self._context.now, self._context.now
        if collect and self._options.trial and self.bulletin.phase == wire.OPEN:
            self.bulletin.phase = wire.COLLECTING
            self._hurry()
        else:
            self.bulletin.phase, self.bulletin.reason = wire.CLOSED, wire.clip(self._error, wire.DETAIL_SIZE)

    def _collect(self, news: bool) -> None:
        if news:
            self._collected = self._context.now
        nodes = self._ledger.nodes()
        reported = {receipt.node for receipt in nodes if news and self._ledger.report(receipt)}
        if all(receipt.node in reported for receipt in nodes) or self._context.now > self._collected + COLLECT:
            self._decide(self._error)

    def conclude(self) -> Ended:
        """Once the Outbounds have closed."""
        self._supply.close()
        others = [report for receipt in self._ledger.nodes() if (report := self._ledger.report(receipt))]
        self.result = Ended(describe.node_report(self._context, self.status(), self._links, self._cpu), others=others)
        return self.result

    def status(self) -> TransferStatus:
        one_way, receivers = not self._options.feedback, self._ledger.status()
        joined = min((o.joined for o in self.outbounds if o.joined is not None), default=None)
        joined = self._started if one_way else joined
        state: State = "waiting" if joined is None else "active"
        if self._ended < NEVER:
            state = "failed" if self._error else "done"
        status = describe.transfer_status(self.bulletin, "source", state)
        status.detail = printable(self._error or (self._complaint if self._ended == NEVER else ""))
        status.receivers = receivers
        if joined is not None:
            status.seconds = max(0.0, min(self._context.now, self._ended) - joined)
        if one_way:  # Nothing is verified, so this is what has been sent of the first pass.
            extent = self.bulletin.extent
            unsent = 0 if extent.lap else max(outbound.schedule.wanted.bit_count() for outbound in self.outbounds)
            status.done = status.size * (extent.count - unsent) // max(extent.count, 1)
        else:
            best = sorted((receiver.done for receiver in receivers if receiver.role == "sink"), reverse=True)
            status.done = min(best[: self._options.receivers], default=0)
        return status
