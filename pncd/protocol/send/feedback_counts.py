"""What the way back loses: each receiver numbers its feedback, and the sender counts the gaps."""

from pncd.protocol.status import FeedbackStatus
from pncd.protocol.timeline import TimelineRecorder

# Receivers, in the order in which they answered. A field test's report has to travel as receipts, so it is kept small.
MOST_COUNTED, MOST_TIMED = 64, 6


class FeedbackCounts:
    def __init__(self) -> None:
        self._counts: dict[bytes, _Count] = {}
        self._origin: float | None = None

    def add(self, node: bytes, number: int, serial: int, now: float) -> None:
        """A `number` of 0 comes from a node of version 0.1."""
        if number and node not in self._counts and len(self._counts) < MOST_COUNTED:
            self._origin = now if self._origin is None else self._origin
            self._counts[node] = _Count(TimelineRecorder(now, self._origin) if len(self._counts) < MOST_TIMED else None)
        if count := self._counts.get(node):
            count.add(number, serial, now)

    def status(self) -> list[FeedbackStatus]:
        return [count.status(node) for node, count in self._counts.items()]


class _Count:
    def __init__(self, timeline: TimelineRecorder | None) -> None:
        self._timeline = timeline
        self._arrived = self._lost = self._number = 0
        self._serial = -1
        self._heard = 0.0

    def add(self, number: int, serial: int, now: float) -> None:
        """The numbers start again if the receiver drops us and comes back. Its serials never do."""
        if serial > self._serial:
            missed = max(number - self._number - 1, 0)
            self._number, self._serial = number, serial
        else:  # It was overtaken, and counted as lost.
            missed = -min(self._lost, 1)
        if self._timeline and now >= self._timeline.due:
            self._timeline.mark(now, self._heard, (self._arrived, self._lost, 0), missed)
        self._arrived, self._lost, self._heard = self._arrived + 1, self._lost + missed, now

    def status(self, node: bytes) -> FeedbackStatus:
        timeline = self._timeline.status((self._arrived, self._lost, 0)) if self._timeline else None
        return FeedbackStatus(id=node.hex(), packets=self._arrived, lost=self._lost, timeline=timeline)
