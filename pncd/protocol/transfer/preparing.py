"""A source that is still reading its files, and meanwhile finds out who listens.

A transfer is named by its manifest, which does not exist yet. So this announces a stand-in and admits nobody to it.
Every listener with the key answers with a hello, which commits it to nothing, and so released nodes do too.
"""

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.link.link import Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Reading
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.offer import Shape
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.transfer.transfer import Transfer
from pncd.protocol.wire.layout import Layout

TELL_AFTER = 1.0  # seconds; a shorter wait needs no explaining


def open_preparation(
    context: Context, links: list[Link], reading: Reading, options: SendOptions, shape: Shape, spent: float
) -> Transfer:
    # No manifest has this digest, so nothing could land even if a node were admitted.
    layout = Layout(options.generation_size, options.field, shape.symbol_size, 1, 0, context.random.randbytes(32))
    offer = wire.Offer(layout, shape.width, wire.clip(reading.label, wire.NAME_SIZE), None, None)
    sends = [wire.Send(context.random.randbytes(wire.ID_SIZE), 0)]
    info = TransferInfo(offer.transfer_id(), offer, offer.first_extent(), sends, admitting=False)
    transfer = Transfer(context, info, Supply(context, info.id, offer), links)
    for link in links if options.feedback else ():  # A one-way send asks for no answer.
        transfer.downstream.attach(link, options.mode, None)
    transfer.source = PreparingSource(context, options, transfer.downstream, reading, spent)
    return transfer


class PreparingSource(Source):
    """It can only fail. Once the files are read, the driver withdraws it and sends them."""

    served = False

    def __init__(
        self, context: Context, options: SendOptions, downstream: Downstream, reading: Reading, spent: float
    ) -> None:
        super().__init__(context, options, downstream, None, spent)
        self._reading = reading
        self._told = False

    @property
    def _answered(self) -> int:
        return len(set().union(*(sender.answered for sender in self._downstream)))

    def _judge(self, due: bool) -> str | None:
        reading, label = self._reading, shown(self._downstream.info.offer.label)
        if due and not self._told and self._answered and self._context.now > self._started + TELL_AFTER:
            self._told = True
            answer = "1 node answers" if self._answered == 1 else f"{self._answered} nodes answer"
            self._context.notice("info", "reading", f"{answer}; sending begins once {label} has been read")
        if not self._timed_out():
            return None
        extent = f", at {reading.done} of {reading.size} bytes" if reading.size else ""
        cause = f"timed out after {self._options.timeout:g} s while reading {label}{extent}"
        return "; ".join(filter(None, [cause, self._downstream.trouble(of_relays=False)]))

    def _progress(self, status: TransferStatus) -> tuple[float | None, int]:
        return None, 0

    def describe(self, status: TransferStatus, until: float) -> None:
        super().describe(status, until)
        status.size, status.read, status.answered = self._reading.size, self._reading.done, self._answered
        status.feedback = self._options.feedback
