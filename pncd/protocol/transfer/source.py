"""What makes a node a source: it knows how far its content reaches, and when the transfer has succeeded or failed."""

from abc import ABC, abstractmethod

from pncd.errors import PncdError, printable
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.options import SendOptions
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.stream import StreamBuffer

TICK = 0.1  # seconds between verdicts, when no receipt calls for one
COLLECT = 5.0  # seconds without a new piece of a field test's reports
COMPLAIN_AFTER = 3.0  # seconds


class Source(ABC):
    def __init__(
        self, context: Context, options: SendOptions, downstream: Downstream, stream: StreamBuffer | None, spent: float
    ) -> None:
        """`spent` is the seconds of the timeout that earlier tries have used."""
        self.max_datagram = 0  # if it failed for the MTU: the largest to try again with
        self._context = context
        self._options = options
        self._downstream = downstream
        self._stream = stream
        self._timeout_at = NEVER if options.timeout is None else context.now + options.timeout - spent
        self._started = self._next_tick = self._last_piece = context.now
        self._complaint = ""

    @property
    def extent(self) -> wire.Extent:
        return self._stream.extent if self._stream else self._downstream.info.extent

    @property
    def error(self) -> PncdError | None:
        return self._stream.error if self._stream else None

    @property
    @abstractmethod
    def served(self) -> bool:
        """It has done what it was asked to, so that being stopped now is no failure."""

    @abstractmethod
    def _judge(self, due: bool) -> str | None: ...

    @abstractmethod
    def _progress(self, status: TransferStatus) -> tuple[float | None, int]:
        """When data began to flow, and the bytes to show as done."""

    def poll(self) -> str | None:
        """The verdict, once there is one: why the transfer failed, or nothing if it succeeded."""
        due = self._context.now >= self._next_tick
        verdict = self._judge(due)
        if due and verdict is None:
            self._complain()
        return verdict

    def deadline(self) -> float:
        if self._context.now >= self._next_tick:
            self._next_tick = self._context.now + TICK
        return self._next_tick

    def _timed_out(self) -> bool:
        return self._context.now >= self._timeout_at

    def _complain(self) -> None:
        if self._context.now > self._started + COMPLAIN_AFTER:
            before, self._complaint = self._complaint, self._downstream.trouble(of_relays=True)
            of_sockets = [sender.link.route.trouble for sender in self._downstream]  # which the shell reports itself
            if self._complaint not in ("", before, *of_sockets):
                expected = self._options.keep_open and self._downstream.joined is None  # People are still typing.
                self._context.notice("info" if expected else "warning", "waiting", self._complaint)

    def has_collected(self, since: float) -> bool:
        """Whether every node's report of a field test is here, or no more are coming."""
        now, receipts = self._context.now, self._downstream.receipts
        news = any(receipt.final for receipt in receipts.take_fresh())
        self._last_piece = now if news else max(self._last_piece, since)
        nodes = receipts.nodes()
        reported = {receipt.node for receipt in nodes if news and receipts.report(receipt)}
        return all(receipt.node in reported for receipt in nodes) or now > self._last_piece + COLLECT

    def describe(self, status: TransferStatus, until: float) -> None:
        began, status.done = self._progress(status)
        if began is not None:
            status.seconds = max(0.0, until - began)
        if status.state == "active":
            status.state, status.detail = "waiting" if began is None else "active", printable(self._complaint)
