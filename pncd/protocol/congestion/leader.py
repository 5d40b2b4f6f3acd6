"""Chooses the receiver that a group's rate follows: one that fares as most of them do.

So one member behind a slow link does not set the pace. It loses what its link cannot carry, and is served afterwards.
"""

from collections.abc import Callable

from pncd.protocol.congestion.samples import Path, Stretch
from pncd.protocol.constants import NEVER, median_low

SILENCE = 0.3  # seconds, and a few round trips and intervals, before the rate follows somebody else
LOSSIER = 0.9  # times the usual survival
APART = 2.0  # the factor between two queues, beside a margin, that makes them different ones


class Leadership:
    def __init__(self) -> None:
        self.leader: Path | None = None
        self._others: dict[bytes, Path] = {}  # who have answered since the leader's last stretch
        self._heard = 0.0
        self._new = True

    def hear(self, path: Path, interval: float, now: float) -> bool:
        """True if it takes over, from a leader that is silent or needs nothing more."""
        leader = self.leader
        if leader is path:
            self._heard = now
        elif leader and now - self._heard < SILENCE + 2 * leader.round_trip + 4 * interval:
            self._others[path.id] = path
        else:
            self._appoint(path, now)
            return True
        return False

    def release(self, path: Path) -> None:
        """If it leads, the next to answer takes over."""
        if path is self.leader:
            self._heard = -NEVER

    def review(self, stretch: Stretch, base: Callable[[Path], float], margin: float, now: float) -> bool:
        """True if the leader's stretch is not typical, and another takes over. A queue is the delay beyond `base`."""
        leader, others, new = self.leader, self._others, self._new
        self._others, self._new = {}, False
        if new or not leader:
            return False
        queues = {
            path: max(path.sample.delay - base(path), 0.0)
            for path in others.values()
            if path.sample and path.sample.sent_at >= stretch.first.sent_at
        }
        own = queues[leader] = max(stretch.delay - base(leader), 0.0)
        queue, survival = median_low(queues.values()), -median_low(-path.survival for path in queues)
        if own > APART * queue + margin or queue > APART * (max(own, stretch.last.delay - base(leader)) + margin):
            self._appoint(next(path for path in queues if queues[path] == queue), now)
        elif leader.survival < LOSSIER * survival:
            self._appoint(next(path for path in queues if path.survival == survival), now)
        return self.leader is not leader

    def _appoint(self, path: Path, now: float) -> None:
        self.leader, self._heard, self._others, self._new = path, now, {}, True
