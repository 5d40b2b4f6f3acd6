"""The direct receivers of one transfer on one link, and which of them are being served.

Everybody who is heard is served, except that one who would hold the others back is put off: a
receiver that loses far more than most, or that keeps having no room. Those come after the rest.
"""

from collections.abc import Container

from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.link.link import FORGET
from pncd.protocol.link.path import PathStats
from pncd.protocol.wire import bitmap

SILENT = 1.0  # seconds, and some round trips and feedback intervals, before we stop waiting for a receiver
FAR_WORSE = 0.6  # times the median survival
EVIDENCE = 200  # packets before loss is judged


class StallPenalty:
    """Decides when somebody has held the others up for too long, and for how long it then goes last."""

    LIMIT = 1.0  # seconds of waiting
    LEAK = 0.25  # the share of the time that it may cost the others for ever

    def __init__(self) -> None:
        self.until = 0.0
        self._waited = 0.0
        self._penalty = 2.0

    def wait(self, seconds: float, blocking: bool, now: float, slack: float = 0.0) -> None:
        self._waited = max(0.0, self._waited + seconds * (blocking - self.LEAK))
        if self._waited > self.LIMIT + slack:
            self.put_off(now)

    def put_off(self, now: float) -> None:
        if now >= self.until:
            self._waited, self.until = 0.0, now + self._penalty
            self._penalty *= 2


class Peer:
    """One receiver's standing in one transfer."""

    def __init__(self, path: PathStats) -> None:
        self.path = path
        self.penalty = StallPenalty()
        self.served = False
        self.heard = 0.0
        self.serial = -1
        self.top = self.received = 0
        self.wants = 0  # generations below `limit` whose bit is not set
        self.limit = 0  # how far its bitmap reaches; it is not ready for the rest
        self.room = 0
        self.fed = self.shared = self.wary = False
        self.overheard: float | None = None  # the share of a generation that it counts on from others

    @property
    def listens_in(self) -> bool:
        """Another sender serves it, and need not repeat what it overhears."""
        return self.overheard == 1 and not self.wants

    def update(self, path: PathStats, feedback: wire.Feedback, count: int, now: float) -> float:
        """Takes new feedback, and returns the share of our packets that arrived since the last."""
        sent, received = feedback.top - self.top, feedback.received - self.received
        share = min(max(received / sent, 0.0), 1.0) if sent > 0 and self.serial >= 0 else 0.0
        self.path, self.heard, self.serial = path, now, feedback.serial
        self.top, self.received = feedback.top, feedback.received
        self.wants, self.limit = bitmap.zeros_of(feedback.runs, count), sum(feedback.runs)
        self.room, self.fed, self.shared = feedback.room, feedback.fed, feedback.shared
        self.overheard, self.wary = None if feedback.overheard is None else feedback.overheard / 1000, feedback.wary
        return share


class Audience:
    def __init__(self, context: Context) -> None:
        self.peers: dict[bytes, Peer] = {}
        self.served: list[Peer] = []
        self.heard = 0  # peers that are not silent
        self.wanted = 0  # by those served
        self._context = context

    def peer(self, path: PathStats) -> Peer:
        if path.id not in self.peers:
            self.peers[path.id] = Peer(path)
        return self.peers[path.id]

    def admit(self, peer: Peer, deferred: Container[bytes]) -> bool:
        """Serves one that has just spoken, unless it is put off. True if it was not served before."""
        if peer.served or self._context.now < peer.penalty.until or peer.path.id in deferred:
            return False
        self.served.append(peer)
        peer.served = True
        return True

    def takers(self, index: int) -> list[Peer]:
        """Those served that want this generation."""
        takers = [peer for peer in self.served if peer.wants >> index & 1]
        if not takers:  # In a large group the sum of wants is brought up to date only now and then.
            self.wanted &= ~(1 << index)
        return takers

    def review(self, interval: float, deferred: Container[bytes]) -> None:
        """Works out who is served, and what they want. Those `deferred` come last, like those put off."""
        context, present = self._context, []
        for node, peer in list(self.peers.items()):
            peer.served = False
            silence = context.silence(peer.heard)
            if silence > FORGET:
                del self.peers[node]
            elif silence < SILENT + 4 * peer.path.round_trip + 8 * interval:
                present.append(peer)
        self.heard = len(present)
        judged = [peer for peer in present if peer.wants and peer.path.evidence > EVIDENCE]
        if len(judged) > 1:
            median = sorted(peer.path.survival for peer in judged)[len(judged) // 2]
            for peer in judged:
                if peer.path.survival < FAR_WORSE * median:
                    peer.penalty.put_off(context.now)
        front = [peer for peer in present if context.now >= peer.penalty.until and peer.path.id not in deferred]
        self.served = front if any(peer.wants for peer in front) else present
        self.wanted = 0
        for peer in self.served:
            peer.served = True
            self.wanted |= peer.wants
