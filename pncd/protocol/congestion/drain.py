"""Pauses now and then, to see the path without our packets in it.

A pause empties our queue, so that the least round trip stays true, also for other senders that go by delay. How far
the delay falls in it tells of rivals (rival.py), and whether it comes back by itself tells of a hold (hold.py).
"""

from typing import NamedTuple

from pncd.protocol.congestion.samples import Sample
from pncd.protocol.constants import NEVER

FIRST_AFTER, EVERY = 1.5, 5.0  # seconds
RARITY = 40  # times the length of a routine pause, at least, from one to the next, which matters on slow links
LOST_SHARE = 0.4  # of the best rate since the last pause, below which it is time to look for the cause


class Fall(NamedTuple):
    """What one pause did to the round trip."""

    before: float
    after: float
    seconds: float
    rate: float  # ours, before it


class Drain:
    def __init__(self) -> None:
        self.start = self.end = -NEVER  # of the latest pause
        self._due = NEVER
        self._best = 0.0
        self._fall: Fall | None = None  # while it is being measured

    def is_due(self, seconds: float, rate: float, now: float) -> bool:
        """Whether to make a routine pause of so many seconds, now that a queue stands and `rate` passes it."""
        self._due = min(self._due, now + (max(EVERY, RARITY * seconds) if self.end > -NEVER else FIRST_AFTER))
        self._best = max(self._best, rate)
        return now >= self._due or rate < LOST_SHARE * self._best

    def begin(self, seconds: float, delay: float, rate: float, now: float) -> None:
        self.start, self.end = now, now + seconds
        self._due, self._best, self._fall = NEVER, 0.0, Fall(delay, NEVER, seconds, rate)

    def observe(self, sample: Sample) -> Fall | None:
        if not (fall := self._fall):
            return None
        if sample.sent_at < self.start + fall.seconds / 4:
            self._fall = fall._replace(before=sample.delay)
        elif self.end <= sample.sent_at < self.end + fall.seconds / 2:
            self._fall = fall._replace(after=min(fall.after, sample.delay))
        elif sample.sent_at > self.end:
            self._fall = None
            return fall if fall.after < NEVER else None
        return None
