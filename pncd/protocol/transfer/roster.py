"""Which of a transfer's sinks are still worth waiting for."""

from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.constants import GIVE_UP, LEAVE_BEHIND
from pncd.protocol.context import Context
from pncd.protocol.transfer.downstream import Downstream

STUCK = 30.0  # seconds without progress, for a sink that the transfer can do without
FUTILE = 100  # times a generation and the manifest, sent with no progress, after which sending is no cause for hope


class _Progress(NamedTuple):
    done: int  # bytes
    sent: int  # our packets, when it got so far
    at: float  # when it last had an excuse for being no further


def futile_packets(downstream: Downstream) -> int:
    layout = downstream.info.offer.layout
    return FUTILE * len(downstream) * (layout.generation_size + layout.total_symbols(0) + 256)


class Roster:
    def __init__(self, context: Context, downstream: Downstream) -> None:
        self._context = context
        self._downstream = downstream
        self._progress: dict[bytes, _Progress] = {}
        self._sent = 0
        self._silent = LEAVE_BEHIND
        self._relayed = False

    def review(self, nodes: list[wire.Receipt], extent: wire.Extent) -> None:
        now, downstream = self._context.now, self._downstream
        before, self._sent, futile = self._sent, downstream.sent.packets, futile_packets(downstream)
        self._silent = LEAVE_BEHIND + 8 * max(sender.interval for sender in downstream)
        self._relayed = not all(receipt.sink for receipt in nodes)
        for receipt in nodes:
            last = self._progress.get(receipt.identity)
            if last is None or last.done != receipt.done:
                self._progress[receipt.identity] = _Progress(receipt.done, self._sent, now)
            elif before < self._sent < last.sent + futile or (receipt.done >= extent.size and not extent.final):
                self._progress[receipt.identity] = last._replace(at=now)

    def forgive(self) -> None:
        """Starts every sink's time anew, since it may have had to wait for the others."""
        self._progress.clear()

    def lapse(self, sink: wire.Receipt, needed: bool = False) -> str:
        """Why a sink that is at work is not worth waiting for, or nothing if it is."""
        if (silence := self._downstream.receipts.silence(sink)) > self._silent:
            return f"has been silent for {silence:.0f} s"
        # We do not see what a relay sends, and a sink that has it all may need long to flush it.
        slow = needed or self._relayed or sink.done >= self._downstream.info.extent.size
        last = self._progress.get(sink.identity)
        if last and (stuck := self._context.silence(last.at)) > (GIVE_UP if slow else STUCK):
            return f"has made no progress for {stuck:.0f} s"
        return ""
