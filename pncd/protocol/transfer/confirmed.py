"""The source of a transfer with feedback, which judges it by the sinks' receipts."""

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import GIVE_UP, LEAVE_BEHIND, NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.options import SendOptions
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.downstream import NAMED, Downstream
from pncd.protocol.transfer.offer import choose_shape
from pncd.protocol.transfer.roster import Roster, futile_packets
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.stream import StreamBuffer

ALIVE = 2.0  # seconds, and some feedback intervals, within which a sink counts as still at work
LINGER = 3.0  # seconds for which sinks beyond the number asked for are still served
STRAGGLERS = 1.0  # seconds from the start in which another destination or sink may yet answer
GATHER = 0.5  # seconds from the first answer for the rest of a group to join, when their number is not known


class ConfirmedSource(Source):
    def __init__(
        self, context: Context, options: SendOptions, downstream: Downstream, stream: StreamBuffer | None, spent: float
    ) -> None:
        super().__init__(context, options, downstream, stream, spent)
        self._hope = context.now
        self._done_then = self._sent_then = 0
        self._enough = NEVER  # when enough sinks had confirmed
        self._unheard = -NEVER  # when no sink was at work, as in a blackout that takes them all
        self._roster = Roster(context, downstream)
        self._given_up: dict[bytes, str] = {}  # the names of sinks, by identity

    @property
    def served(self) -> bool:
        return self._enough < NEVER

    @property
    def _asked(self) -> int:
        """How many sinks must confirm."""
        return self._options.receivers

    def _sinks(self) -> list[wire.Receipt]:
        return [receipt for receipt in self._downstream.receipts.nodes() if receipt.sink]

    def _judge(self, due: bool) -> str | None:
        now, downstream = self._context.now, self._downstream
        receipts = downstream.receipts
        fresh = receipts.take_fresh()
        if not (due or (fresh and self._stream) or any(receipt.final for receipt in fresh)):
            return None
        nodes, asked = receipts.nodes(), self._asked
        sinks = [receipt for receipt in nodes if receipt.sink]
        done = sum(receipt.state == wire.DONE for receipt in sinks)
        alive = ALIVE + 8 * max(sender.interval for sender in downstream)
        working = sum(receipt.state == wire.ACTIVE and receipts.silence(receipt) < alive for receipt in sinks)
        early = now < self._started + STRAGGLERS
        self._unheard = self._unheard if working else now
        if due:
            self._roster.review(nodes, self.extent)
        if self._stream:
            self._feed(self._stream, sinks)
        closed = bool(self._stream and self._stream.dropped)  # Nobody else can join.
        self._note_progress(sum(receipt.done for receipt in sinks), done + working >= asked or (closed and working > 0))

        limits = list(filter(None, (downstream.max_datagram, *(receipt.max_datagram for receipt in nodes))))
        failed = [receipt for receipt in nodes if receipt.state == wire.FAILED]
        hopeless = done + len(failed) >= asked or any(not receipt.sink for receipt in failed)
        if limits and (done < asked or self._can_start_again(min(limits))):
            self.max_datagram = min(limits)
            return self._shortfall("the packets are too large")
        if done >= asked:
            return self._conclude(sinks, working > 0)
        if closed and all(sink.state != wire.ACTIVE or self._is_left_behind(sink) for sink in sinks):
            return self._shortfall("a receiver failed" if failed else "the stream went on without a receiver")
        if failed and hopeless and not working and not early:
            return self._shortfall("a receiver failed")
        if self._timed_out():
            return self._shortfall(f"timed out after {self._options.timeout:g} s")
        if self._options.timeout is None and self._context.silence(self._hope) > GIVE_UP:
            return self._shortfall(f"gave up after {GIVE_UP:g} s without progress")
        return None

    def _can_start_again(self, max_datagram: int) -> bool:
        """Whether those behind a narrow hop are worth a new start, though enough others have confirmed."""
        if not self._options.wait_for_joined or self._stream:
            return False
        try:
            smaller = choose_shape(self._options, max_datagram)
        except PncdError:
            return False
        return smaller.symbol_size < self._downstream.info.offer.layout.symbol_size

    def _conclude(self, sinks: list[wire.Receipt], working: bool) -> str | None:
        """Enough have confirmed, so it has succeeded once it stops waiting for the others."""
        now = self._context.now
        if self._enough == NEVER:
            self._enough = now
            self._roster.forgive()
        if self._options.wait_for_joined:
            awaited = any(sink.state == wire.ACTIVE and not self._roster.lapse(sink) for sink in sinks)
            awaited |= now < self._enough + LEAVE_BEHIND and self._is_gathering()
        else:
            awaited = now < self._enough + LINGER and (working or self._is_gathering())
        if awaited and not self._timed_out():
            return None
        for sink in sinks:
            if sink.state != wire.DONE:
                self._give_up(sink, self._roster.lapse(sink) or self._haste())
        return ""

    def _haste(self) -> str:
        return "was still at work at the timeout" if self._timed_out() else "is beyond the --receivers asked for"

    def _is_gathering(self) -> bool:
        """Whether sinks may be on their way that have sent no receipt yet."""
        now, downstream = self._context.now, self._downstream
        if now < self._started + STRAGGLERS and any(sender.joined is None for sender in downstream):
            return True
        if not self._options.wait_for_joined:
            return False
        nodes = downstream.receipts.nodes()
        several = any(sender.link.route.group for sender in downstream) or not all(node.sink for node in nodes)
        known = {node.node for node in nodes}
        early = several and now < (downstream.joined or self._started) + GATHER
        return early or any(sender.present - known for sender in downstream)

    def _feed(self, stream: StreamBuffer, sinks: list[wire.Receipt]) -> None:
        """Frees what all sinks have. Once the rest would stall, those that have lapsed are left behind."""
        joined = self._downstream.joined
        gathering = not stream.dropped and self._context.now < (joined or 0) + LEAVE_BEHIND and self._is_gathering()
        if len(sinks) < self._options.receivers or gathering:
            return
        holders = [sink for sink in sinks if sink.state != wire.FAILED and not self._is_left_behind(sink)]
        needed = len(holders) <= self._options.receivers
        stalled = stream.full and self._context.now > self._unheard + LEAVE_BEHIND
        lapsed = {sink: why for sink in holders if stalled and (why := self._roster.lapse(sink, needed))}
        stream.drop(min((sink.done for sink in holders if sink not in lapsed), default=0))
        for sink in filter(self._is_behind, lapsed):
            self._give_up(sink, lapsed[sink])

    def _is_behind(self, sink: wire.Receipt) -> bool:
        return self._stream is not None and sink.done < self._stream.dropped

    def _is_left_behind(self, sink: wire.Receipt) -> bool:
        return sink.identity in self._given_up and self._is_behind(sink)

    def _give_up(self, sink: wire.Receipt, why: str) -> None:
        if sink.identity not in self._given_up:
            name = self._given_up[sink.identity] = shown(sink.name)
            why = f"failed: {shown(sink.detail)}" if sink.state == wire.FAILED else why
            held = f"{sink.done} bytes of {shown(self._downstream.info.offer.label)}"
            self._context.notice("warning", "given up", f"gave up on {name}, which has {held} and {why}")

    def _note_progress(self, done: int, enough_alive: bool) -> None:
        now, sent = self._context.now, self._downstream.sent.packets
        if done != self._done_then:
            self._done_then, self._sent_then, self._hope = done, sent, now
        if enough_alive and sent - self._sent_then < futile_packets(self._downstream):
            self._hope = now  # They may be busy with their disks, or we with our input.

    def _shortfall(self, cause: str) -> str:
        sinks, size, asked = self._sinks(), self.extent.size, self._asked
        short = sorted((r for r in sinks if r.state != wire.DONE), key=lambda receipt: -receipt.state)
        parts = [f"{cause}: {len(sinks) - len(short)} of {asked} confirmed"]
        for receipt in short[:NAMED]:
            lacks = f"lacks {size - receipt.done} of {size} bytes" if receipt.done < size else "has not confirmed"
            parts.append(f"{shown(receipt.name)} {f'failed: {shown(receipt.detail)}' if receipt.detail else lacks}")
        if len(short) > NAMED:
            parts.append(f"and {len(short) - NAMED} more")
        if self._stream and self._context.options.signer:  # Release 0.1 takes a block's signature for damage.
            old = [shown(r.name) for r in self._downstream.receipts.nodes() if b"failed its hash" in r.detail]
            parts += [f"upgrade {name} if it runs pncd 0.1, which cannot read a signed stream" for name in old[:NAMED]]
        if len(sinks) < asked:
            parts.append(f"{asked - len(sinks)} never heard from")
        return "; ".join(filter(None, [*parts, self._downstream.trouble(of_relays=True)]))

    def _progress(self, status: TransferStatus) -> tuple[float | None, int]:
        best = sorted((receiver.done for receiver in status.receivers if receiver.role == "sink"), reverse=True)
        return self._downstream.joined, min(best[: self._asked], default=0)

    def _gives_up_in(self) -> float | None:
        """None while there is progress, or the hope of it."""
        if self._options.timeout is not None:
            return max(self._timeout_at - self._context.now, 0.0)
        stalled = self._context.silence(self._hope)
        return max(GIVE_UP - stalled, 0.0) if stalled > STRAGGLERS else None

    def describe(self, status: TransferStatus, until: float) -> None:
        super().describe(status, until)
        lacking = [sink.identity for sink in self._sinks() if sink.state != wire.DONE]
        status.given_up = [self._given_up[sink] for sink in lacking if sink in self._given_up]
        status.expected = self._asked
        status.gives_up_in = self._gives_up_in() if status.state in ("waiting", "active") else None
        sinks = [sink for sink in status.receivers if sink.role == "sink" and (sink.done or sink.state != "failed")]
        status.found = min((sink.found for sink in sinks), default=0)
        status.zeros = max((sink.zeros for sink in sinks), default=0)
