"""What makes a node a relay: an Outbound on each link, supplied by the Inbound, whose wants it passes up."""

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.link.audience import Patience
from pncd.protocol.link.link import Link
from pncd.protocol.options import Recoding
from pncd.protocol.receive.window import Inbound
from pncd.protocol.send.announcer import Bulletin
from pncd.protocol.send.schedule import Forwarding
from pncd.protocol.send.sender import Outbound
from pncd.protocol.transfer.receipts import Ledger
from pncd.protocol.wire import bitmap

TROUBLE_AFTER = 2.0  # seconds before it complains of silence downstream


class Relay:
    def __init__(
        self, context: Context, links: list[Link], bulletin: Bulletin, inbound: Inbound, recoding: Recoding
    ) -> None:
        self.bulletin = bulletin
        self.ledger = Ledger(context)
        self.outbounds = [Outbound(context, link, bulletin, inbound, self.ledger, "auto", recoding) for link in links]
        self.forwarders = [o.schedule for o in self.outbounds if isinstance(o.schedule, Forwarding)]
        self._context = context
        self._inbound = inbound
        self._patience = {outbound: Patience() for outbound in self.outbounds}
        self._started = self._looked = context.now
        self._limit = bulletin.offer.layout.first_content

    def forward(self, index: int, symbols: int, packets: Packets) -> None:
        code = self.bulletin.offer.layout.code(symbols, 0)
        copy = Packets(b"".join(packets), packets.size, len(packets))
        for forwarder in self.forwarders:
            forwarder.push(index, code, copy)

    def wanted(self) -> int:
        """What the links need. A link that fills the window while another starves goes last."""
        now, held = self._context.now, self._inbound.present
        wants = {outbound: outbound.schedule.wanted for outbound in self.outbounds}
        if len(wants) > 1:
            starving = self._inbound.room <= 1 and any(bits and not bits & held for bits in wants.values())
            for outbound, bits in wants.items():
                self._patience[outbound].wait(now - self._looked, starving and bool(bits & held), now)
            self._looked = now
        front = everybody = 0
        for outbound, bits in wants.items():
            everybody |= bits
            front |= bits if now >= self._patience[outbound].until else 0
        keeps = not (self.bulletin.offer.one_way or self.forwarders)
        if keeps and all(outbound.joined is None for outbound in self.outbounds):
            everybody |= bitmap.below(self.bulletin.offer.layout.first_content)  # Whoever comes will need it.
        return front or everybody

    def limit(self) -> int:
        """How far somebody downstream is ready, or was when last heard."""
        limits = (peer.limit for outbound in self.outbounds for peer in outbound.audience.served)
        self._limit = max(limits, default=self._limit)
        return self._limit

    def room(self) -> int:
        """For plain forwarding, where the open generations are those of the far end."""
        if any(forwarder.queued > forwarder.QUEUE // 2 for forwarder in self.forwarders):
            return 0
        return min((peer.room for o in self.outbounds for peer in o.audience.served if peer.wants), default=1)

    def owes(self, since: float) -> bool:
        """Somebody downstream still lacks what we hold. One that is not ready has a while from `since` to become so."""
        whole, patience = self._inbound.full, self._context.options.patience
        if any(f.queued and (f.wanted or self.bulletin.offer.one_way) for f in self.forwarders):
            return True
        if self.bulletin.offer.one_way:
            return any(outbound.schedule.wanted & whole for outbound in self.outbounds)
        peers = (peer for outbound in self.outbounds for peer in outbound.audience.peers.values())
        recent = [peer for peer in peers if self._context.silence(peer.heard) < patience]
        waiting = self._context.silence(since) < patience
        return any(peer.wants & whole or (waiting and whole >> peer.limit) for peer in recent)

    def receipt(self, own: wire.Receipt, error: str) -> wire.Receipt:
        """The node's receipt, made out as a relay's."""
        fit = min((o.fit for o in self.outbounds if o.fit and not o.closed), default=0)
        detail = error or (self._trouble() if fit or self._context.now > self._started + TROUBLE_AFTER else "")
        state = wire.FAILED if fit or error else wire.ACTIVE
        return replace(own, state=state, detail=wire.clip(detail, wire.DETAIL_SIZE), fit=fit)

    def _trouble(self) -> str:
        return "; ".join(filter(None, (outbound.trouble for outbound in self.outbounds)))

    def update(self, sends: list[wire.Send], phase: int, depth: int, ancestors: list[bytes]) -> None:
        """Passes on what the upstreams announce."""
        bulletin = self.bulletin
        bulletin.depth, bulletin.ancestors = depth, ancestors
        if (sends, phase) != (bulletin.sends, bulletin.phase):
            bulletin.sends, bulletin.phase = sends, phase
            self.ledger.keep_only({send.id for send in sends})
            self.hurry()

    def hurry(self) -> None:
        for outbound in self.outbounds:
            outbound.hurry()

    def close(self, reason: str) -> None:
        self.bulletin.phase, self.bulletin.reason = wire.CLOSED, wire.clip(reason, wire.DETAIL_SIZE)
