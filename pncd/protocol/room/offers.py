"""What the neighbours offer, by their adverts and announcements, and how our hellos to them fare."""

from collections.abc import Hashable, Iterator

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.receive.choice import Candidate
from pncd.protocol.room.advertiser import is_at_rest
from pncd.protocol.room.backoff import Backoff, Recent
from pncd.protocol.wire.limits import MAX_CANDIDATES, MAX_OFFERED

FORGET = 15.0  # seconds of silence
LISTINGS = 64  # summaries whose holdings are remembered
HELLO_GAP, HELLO_GROWTH = 0.03, 1.5  # seconds between hellos; they slow down, since ours may be waiting for the air
HELLOS = 8  # that go unanswered before the neighbour is left alone


class Offered:
    """One neighbour's offer of one transfer."""

    def __init__(self, candidate: Candidate, holding: wire.Holding) -> None:
        self.candidate, self.holding = candidate, holding
        self.shunned = Backoff(2.0, 60.0)
        self._hellos, self._hailed = 0, -NEVER

    def may_hail(self, now: float) -> bool:
        """Counts a hello, if one is due."""
        if now < self._hailed + HELLO_GAP * HELLO_GROWTH**self._hellos or now < self.shunned.until:
            return False
        self._hellos, self._hailed = 1 + (self._hellos if now < self._hailed + 2 else 0), now
        if self._hellos >= HELLOS:
            self._hellos = 0
            self.shunned.wait(now)
        return True


class Offers:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_transfer: Recent[bytes, Recent[bytes, Offered]] = Recent(MAX_OFFERED)
        self._listings: Recent[bytes, Recent[bytes, wire.Holding]] = Recent(LISTINGS)  # by summary, then by transfer

    def __iter__(self) -> Iterator[bytes]:
        return iter(list(self._by_transfer))

    def __bool__(self) -> bool:
        return bool(self._by_transfer)

    def hear_advert(self, advert: wire.Advert) -> tuple[list[wire.Holding], bool]:
        """The neighbour's holdings, and whether those are all. Another with its summary may have listed them."""
        listing = self._listings.keep(advert.summary, self._listings.get(advert.summary, Recent(MAX_OFFERED)))
        for holding in advert.holdings:
            listing.keep(holding.transfer, holding)
        holdings = [holding for holding in listing.values() if is_at_rest(holding) or holding in advert.holdings]
        return holdings, len(listing) >= advert.count

    def note(
        self, session: Session, remote: Hashable, node: bytes, holding: wire.Holding, ancestors: list[bytes]
    ) -> None:
        offers = self._by_transfer.keep(
            holding.transfer, self._by_transfer.get(holding.transfer, Recent(MAX_CANDIDATES))
        )
        candidate = Candidate(
            node, session, remote, holding.standing, holding.depth, self._context.now, True, ancestors
        )
        offered = offers.keep(node, offers.get(node) or Offered(candidate, holding))
        offered.candidate, offered.holding = candidate, holding

    def of(self, transfer: bytes) -> list[Offered]:
        """Those that may be hailed."""
        offers, now = self._by_transfer.get(transfer), self._context.now
        if offers is None:
            return []
        while offers and self._context.silence(next(iter(offers.values())).candidate.heard) > FORGET:
            offers.popitem(last=False)
        if not offers:
            del self._by_transfer[transfer]
        return [offered for offered in offers.values() if now >= offered.shunned.until]

    def forget(self, transfer: bytes, node: bytes) -> None:
        if offers := self._by_transfer.get(transfer):
            offers.pop(node, None)

    def drop(self, transfer: bytes) -> None:
        self._by_transfer.pop(transfer, None)
