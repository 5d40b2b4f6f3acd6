"""The source of a one-way transfer, which has succeeded once its passes have left the host."""

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.constants import GIVE_UP, LEAVE_BEHIND
from pncd.protocol.context import Context
from pncd.protocol.options import SendOptions
from pncd.protocol.send.sender import Sender
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.stream import StreamBuffer

EVERYTHING = -1  # as a set of generations


class OneWaySource(Source):
    def __init__(
        self, context: Context, options: SendOptions, downstream: Downstream, stream: StreamBuffer | None, spent: float
    ) -> None:
        super().__init__(context, options, downstream, stream, spent)
        self._lap = 0
        self._clear = dict.fromkeys(downstream, context.now)  # when packets could last leave on each link
        self._passed: set[Sender] = set()  # those that have made a whole pass
        self._cut_off = ""  # why a stream went on without one of its links

    @property
    def extent(self) -> wire.Extent:
        return replace(super().extent, lap=self._lap)

    @property
    def served(self) -> bool:
        return len(self._passed) == len(self._downstream)  # A carousel has no other end.

    def _judge(self, due: bool) -> str | None:
        downstream, extent = self._downstream, self._downstream.info.extent
        if downstream.max_datagram:
            return downstream.trouble(of_relays=True)
        self._clear |= {sender: self._context.now for sender in downstream if not sender.link.route.obstacle}
        if self._stream:
            self._feed(self._stream)
        busy = [sender for sender in downstream.open if not extent.final or sender.owes(EVERYTHING, 0)]
        self._passed.update(set(downstream.open).difference(busy))
        last = self._stream or self._lap + 1 == self._options.repeat
        if last and not busy:
            return self._cut_off
        if not last and set(busy) <= set(self._dead()):
            self._lap += 1
        if self._timed_out():
            cause = f"timed out after {self._options.timeout:g} s, within the first pass"
            return "" if self.served else self._with_cause(cause)
        if self._options.timeout is None and self._options.repeat and busy and min(map(self._down, busy)) > GIVE_UP:
            return self._with_cause(f"gave up after {GIVE_UP:g} s in which nothing could leave")
        return None

    def _down(self, sender: Sender) -> float:
        return self._context.silence(self._clear[sender])

    def _dead(self) -> list[Sender]:
        """The links that the others need not wait for. There are none while all are down."""
        senders = self._downstream.open
        dead = [sender for sender in senders if self._down(sender) > LEAVE_BEHIND]
        return dead if any(not sender.link.route.obstacle for sender in senders) else []

    def _feed(self, stream: StreamBuffer) -> None:
        for sender in self._dead() if stream.full else ():
            self._cut_off = f"the stream went on without {sender.link.route.destination}: {sender.trouble}"
            self._context.notice("warning", "given up", self._cut_off)
            sender.close()
        unsent = 0
        for sender in self._downstream.open:
            unsent |= sender.schedule.wanted
        stream.drop(self._downstream.info.extent.size, unless=unsent)

    def _with_cause(self, verdict: str) -> str:
        return "; ".join(filter(None, [verdict, self._downstream.trouble(of_relays=False)]))

    def _progress(self, status: TransferStatus) -> tuple[float | None, int]:
        """Nothing is verified, so this is what has been sent of the first pass."""
        count, behind = self._downstream.info.extent.count, set(self._downstream) - self._passed
        unsent = max((sender.schedule.wanted.bit_count() for sender in behind), default=0)
        began = self._started if any(sender.schedule.departed for sender in self._downstream) or self.served else None
        return began, status.size * (count - unsent) // max(count, 1)
