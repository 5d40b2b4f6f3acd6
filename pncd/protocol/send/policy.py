"""How one sender codes, and the count of what a transfer has sent."""

from collections import Counter
from collections.abc import Callable, Iterable

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.link.audience import EVIDENCE, Peer
from pncd.protocol.options import Mode, Recoding
from pncd.protocol.ports import Route
from pncd.protocol.status import Sent

TRIFLE = 0.02  # of a generation


class SentCounts:
    """One transfer's packets by kind, over all its links."""

    def __init__(self, totals: Counter[str]) -> None:
        self.packets = 0
        self._totals = totals
        self._kinds: dict[str, Sent] = {}

    def add(self, kind: str, packets: int, width: int) -> None:
        if packets:
            sent = self._kinds.setdefault(kind, Sent())
            sent.packets += packets
            sent.width += width
            self.packets += packets
            self._totals[kind] += packets

    def status(self) -> dict[str, Sent]:
        return {kind: replace(sent) for kind, sent in self._kinds.items()}


class CodingPolicy:
    """What the emitters of one sender go by: its settings, and what it has learnt of its receivers."""

    def __init__(self, context: Context, route: Route, mode: Mode, recoding: Recoding | None, sent: SentCounts) -> None:
        self.random = context.random
        self.mode = mode
        self.recoding = recoding  # None at a source
        self.count = sent.add
        self.survival = 1.0  # of the worst receiver that is being served
        self.measured = False  # enough packets lie behind `survival` to call a link clean
        self.shared = False  # a receiver hears others too, who may pass on the very same packets
        self.overheard = False  # a receiver has some of each generation from others, which we cannot see
        self.holding = False  # they hear other senders too, so nothing is sent of a generation until it is whole
        self.holds_for: Callable[[Iterable[bool]], bool] = all  # how many of them it takes for that
        self.wary = False  # a receiver wants only what we can answer for
        self.alone = False  # our partial generations get no more from upstream
        self.narrow = False  # wide packets seem not to get through
        self.fast = False  # receivers answer, and at this rate it is processors that set the speed
        self._route = route

    @property
    def packet_limit(self) -> int:
        """Bytes of coded packet that fit the route."""
        return self._route.payload_limit - wire.DATA_OVERHEAD

    def serve(self, peers: list[Peer]) -> None:
        """These receivers are waiting for packets."""
        self.survival = min(peer.path.survival for peer in peers)
        self.measured = all(peer.path.evidence > EVIDENCE for peer in peers)
        self.shared = any(peer.shared and peer.overheard is None for peer in peers)
        self.overheard = any((peer.overheard or 0) > TRIFLE for peer in peers)
        self.holding = self.holds_for(peer.shared and peer.overheard is not None for peer in peers)
        self.wary = self.recoding is not None and any(peer.wary for peer in peers)

    def keep_narrow(self) -> None:
        self.narrow = True
