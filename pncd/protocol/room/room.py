"""One sink among the others of its group: it advertises, hails the neighbours it chooses, and serves from its shelf.

A sink that does not share takes part too, but holds nothing and so only asks.
"""

from collections.abc import Hashable, Iterator
from functools import partial

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.link.link import Link
from pncd.protocol.ports import LISTEN, Inbox, Transmit
from pncd.protocol.receive import choice
from pncd.protocol.room.advertiser import Advertiser
from pncd.protocol.room.appetite import Appetite
from pncd.protocol.room.backoff import Recent
from pncd.protocol.room.offers import HELLO_GAP, Offered, Offers
from pncd.protocol.transfer.incoming import Incoming
from pncd.protocol.transfer.roles import Sharing, open_shelved
from pncd.protocol.transfer.shelf import Shelf, Shelved
from pncd.protocol.transfer.transfer import Transfer

MOST_SERVED = 4  # transfers from the shelf at a time; each holds up to 72 MiB of generations
MOST_FETCHED = 2  # transfers that are opened from neighbours, so that a newcomer to a full room finishes some early
RECALLS = 256  # secrets that are remembered
COURTESY = 0.1  # seconds that a source or relay gets to admit us, before a neighbour is hailed for the same transfer
COMPANY = 30.0  # seconds since a sharer was heard, within which asking for one is worth a datagram
IDLE = 0.5  # seconds between reviews while there is nobody to hail


class Room:
    def __init__(self, context: Context, sharing: Sharing, incoming: Incoming) -> None:
        self.link = sharing.link
        self.serving: dict[bytes, Transfer] = {}  # from the shelf
        self._context = context
        self._sharing = sharing
        self._shelf = sharing.shelf
        self._incoming = incoming
        self._advertiser = Advertiser(context)
        self._offers = Offers(context)
        self._appetite = Appetite()
        self._recalls: Recent[bytes, bytes] = Recent(RECALLS)  # secrets by their hashes
        self._recalls.update(self._shelf.recalls())
        self._announced: Recent[bytes, float] = Recent(64)  # when a source or relay was first heard, by send
        self._company = -NEVER
        self._reviewed = -NEVER
        self._review_at = -NEVER
        self._shelved: tuple[dict[bytes, Shelved] | None, dict[bytes, wire.Holding]] = None, {}

    # What arrives.

    def handle_advert(self, session: Session, remote: Hashable, advert: wire.Advert) -> None:
        session.survival()
        for secret in advert.recalls:
            self._recall(secret)
        self._advertiser.hear(advert)
        if not advert.count:
            return
        self._company = self._context.now
        holdings, complete = self._offers.hear_advert(advert)
        for holding in holdings:
            self._note(session, remote, advert.node, holding, [])
        if not complete and advert.summary != self._advertiser.summary:
            self._advertiser.ask()

    def screen(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> bool:
        """Sees every announcement first. False for a sharer's that must go no further."""
        if announcement.recall:
            self._recall(announcement.recall)
        send = max(announcement.sends, key=lambda send: send.stamp)
        if not isinstance(announcement, wire.PeerAnnouncement):
            self._announced.keep(send.id, self._announced.get(send.id, self._context.now))
            return True
        if announcement.standing is None or announcement.offer.layout.size is None:
            self._context.drops.malformed += 1
            return False
        self._company = self._context.now
        transfer = self._incoming.open.get(announcement.transfer)
        opened = transfer and transfer.answers_for(announcement.sends)
        if not opened and self._shelf.refuses(announcement.offer, send, announcement.is_live):
            self._offers.forget(announcement.transfer, announcement.node)
            self._appetite.note_barred(send.id, partial(self._shelf.refuses, announcement.offer, send, live=False))
            if announcement.is_live:
                self._appetite.note_refused(send.id, self._context.now)
            return False
        holding = wire.Holding(announcement.transfer, send.id, send.recall, announcement.depth, announcement.standing)
        return self._note(session, remote, announcement.node, holding, announcement.ancestors)

    def _note(
        self, session: Session, remote: Hashable, node: bytes, holding: wire.Holding, ancestors: list[bytes]
    ) -> bool:
        if secret := self._recalls.get(holding.recall):
            self._advertiser.tell_recall(secret)
            return False
        opened = holding.transfer in self._incoming.open
        if opened or (self._appetite.could_take(holding) and not self._is_here(holding)):
            self._offers.note(session, remote, node, holding, ancestors)
            self._review_at = min(self._review_at, self._reviewed + HELLO_GAP)
        else:
            self._offers.forget(holding.transfer, node)
        return True

    def _is_here(self, holding: wire.Holding) -> bool:
        return holding.transfer in self._shelf.entries and holding.standing.reach != wire.LIVE

    def note_refusal(self, announcement: wire.Announcement) -> None:
        for send in announcement.sends:
            self._appetite.note_refused(send.id, self._context.now)

    def _recall(self, secret: bytes) -> None:
        """Only the source knew the secret, so it needs no signature of its own: the send's covers its hash."""
        digest = wire.recall_hash(secret)
        if digest in self._recalls:
            return
        self._recalls.keep(digest, secret)
        called_off = {e.send.id: (e.offer, e.send) for e in self._shelf.entries.values() if e.send.recall == digest}
        for transfer in (*self._incoming.open.values(), *self.serving.values()):
            info = transfer.downstream.info
            if info.sends and info.newest.recall == digest:
                transfer.recall(secret)
                self._offers.drop(transfer.id)
                called_off[info.newest.id] = info.offer, info.newest
        # Nobody but a sharer could bring it back, so a room without one keeps its peace.
        for offer, send in called_off.values() if self._context.options.share or self._has_company() else ():
            self._shelf.recall(offer, send, secret)
            self._advertiser.tell_recall(secret)
            self._context.notice("info", "transfer recalled", f"{shown(offer.label)} was recalled by its source")

    def _has_company(self) -> bool:
        return self._context.now < self._company + COMPANY

    def transfer_for(self, name: bytes, hailed: bool) -> Transfer | None:
        """The transfer that serves this on our link. A hello starts it."""
        transfers = [t for t in (self.serving.get(name), self._incoming.open.get(name)) if t and t.sharer]
        transfer = next((t for t in reversed(transfers) if t.downstream.open), None)
        if transfer or not hailed:
            return transfer
        transfer = next((t for t in reversed(transfers) if t.sharer and t.sharer.holding), None)
        if not transfer and (entry := self._shelf.entries.get(name)) and len(self.serving) < MOST_SERVED:
            transfer = self.serving.setdefault(name, open_shelved(self._context, self._sharing, entry))
        if transfer:
            transfer.serve()
        return transfer

    def retire(self, transfer: Transfer) -> None:
        if self.serving.get(transfer.id) is transfer:
            del self.serving[transfer.id]
        if not transfer.starved:
            self._offers.drop(transfer.id)
        self._appetite.note_closed(transfer, self._context.now)
        self._review_at = -NEVER

    # What is sent.

    def poll(self, replies: Sealer, out: list[Transmit]) -> float:
        now, incoming = self._context.now, self._incoming.open
        active = self._offers or self._context.options.share or any(t.sharer for t in incoming.values())
        if now >= self._review_at or (active and incoming and now >= self._reviewed + HELLO_GAP):
            self._advertiser.hold(list(self._holdings()))
            hailing = [offered for name in self._offers for offered in self._review(name)]
            for offered in hailing:
                self._hail(offered, replies, out)
            if self._has_company() and any(t.receiver and t.receiver.selection.searching for t in incoming.values()):
                self._advertiser.ask()
            waiting = bool(self._offers or self._shelf.entries)
            self._reviewed, self._review_at = now, now + (HELLO_GAP if hailing else IDLE if waiting else NEVER)
        if now >= self._advertiser.deadline:
            out.extend(transmit for advert in self._advertiser.poll() for transmit in self.link.send(advert))
        return min(self._review_at, self._advertiser.deadline)

    def _holdings(self) -> Iterator[wire.Holding]:
        entries = self._shelf.entries
        if entries is not self._shelved[0]:
            standing = wire.Standing(group=True, reach=wire.FED)
            self._shelved = (
                entries,
                {n: wire.Holding(n, e.send.id, e.send.recall, 1, standing) for n, e in entries.items()},
            )
        transfers = (*self.serving.values(), *self._incoming.open.values())
        current = {t.id: holding for t in transfers if t.sharer and (holding := t.sharer.holding)}
        return iter((self._shelved[1] | current).values())

    def _review(self, name: bytes) -> list[Offered]:
        """Tells the transfer of its neighbours, and returns those to hail."""
        offers = [offered for offered in self._offers.of(name) if offered.holding.recall not in self._recalls]
        transfer, now = self._incoming.open.get(name), self._context.now
        receiver = transfer.receiver if transfer else None
        if transfer and receiver:
            selection = receiver.selection
            selection.neighbours = [offered.candidate for offered in offers]
            chosen = {candidate.node for candidate in selection.hailing}
            if not transfer.verdict or chosen:
                return [
                    o for o in offers if o.candidate.node in chosen and not receiver.upstreams.of(o.candidate.session)
                ]
            offers = [
                o for o in offers if o.holding.standing.reach == wire.LIVE and o.holding.send not in receiver.known
            ]
        offers = [o for o in offers if self._appetite.takes(o.holding, now) and not self._is_here(o.holding)]
        if not offers:
            return []
        reach = max(offered.holding.standing.reach for offered in offers)
        if reach != wire.LIVE and sum(not t.verdict for t in self._incoming.open.values()) >= MOST_FETCHED:
            return []
        pool = {offered.candidate: offered for offered in offers if offered.holding.standing.reach == reach}
        return [pool[choice.choose(list(pool), {}, None)]]

    def _hail(self, offered: Offered, replies: Sealer, out: list[Transmit]) -> None:
        candidate, now = offered.candidate, self._context.now
        courteous = now >= self._announced.get(offered.holding.send, -NEVER) + COURTESY
        if courteous and offered.may_hail(now):
            data = replies.seal(
                self._incoming.admission.hail(candidate.session, candidate.remote, offered.holding.transfer, now)
            )
            out.append(Transmit(LISTEN, candidate.remote, data, len(data)))

    def stop(self) -> None:
        for transfer in self.serving.values():
            transfer.stop("stopped")
        self.serving.clear()


def open_room(context: Context, link: Link, destinations: list[Link], inbox: Inbox) -> tuple[Incoming, Room]:
    """The two share a shelf, and the `link` to the group."""
    sharing = Sharing(link, Shelf(context, inbox))
    incoming = Incoming(context, destinations, inbox, sharing)
    return incoming, Room(context, sharing, incoming)
