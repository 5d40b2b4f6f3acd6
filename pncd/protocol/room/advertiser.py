"""A sink's adverts: what it holds, what it asks to hear, and which transfers were recalled.

Holdings that are whole and at rest are listed only for a moment after a change or a question. Otherwise a hash stands
for them, so an idle room costs the same however much it holds. A sink that holds nothing speaks only to ask.
"""

from collections.abc import Sequence

from blake3 import blake3

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.room.backoff import Backoff
from pncd.protocol.room.trickle import SHORTEST, Trickle

GREETINGS = 4  # questions at the start, of which the last comes after 1.4 s
RECALL_TOLD = 4  # adverts that carry a secret, each time that somebody needs it


def is_at_rest(holding: wire.Holding) -> bool:
    """Any sharer's holding of that send would look the same."""
    return holding.standing.whole and holding.standing.reach != wire.LIVE


def summarize(holdings: Sequence[wire.Holding]) -> bytes:
    facts = sorted(h.send + bytes([h.standing.whole, h.standing.reach]) for h in holdings)
    return blake3(b"".join(facts)).digest(wire.ID_SIZE)


class Advertiser:
    def __init__(self, context: Context) -> None:
        self.summary = summarize([])
        self._context = context
        self._holdings: Sequence[wire.Holding] = []
        self._trickle = Trickle(context.random)
        self._questions = Backoff(0.2, 8.0)
        self._greetings = GREETINGS
        self._ask_at = -NEVER
        self._recalls: dict[bytes, int] = {}  # secrets, with how often each is still to be told

    @property
    def deadline(self) -> float:
        return min(self._trickle.deadline, self._ask_at)

    def hold(self, holdings: Sequence[wire.Holding]) -> None:
        self._holdings, summary = holdings, summarize(holdings)
        if summary != self.summary:
            self.summary = summary
            self._trickle.restart(self._context.now)

    def ask(self) -> None:
        """Asks the neighbours to list their holdings, unless somebody has done so lately."""
        now = self._context.now
        if now > self._questions.until + 16:
            self._questions.reset()
        if self._ask_at == NEVER and now >= self._questions.until:
            self._ask_at = now + SHORTEST * self._context.random.random()

    def tell_recall(self, secret: bytes) -> None:
        self._recalls[secret] = RECALL_TOLD
        self._trickle.ask(self._context.now)

    def hear(self, advert: wire.Advert) -> None:
        if advert.asks and self._holdings:
            self._trickle.ask(self._context.now)
        elif advert.summary == self.summary and (advert.holdings or not self._trickle.fresh) and not self._recalls:
            self._trickle.hear_same()

    def poll(self) -> list[wire.Advert]:
        now = self._context.now
        asks, speaks = now >= self._ask_at, self._trickle.poll(now) and bool(self._holdings or self._recalls)
        if not (self._holdings or self._recalls):
            self._trickle.stop()
        if asks:
            self._questions.wait(now)
            self._greetings = max(self._greetings - 1, 0)
            self._ask_at = self._questions.until if self._greetings else NEVER
        if not (asks or speaks):
            return []
        listed = [h for h in self._holdings if (speaks and self._trickle.fresh) or not is_at_rest(h)]
        pages = [listed[start : start + wire.MAX_HOLDINGS] for start in range(0, len(listed) or 1, wire.MAX_HOLDINGS)]
        return [
            wire.Advert(self._context.id, self.summary, len(self._holdings), asks and not n, page, self._take_recalls())
            for n, page in enumerate(pages)
        ]

    def _take_recalls(self) -> list[bytes]:
        told = list(self._recalls)[: wire.MAX_RECALLS]
        for secret in told:
            if left := self._recalls.pop(secret) - 1:
                self._recalls[secret] = left
        return told
