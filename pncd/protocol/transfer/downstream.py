"""The sending half of one transfer: a sender on each link, and the receipts that come back through them."""

from collections.abc import Iterator

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.generation import Generations
from pncd.protocol.link.link import Link
from pncd.protocol.options import Mode, Recoding
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.send.policy import CodingPolicy, SentCounts
from pncd.protocol.send.sender import Sender
from pncd.protocol.transfer.receipts import ReceiptTable

NAMED = 8  # nodes in one message


class Downstream:
    def __init__(self, context: Context, info: TransferInfo, supply: Generations) -> None:
        self.info = info
        self.receipts = ReceiptTable(context)
        self.sent = SentCounts(context.totals)
        self._context = context
        self._supply = supply
        self._senders: list[Sender] = []

    def __iter__(self) -> Iterator[Sender]:
        return iter(self._senders)

    def __len__(self) -> int:
        return len(self._senders)

    def attach(self, link: Link, mode: Mode, recoding: Recoding | None, kind: type[Sender] | None = None) -> None:
        """Starts to send on `link`, which may be at any time. `recoding` is None at a source."""
        policy = CodingPolicy(self._context, link.route, mode, recoding, self.sent)
        if kind is None and self.info.offer.one_way:
            from pncd.protocol.send.oneway_sender import OneWaySender  # Other sources start sooner without it.

            kind = OneWaySender
        self._senders.append((kind or Sender)(self._context, link, self.info, self._supply, policy, self.receipts.add))

    def detach_closed(self) -> None:
        self._senders = self.open

    def update(self, info: TransferInfo) -> None:
        if info == self.info:
            return
        if info.sends != self.info.sends:
            self.receipts.keep_only({send.id for send in info.sends})
        self.info = info
        for sender in self:
            sender.update(info)

    def inherit(self, earlier: "Downstream") -> None:
        """The same files were cut into larger symbols before. Sinks that confirmed them then may have left since."""
        if earlier.info.extent.size == self.info.extent.size and not self.info.offer.trial:
            for receipt in earlier.receipts.nodes():
                if receipt.sink and receipt.state == wire.DONE:
                    self.receipts.add(replace(receipt, send=self.info.sends[0].id))

    @property
    def open(self) -> list[Sender]:
        return [sender for sender in self._senders if not sender.closed]

    @property
    def joined(self) -> float | None:
        """When the first receiver answered."""
        return min((sender.joined for sender in self if sender.joined is not None), default=None)

    @property
    def max_datagram(self) -> int:
        """0 if packets get through on all of our links; otherwise the largest datagram that is likely to."""
        return min(filter(None, (sender.mtu.max_datagram for sender in self.open)), default=0)

    def trouble(self, of_relays: bool) -> str:
        """What our links have to complain of, and perhaps the relays behind them."""
        relays = [receipt for receipt in self.receipts.nodes() if of_relays and receipt.detail and not receipt.sink]
        texts = [*(sender.trouble for sender in self), *(f"relay {shown(r.name)}: {shown(r.detail)}" for r in relays)]
        return "; ".join(list(filter(None, texts))[:NAMED])
