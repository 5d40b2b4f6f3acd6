"""The sending half: one transfer on one link.

It announces the transfer, welcomes those who answer, hears their feedback, and takes packets from a
schedule. With nobody to serve it sends announcements alone, ever more slowly.
"""

from collections.abc import Hashable
from math import ceil

from pncd.protocol import wire
from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER, QUICKEST, SMALL_GROUP, leader_interval
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto import aead
from pncd.protocol.generation import Supply
from pncd.protocol.link.audience import EVIDENCE, Audience, Peer
from pncd.protocol.link.link import Link
from pncd.protocol.options import Mode, Recoding
from pncd.protocol.ports import Transmit
from pncd.protocol.send.announcer import Announcer, Bulletin, Tempo
from pncd.protocol.send.emitter import Style
from pncd.protocol.send.oneway import Broadcast
from pncd.protocol.send.repair import Repair
from pncd.protocol.send.schedule import Forwarding, Schedule
from pncd.protocol.transfer import receipts
from pncd.protocol.wire.limits import MAX_PEERS

FEEDBACK_SHARE = 0.007  # of the delivered bytes, for routine feedback
CROWD_SHARE = 0.004  # in a large group, whose hellos and receipts add much to it
FEEDBACK_BITS = 8 * 130
CLOSINGS = 8  # copies of the last announcement
GATHER = 0.4  # seconds from the first receiver's answer, at most
ASK_AFTER = 0.02  # seconds, and a round trip, since a receiver last spoke
SPARE = 0.125  # of the time that a round of feedback takes
REVIEW = 0.05  # seconds
UNFED = 4.0  # seconds for which receivers may hear announcements and no data, before the MTU is blamed
SAFE_DATAGRAM = 1400  # bytes; the first size to fall back to
STARVED = 0.9  # the loss at which larger ones are taken not to get through
AEGIS_RATE = 200e6  # bits a second; below it the cipher takes little time, and data stays readable to every node


class Outbound:
    def __init__(
        self,
        context: Context,
        link: Link,
        bulletin: Bulletin,
        supply: Supply,
        ledger: receipts.Ledger,
        mode: Mode,
        recoding: Recoding | None,
    ) -> None:
        self.link = link
        self.bulletin = bulletin
        self.audience = Audience(context)
        self.joined: float | None = None  # when the first receiver answered
        self.refusal = ""
        self.closed = False
        self.turn = 0  # in which the Transmitter last let it send
        self.idle = True  # it last had nothing to send
        # A field test or a one-way transfer brings its own rate, which is no concern of the link's other transfers.
        self.pacer = Pacer(min(bulletin.rate, context.ceiling)) if bulletin.rate else link.pacer
        self.rate = self.pacer.rate  # its share, were all of the node's transfers busy
        link.asked_rate = self.rate if bulletin.rate else None
        self._finding = link.finding and not bulletin.rate
        self._context = context
        self._ledger = ledger
        self._style = Style(context, mode, recoding, bulletin.sent)
        self._style.packet_limit = link.route.payload_limit - wire.DATA_OVERHEAD
        offer = bulletin.offer
        self._packet_size = offer.layout.code(offer.layout.generation_size, offer.width).packet_size()
        self.schedule: Schedule
        if recoding and recoding.policy == "forward":
            self.schedule = Forwarding(self.audience, self._style)
        elif offer.one_way:
            self.schedule = Broadcast(self.audience, self._style, supply, offer.layout, offer.one_way, bulletin.extent)
        else:
            self.schedule = Repair(self.audience, self._style, supply, offer.layout)
        self._announcer = Announcer(context, link, bulletin)
        self._greeted: dict[bytes, float] = {}  # in the last second; so a crowd is known before it joins
        self._unfinished = False  # when last heard; those who have finished fall silent, which is no trouble
        self._reviewed, self._stale = context.now, False
        self._unfed_since: float | None = None
        self._data_sent = 0
        self._aegis = True  # every receiver so far can open datagrams under that cipher
        self._begun = False  # it has sent what those still joining would be sorry to miss

    @property
    def group(self) -> int:
        return max(self.audience.heard, len(self.audience.served), len(self._greeted))

    @property
    def _joining(self) -> bool:
        return not self._greeted.keys() <= self.audience.peers.keys()

    @property
    def interval(self) -> float:
        """Seconds between one receiver's routine feedback."""
        delivered = self.rate * max(self._style.survival, 0.5)
        share = FEEDBACK_SHARE if self.group <= SMALL_GROUP else CROWD_SHARE
        return max(QUICKEST, self.group * FEEDBACK_BITS / (share * delivered))

    @property
    def fit(self) -> int:
        """0 if packets get through; otherwise the largest datagram that is likely to."""
        needed = self._packet_size + wire.DATA_OVERHEAD
        if needed > self.link.route.payload_limit:
            return self.link.route.payload_limit
        if self._unfed_since is not None and self._context.silence(self._unfed_since) > UNFED:
            return next((size for size in (SAFE_DATAGRAM, wire.CONTROL_SIZE, 512) if size < needed - 32), 0)
        return 0

    @property
    def trouble(self) -> str:
        """What stands in the way on this link, as far as we can tell."""
        route = self.link.route
        if self.fit:
            size = self._packet_size + wire.DATA_OVERHEAD + route.overhead
            return f"packets of {size} bytes do not fit the MTU towards {route.destination}; lower --symbol-size"
        if route.trouble:
            return route.trouble
        if self.bulletin.offer.one_way or self.audience.served:
            return ""
        if self.refusal:
            return f"{route.destination} refuses the transfer: {self.refusal}"
        if self.joined is None:
            return f"no answer from {route.destination}; is pncd listening there, with the same key?"
        return f"{route.destination} has stopped answering" if self._unfinished else ""

    def hurry(self) -> None:
        """The bulletin has changed, and receivers should hear of it soon."""
        self._announcer.hurry()

    def handle_hello(self, node: bytes, hello: wire.Hello) -> None:
        if hello.refusal:
            self.refusal = shown(hello.refusal)
        elif self.bulletin.admitting and len(self._greeted) < 2 * MAX_PEERS and self._announcer.welcome(hello.token):
            self._greeted[node] = self._context.now

    def handle_feedback(self, node: bytes, remote: Hashable, feedback: wire.Feedback, at: float) -> None:
        context, audience = self._context, self.audience
        neighbour = self.link.hear(node, remote, feedback, at)
        if neighbour is None:
            context.drops.refused += 1
            return
        for receipt in feedback.receipts:
            if any(receipt.send == send.id for send in self.bulletin.sends):
                self._ledger.add(receipt)
            if receipts.is_final(receipt):
                self._announcer.acknowledge(receipt)
        if node not in audience.peers:
            audience.peers[node] = Peer(neighbour)
        peer = audience.peers[node]
        if feedback.serial <= peer.serial:
            return
        self.joined = context.now if self.joined is None else self.joined
        peer.neighbour = neighbour
        self._aegis &= feedback.aegis
        before, span = (peer.wants, peer.limit), feedback.top - peer.top
        share = peer.update(feedback, self.bulletin.extent.count, context.now)
        if before != (peer.wants, peer.limit):
            self._stale = True
            self._announcer.note_feedback()
        if not peer.served and context.now >= peer.patience.until:
            audience.served.append(peer)
            peer.served = self._stale = True
        self.schedule.hear(peer, share, span)
        if self._finding and peer.served and peer.wants:
            self.link.follow(neighbour, leader_interval(self.interval, self.group))

    def _review(self) -> None:
        now, audience, style = self._context.now, self.audience, self._style
        audience.review(self.interval)
        self.schedule.review(min(now - self._reviewed, 4 * REVIEW), self.interval)
        self._reviewed, self._stale = now, False
        style.packet_limit = self.link.route.payload_limit - wire.DATA_OVERHEAD
        waiting = [peer for peer in audience.served if peer.wants]
        if audience.served:
            self._unfinished = bool(waiting) or any(peer.limit < self.bulletin.extent.count for peer in audience.served)
        if waiting:
            style.survival = min(peer.neighbour.survival for peer in waiting)
            style.measured = all(peer.neighbour.evidence > EVIDENCE for peer in waiting)
            style.shared = any(peer.shared for peer in waiting)
        if not waiting or self._data_sent < 32 or any(self._is_fed(peer) for peer in audience.served):
            self._unfed_since = None
        elif self._unfed_since is None:
            self._unfed_since = now
        self._greeted = {node: at for node, at in self._greeted.items() if at > now - 1}
        style.spare = int(SPARE * (self._round_trip() + self.interval) * self.rate / 8 / self._packet_size)

    def _is_fed(self, peer: Peer) -> bool:
        """A manifest's packets have shorter vectors, so they may pass an MTU that the content's just miss."""
        large = self._packet_size + wire.DATA_OVERHEAD > SAFE_DATAGRAM
        return peer.fed and not (large and peer.neighbour.loss > STARVED)

    def poll_control(self, out: list[Transmit]) -> None:
        """Brings the audience up to date, and announces if it is time."""
        now = self._context.now
        if now >= self._reviewed + REVIEW or (self._stale and self.group <= SMALL_GROUP):
            self._review()
        if self.bulletin.phase == wire.CLOSED:
            out.extend(self._announce() for _ in range(CLOSINGS))
            self.schedule.close()
            self.closed = True
        elif now >= self._announcer.due(self._tempo()):
            out.append(self._announce())

    def poll_data(self, allowance: float, out: list[Transmit]) -> bool:
        """Sends about `allowance` bytes, if it has them. True if it sent any."""
        link, transfer, before = self.link, self.bulletin.transfer, self._data_sent
        leading_in = self.bulletin.offer.one_way is not None and self._announcer.leading_in
        self.idle = leading_in or self._packet_size > self._style.packet_limit
        gathering = self._gathering()
        next_batch = self.schedule.next_early if gathering else self.schedule.next_batch
        size = self._packet_size + wire.DATA_OVERHEAD + link.route.overhead
        end, aegis = link.bytes + allowance, self._uses_aegis()
        while not self.idle and link.bytes < end:
            batch = next_batch(ceil((end - link.bytes) / size), link.sealer.counter)
            if batch is None:
                self.idle = True
                break
            index, symbols, packets = batch
            out.append(link.send_packets(wire.DATA_PREFIX.pack(wire.DATA, transfer, index, symbols), packets, aegis))
            self._data_sent += len(packets)
            self._begun |= not self.schedule.early >> index & 1
            self._announcer.note_data()
        return self._data_sent > before

    def _uses_aegis(self) -> bool:
        """Not while somebody joins. If it could not open them, it would report all that were under way as lost."""
        agreed = self.joined is not None and self._aegis and not self._joining
        return agreed and self.rate >= AEGIS_RATE and aead.has_aegis()

    def _gathering(self) -> bool:
        """Some are still joining. Waiting for them takes no longer than repeating what they would miss."""
        if self._begun or self.joined is None or not self._joining:
            return False
        return self._context.now < self.joined + GATHER + 2 * self._round_trip()

    def _tempo(self) -> Tempo:
        return Tempo(self.rate, self.group, self._round_trip(), self._joining, self.idle, self._finding)

    def _round_trip(self) -> float:
        served = self.audience.served
        return served[0].neighbour.round_trip if served else 0.0

    def deadline(self) -> float:
        review = self._reviewed + REVIEW if self.audience.heard or self._stale else NEVER
        return min(self._announcer.due(self._tempo()), review)

    def _awaited(self) -> list[bytes]:
        """The nodes whose feedback is worth asking for out of turn."""
        overdue = self._context.now - (ASK_AFTER if self.group > SMALL_GROUP else 0) - self._round_trip()
        joining = [node for node, at in self._greeted.items() if at < overdue and node not in self.audience.peers]
        behind = self.schedule.awaited() if self.idle else []
        return joining + [peer.neighbour.id for peer in behind if peer.heard < overdue]

    def _announce(self) -> Transmit:
        return self._announcer.announce(self._tempo(), self.interval, self._awaited)
