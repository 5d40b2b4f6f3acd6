"""What makes a node a relay: it wants from upstream what those downstream want from it."""

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.link.audience import StallPenalty
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.send.forwarding import Forwarding
from pncd.protocol.transfer.downstream import Downstream

TROUBLE_AFTER = 2.0  # seconds before it complains of silence downstream


class Relay:
    def __init__(self, context: Context, downstream: Downstream, window: ReceiveWindow) -> None:
        self.forwarders = [sender.schedule for sender in downstream if isinstance(sender.schedule, Forwarding)]
        self._context = context
        self._downstream = downstream
        self._window = window
        self._layout = downstream.info.offer.layout
        self._penalties = {sender: StallPenalty() for sender in downstream}
        self._started = self._looked = context.now
        self._limit = self._layout.first_content

    def forward(self, index: int, symbols: int, packets: Packets) -> None:
        copy = Packets(b"".join(packets), packets.size, len(packets))
        for forwarder in self.forwarders:
            forwarder.push(index, self._layout.code(symbols, 0), copy)

    def wanted(self) -> int:
        """What the links need. A link that fills the window while another starves goes last."""
        now, held = self._context.now, self._window.present
        wants = {sender: sender.schedule.wanted for sender in self._downstream}
        if len(wants) > 1:
            starving = self._window.room <= 1 and any(bits and not bits & held for bits in wants.values())
            for sender, bits in wants.items():
                self._penalties[sender].wait(now - self._looked, starving and bool(bits & held), now)
            self._looked = now
        front = everybody = 0
        alone = self._downstream.joined is None
        for sender, bits in wants.items():
            everybody |= bits | (sender.schedule.reserve if alone else 0)
            front |= bits if now >= self._penalties[sender].until else 0
        return front or everybody

    @property
    def stands_by(self) -> bool:
        """On a channel, listeners who want nothing of us now may choose us in the middle of a generation."""
        return not self.forwarders and any(s.link.route.group and s.audience.served for s in self._downstream)

    def limit(self) -> int:
        """How far somebody downstream is ready, or was when last heard."""
        limits = (peer.limit for sender in self._downstream for peer in sender.audience.served)
        self._limit = max(limits, default=self._limit)
        return self._limit

    def room(self) -> int:
        """For plain forwarding, where the open generations are those of the far end."""
        if any(forwarder.queued > forwarder.QUEUE // 2 for forwarder in self.forwarders):
            return 0
        return min((peer.room for s in self._downstream for peer in s.audience.served if peer.wants), default=1)

    def receipt(self, own: wire.Receipt, error: str) -> wire.Receipt:
        """The node's receipt, made out as a relay's."""
        largest, late = self._downstream.max_datagram, self._context.now > self._started + TROUBLE_AFTER
        detail = error or (self._downstream.trouble(of_relays=False) if largest or late else "")
        state = wire.FAILED if largest or error else wire.ACTIVE
        return replace(own, state=state, detail=wire.clip(detail, wire.DETAIL_SIZE), max_datagram=largest)
