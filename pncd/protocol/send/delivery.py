"""One sender's part in the choice between group and unicast, which its link makes for all transfers together."""

from pncd.protocol import wire
from pncd.protocol.constants import NEVER, WINDOW_BYTES
from pncd.protocol.context import Context
from pncd.protocol.link.audience import Audience, Peer
from pncd.protocol.link.delivery import Demand
from pncd.protocol.link.link import Link
from pncd.protocol.options import DeliveryMode
from pncd.protocol.ports import Transmit
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.send.schedule import Schedule
from pncd.protocol.status import DeliveryStatus

LINGER = 1.0  # seconds for which a receiver that wants nothing just now, and has not finished, is still sent copies
MOSTLY = 0.9  # of the packets, for one way to count as the way
NAMED = 8  # receivers that unicast does not reach


def mode_for(context: Context, offer: wire.Offer) -> DeliveryMode:
    if offer.one_way:
        return "group"  # No receiver's address is known.
    return (offer.trial and offer.trial.delivery) or context.options.delivery


class SenderDelivery:
    def __init__(self, context: Context, link: Link, info: TransferInfo, datagram: int, may_defer: bool) -> None:
        """`may_defer` means that it can send any generation again at no cost to anybody upstream."""
        self.deferred: set[bytes] = set()  # receivers that are served after the others
        self._context = context
        self._link = link
        self._datagram = datagram
        self._mode = mode_for(context, info.offer)
        size, trial = info.offer.layout.size, info.offer.trial
        self._kept = min(WINDOW_BYTES / size, 1.0) if size and may_defer else None
        self._ceiling = min(context.ceiling, (trial and trial.rate) or NEVER)
        self._wanted_at: dict[bytes, float] = {}
        self._unreached: dict[bytes, str] = {}
        self._by_group = self._by_unicast = self._repeats = self._echoes = 0
        self._demand = Demand(self._mode, [], 0.0, datagram, self._kept, self._ceiling)
        self._choose([])

    def review(self, audience: Audience, schedule: Schedule, info: TransferInfo, out: list[Transmit]) -> None:
        if not self._link.route.direct:
            return
        now, extent, before = self._context.now, info.extent, self._wanted_at

        def lingers(peer: Peer) -> bool:
            finished = extent.final and peer.limit >= extent.count
            return not finished and now < before.get(peer.path.id, -NEVER) + LINGER

        needy = [peer for peer in audience.served if peer.wants or lingers(peer)]
        self._wanted_at = {peer.path.id: now if peer.wants else before[peer.path.id] for peer in needy}
        self.deferred &= audience.peers.keys()
        left = schedule.outstanding(info.offer.layout) * self._datagram if extent.final else NEVER
        overheard = any(peer.listens_in for peer in audience.served)
        self._demand = self._demand._replace(nodes=list(self._wanted_at), left=left, overheard=overheard)
        self._choose(out)
        for peer in needy if self._mode != "group" else []:
            if self._link.prober.reaches(peer.path.id) is False and len(self._unreached) < NAMED:
                self._unreached[peer.path.id] = str(peer.path.remote)

    def poll(self, idle: bool, out: list[Transmit]) -> None:
        """Between reviews, it acts on an echo at once."""
        link = self._link
        if link.route.direct:
            link.chooser.note(self, idle, link.bytes)
            if self._echoes != link.prober.echoes:
                self._choose(out)

    def _choose(self, out: list[Transmit]) -> None:
        link = self._link
        if link.route.direct:
            choice = link.chooser.choose(self, self._demand, link.paths, out)
            link.redirect(choice.group, choice.copied)
            self.deferred.update(choice.deferred)
            self._echoes = link.prober.echoes

    def count(self, packets: int) -> None:
        recipients = self._link.recipients
        self._by_group += packets * recipients.group
        self._by_unicast += packets * bool(recipients.copies)
        self._repeats += packets * (len(recipients) - 1)

    def close(self) -> None:
        if self._link.chooser.withdraw(self):
            self._link.redirect(self._link.recipients.group, [])  # or a sharer's adverts would be copied for ever

    def status(self) -> DeliveryStatus:
        chooser, most = self._link.chooser, MOSTLY * (self._by_group + self._by_unicast)
        return DeliveryStatus(
            destination=self._link.route.destination,
            mode=self._mode,
            way="group" if not self._by_unicast else "unicast" if self._by_unicast >= most else "mixed",
            group_packets=self._by_group,
            unicast_packets=self._by_unicast,
            repeats=self._repeats,
            group_rate=chooser.group_rate,
            unicast_rate=chooser.unicast_rate,
            group_delay=chooser.group_delay,
            unreached=list(self._unreached.values()),
        )
