"""One transfer on one link, with feedback.

A sender announces the transfer, welcomes those who answer, hears their feedback, and takes packets from a
schedule. With nobody to serve it sends announcements alone, ever more slowly.
"""

from collections.abc import Callable, Hashable
from heapq import nlargest
from math import ceil

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.constants import NEVER, SMALL_GROUP, leader_interval
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto import aead
from pncd.protocol.generation import Generations
from pncd.protocol.link.audience import Audience
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Transmit
from pncd.protocol.send.announcer import Announcer, Situation
from pncd.protocol.send.delivery import SenderDelivery
from pncd.protocol.send.feedback_counts import FeedbackCounts
from pncd.protocol.send.forwarding import Forwarding
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.send.mtu import MtuWatch
from pncd.protocol.send.policy import CodingPolicy
from pncd.protocol.send.repair import RepairSchedule
from pncd.protocol.send.schedule import Schedule
from pncd.protocol.wire.limits import MAX_PEERS

CLOSINGS = 8  # copies of the last announcement
GATHER = 0.4  # seconds from the first receiver's answer, at most
ASK_AFTER = 0.02  # seconds, and a round trip, since a receiver last spoke
LEADERLESS, STAND_INS = 0.5, 2  # seconds of the leader's silence, after which so many others are asked too
SPARE = 0.125  # of the time that a round of feedback takes
REVIEW = 0.05  # seconds
FAST = 200e6  # bits a second; below it, cipher and code take little time, and data stays readable to every node


class Sender:
    def __init__(
        self,
        context: Context,
        link: Link,
        info: TransferInfo,
        supply: Generations,
        policy: CodingPolicy,
        on_receipt: Callable[[wire.Receipt], None],
    ) -> None:
        offer = info.offer
        self.link = link
        self.audience = Audience(context)
        self.feedback_counts = FeedbackCounts()
        self.joined: float | None = None  # when the first receiver answered
        self.answered: set[bytes] = set()  # nodes that said hello to refuse, or while it admitted nobody
        self.closed = False
        self.idle = True  # it last had nothing to send
        self._context = context
        self._info = info
        self._policy = policy
        policy.alone = info.standing.reach == wire.ALONE
        self._on_receipt = on_receipt
        self._packet_size = offer.layout.code(offer.layout.generation_size, offer.width).packet_size()
        self.controller = link.controller_for(self._own_rate())
        self.schedule = self._new_schedule(supply, bool(policy.recoding and policy.recoding.policy == "forward"))
        self.mtu = MtuWatch(context, link.route, self._packet_size)
        self.delivery = SenderDelivery(context, link, info, self._packet_size + wire.DATA_OVERHEAD, not policy.recoding)
        self._announcer = self._new_announcer()
        self._rate = self.controller.rate(context.now)  # its share, were all of the node's transfers busy
        self._refusal = ""
        self._greeted: dict[bytes, float] = {}  # in the last second; so a crowd is known before it joins
        self._unfinished = False  # when last heard; those who have finished fall silent, which is no trouble
        self._reviewed, self._stale = context.now, False
        self._data_sent = 0
        self._aegis = True  # every receiver so far can open datagrams under that cipher
        self._begun = False  # it has sent what those still joining would be sorry to miss

    def _own_rate(self) -> float | None:
        trial = self._info.offer.trial
        return trial.rate if trial else None

    def _new_schedule(self, supply: Generations, forwards: bool) -> Schedule:
        if forwards:
            return Forwarding(self.audience, self._policy)
        return RepairSchedule(self._context, self.audience, self._policy, supply, self._info.offer.layout)

    def _new_announcer(self) -> Announcer:
        return Announcer(self._context, self.link, self.controller)

    @property
    def group(self) -> int:
        return max(self.audience.heard, len(self.audience.served), len(self._greeted))

    @property
    def listeners(self) -> int:
        """The receivers that are waiting for packets."""
        return sum(bool(peer.wants) for peer in self.audience.served)

    @property
    def _joining(self) -> bool:
        return not self._greeted.keys() <= self.audience.peers.keys()

    @property
    def present(self) -> set[bytes]:
        """The nodes that are joining or being served."""
        return {*self._greeted, *(peer.path.id for peer in self.audience.served)}

    @property
    def interval(self) -> float:
        """Seconds between one receiver's routine feedback."""
        return self.controller.feedback_interval(self._rate, self.group, self._policy.survival)

    @property
    def trouble(self) -> str:
        """What stands in the way on this link, as far as we can tell."""
        return self.mtu.trouble or self.link.route.trouble or self._silence()

    def _silence(self) -> str:
        destination = self.link.route.destination
        if self.audience.served:
            return ""
        if self._refusal:
            return f"{destination} refuses the transfer: {self._refusal}"
        if self.joined is None and not self.answered:
            names = ", ".join(self.link.route.interfaces)
            where = f"{destination} on {names}" if names else destination
            return f"no answer from {where}; is pncd listening there, with the same key or code?"
        return f"{destination} has stopped answering" if self._unfinished else ""

    def owes(self, whole: int, since: float) -> bool:
        """A receiver lacks some of `whole`. One that is not ready for it has a while from `since` to become so."""
        context, patience = self._context, self._context.options.patience
        recent = (peer for peer in self.audience.peers.values() if context.silence(peer.heard) < patience)
        waiting = context.silence(since) < patience
        return self.schedule.backlog or any(p.wants & whole or (waiting and whole >> p.limit) for p in recent)

    def update(self, info: TransferInfo) -> None:
        if info.is_news(self._info):
            self._announcer.hurry()
        self._info = info
        self._policy.alone = info.standing.reach == wire.ALONE
        self.schedule.extend(info.extent)

    def handle_hello(self, node: bytes, hello: wire.Hello) -> None:
        if (hello.refusal or not self._info.admitting) and len(self.answered) < MAX_PEERS:
            self.answered.add(node)
        if hello.receipt:
            self._greeted.pop(node, None)
            for send in self._info.sends:
                self._on_receipt(replace(hello.receipt, send=send.id, state=wire.FAILED))
        elif hello.refusal:
            self._refusal = shown(hello.refusal)
        elif self._info.admitting and len(self._greeted) < 2 * MAX_PEERS and self._announcer.welcome(hello.token):
            self._greeted[node] = self._context.now

    def handle_feedback(self, node: bytes, remote: Hashable, feedback: wire.Feedback, at: float) -> None:
        now, path = self._context.now, self.link.hear(node, remote, feedback, at)
        if path is None:
            self._context.drops.refused += 1
            return
        self.feedback_counts.add(node, feedback.number, feedback.serial, now)
        for receipt in feedback.receipts:
            if any(receipt.send == send.id for send in self._info.sends):
                self._on_receipt(receipt)
            if receipt.final:
                self._announcer.acknowledge(receipt)
        peer = self.audience.peer(path)
        if feedback.serial <= peer.serial:
            return
        self.joined = now if self.joined is None else self.joined
        self._aegis &= feedback.aegis
        before, span = (peer.wants, peer.limit), feedback.top - peer.top
        share = peer.update(path, feedback, self._info.extent.count, now)
        if before != (peer.wants, peer.limit):
            self._stale = True
            self._announcer.note_feedback()
        self._stale |= self.audience.admit(peer, self.delivery.deferred)
        path.hungry = bool(peer.wants) and not peer.fed
        self.schedule.hear(peer, share, span)
        if peer.served and peer.wants:
            self.controller.on_feedback(path, self.group, leader_interval(self.interval, self.group), now)
        elif before[0] and not peer.wants and peer.limit >= self._info.extent.count:
            self.controller.on_leave(path)

    def _review(self) -> None:
        now, audience = self._context.now, self.audience
        audience.review(self.interval, self.delivery.deferred)
        self.idle |= not audience.served  # A controller that waits for feedback does not ask for packets.
        waiting = [peer for peer in audience.served if peer.wants]
        if waiting:
            self._policy.serve(waiting)
        if audience.served:
            self._unfinished = bool(waiting) or any(peer.limit < self._info.extent.count for peer in audience.served)
        self._greeted = {node: at for node, at in self._greeted.items() if at > now - 1}
        spare = int(SPARE * (self._round_trip() + self.interval) * self._rate / 8 / self._packet_size)
        self.schedule.review(min(now - self._reviewed, 4 * REVIEW), self.interval, spare)
        self.mtu.review(audience.served, self._data_sent, self._announcer.count)
        self._reviewed, self._stale = now, False

    def poll_control(self, rate: float, out: list[Transmit]) -> None:
        """Brings the audience up to date, and announces if it is time. `rate` is this sender's share."""
        now, self._rate = self._context.now, rate
        self._policy.fast = rate >= FAST and self.joined is not None
        if now >= self._reviewed + REVIEW or (self._stale and self.group <= SMALL_GROUP):
            self._review()
            self.delivery.review(self.audience, self.schedule, self._info, out)
        self.delivery.poll(self.idle, out)
        if self._info.phase == wire.CLOSED:
            out.extend(transmit for _ in range(CLOSINGS) for transmit in self._announce())
            self.close()
        elif now >= self._announcer.due(self._situation()):
            out += self._announce()

    def poll_data(self, allowance: float, out: list[Transmit]) -> bool:
        """Sends about `allowance` bytes, if it has them. True if it sent any."""
        link, transfer, before = self.link, self._info.id, self._data_sent
        self.idle = (
            not (self._announcer.introduced and link.recipients) or self._packet_size > self._policy.packet_limit
        )
        next_batch = self.schedule.next_early if self._gathering() else self.schedule.next_batch
        size = (self._packet_size + wire.DATA_OVERHEAD + link.route.overhead) * len(link.recipients)
        end, aegis = link.bytes + allowance, self._uses_aegis()
        while not self.idle and link.bytes < end:
            batch = next_batch(ceil((end - link.bytes) / size), link.sealer.counter)
            if batch is None:
                self.idle = True
                break
            index, symbols, packets = batch
            out += link.send_packets(wire.DATA_PREFIX.pack(wire.DATA, transfer, index, symbols), packets, aegis)
            self.delivery.count(len(packets))
            self._data_sent += len(packets)
            self._begun |= not self.schedule.early >> index & 1
            self._announcer.note_data()
        return self._data_sent > before

    def close(self) -> None:
        self.schedule.close()
        self.delivery.close()
        self.closed = True

    def _uses_aegis(self) -> bool:
        """Not while somebody joins. If it could not open them, it would report all that were under way as lost."""
        return self._policy.fast and self._aegis and not self._joining and aead.has_aegis()

    def _gathering(self) -> bool:
        """Some are still joining. Waiting for them takes no longer than repeating what they would miss."""
        if self._begun or self.joined is None or not self._joining:
            return False
        return self._context.now < self.joined + GATHER + 2 * self._round_trip()

    def _situation(self) -> Situation:
        missing = self.group < self._info.expected
        in_doubt = self.idle and bool(self.schedule.awaited())
        return Situation(self._rate, self.group, self._round_trip(), self._joining, missing, self.idle, in_doubt)

    def _round_trip(self) -> float:
        served = self.audience.served
        return served[0].path.round_trip if served else 0.0

    def deadline(self) -> float:
        review = self._reviewed + REVIEW if self.audience.heard or self._stale else NEVER
        return min(self._announcer.due(self._situation()), review)

    def _awaited(self) -> list[bytes]:
        """The nodes whose feedback is worth asking for out of turn."""
        overdue = self._context.now - (ASK_AFTER if self.group > SMALL_GROUP else 0) - self._round_trip()
        joining = [node for node, at in self._greeted.items() if at < overdue and node not in self.audience.peers]
        behind = self.schedule.awaited() if self.idle else []
        return joining + [peer.path.id for peer in behind if peer.heard < overdue]

    def _guides(self) -> list[bytes]:
        """The nodes to ask when the controller needs feedback. In a crowd, a new leader's turn may be seconds away."""
        leader, wanting = self.controller.leader, [peer for peer in self.audience.served if peer.wants]
        leading = [peer for peer in wanting if peer.path is leader]
        if not leading or self._context.silence(leading[0].heard) > LEADERLESS + leading[0].path.round_trip:
            leading += nlargest(STAND_INS, (peer for peer in wanting if peer.path is not leader), lambda p: p.heard)
        return [peer.path.id for peer in leading]

    def _announce(self) -> list[Transmit]:
        standing = replace(self._info.standing, group=self.link.route.group, listeners=self.listeners)
        return self._announcer.announce(
            replace(self._info, standing=standing), self._situation(), self.interval, self._awaited, self._guides
        )
