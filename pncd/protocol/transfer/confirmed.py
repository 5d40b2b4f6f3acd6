"""The source of a transfer with feedback, which judges it by the sinks' receipts."""

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.link.link import FORGET
from pncd.protocol.options import SendOptions
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.downstream import NAMED, Downstream
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.stream import StreamBuffer

GIVE_UP = 120.0  # seconds without progress or enough sinks, if no timeout is given
FUTILE = 100  # times a generation and the manifest, sent with no progress, after which that time runs
ALIVE = 2.0  # seconds, and some feedback intervals, within which a sink counts as still at work
LINGER = 3.0  # seconds for which sinks beyond the number asked for are still served
STRAGGLERS = 1.0  # seconds from the start in which another destination or sink may yet answer


class ConfirmedSource(Source):
    def __init__(
        self, context: Context, options: SendOptions, downstream: Downstream, stream: StreamBuffer | None, spent: float
    ) -> None:
        super().__init__(context, options, downstream, stream, spent)
        self._hope = context.now
        self._done_then = self._sent_then = 0
        self._enough = NEVER  # when enough sinks had confirmed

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
        if self._stream:
            holders = [r.done for r in sinks if r.state != wire.FAILED and receipts.silence(r) < FORGET]
            self._stream.drop(min(holders) if len(holders) >= self._options.receivers else 0)
        self._note_progress(sum(receipt.done for receipt in sinks), done + working >= asked)

        limits = list(filter(None, (downstream.max_datagram, *(receipt.max_datagram for receipt in nodes))))
        failed = [receipt for receipt in nodes if receipt.state == wire.FAILED]
        hopeless = done + len(failed) >= asked or any(not receipt.sink for receipt in failed)
        if done >= asked:
            self._enough = min(self._enough, now)
            awaited = working or (early and any(sender.joined is None for sender in downstream))
            return "" if not awaited or now >= self._enough + LINGER or self._timed_out() else None
        if limits:
            self.max_datagram = min(limits)
            return self._shortfall("the packets are too large")
        if failed and hopeless and not working and not early:
            return self._shortfall("a receiver failed")
        if self._timed_out():
            return self._shortfall(f"timed out after {self._options.timeout:g} s")
        if self._options.timeout is None and self._context.silence(self._hope) > GIVE_UP:
            return self._shortfall(f"gave up after {GIVE_UP:g} s without progress")
        return None

    def _note_progress(self, done: int, enough_alive: bool) -> None:
        now, sent, layout = self._context.now, self._downstream.sent.packets, self._downstream.info.offer.layout
        if done != self._done_then:
            self._done_then, self._sent_then, self._hope = done, sent, now
        futile = FUTILE * len(self._downstream) * (layout.generation_size + layout.total_symbols(0) + 256)
        if enough_alive and sent - self._sent_then < futile:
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
        status.expected = self._asked
        status.gives_up_in = self._gives_up_in() if status.state in ("waiting", "active") else None
        sinks = [sink for sink in status.receivers if sink.role == "sink" and (sink.done or sink.state != "failed")]
        status.found = min((sink.found for sink in sinks), default=0)
        status.zeros = max((sink.zeros for sink in sinks), default=0)
