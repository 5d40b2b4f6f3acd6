"""What feedback says about its own way back: how long it queues there, and how much of it that way can bear."""

from collections import deque

from pncd.protocol.link.least import Least

BACKLOG = 0.04  # seconds of queue, which the ordinary contention of a channel does not reach
SLOWER = 1.2  # times as far apart as it was sent, which shows that feedback fills that queue
PROOF = 3  # such gaps in a row; a stall makes one
HEADROOM = 2.0  # times the gap at which feedback leaves the queue
LONGEST_SPACING = 2.0  # seconds
HALF_LIFE = 20.0  # seconds, of the spacing


class ReturnPath:
    def __init__(self) -> None:
        self.spacing = 0.0  # seconds between feedback that it can bear
        self._least = Least()  # of the times on the way, each off by the difference of the two clocks
        self._last: tuple[float, float] | None = None
        self._gaps: deque[float] = deque(maxlen=PROOF)

    def measure(self, sent: float, arrived: float, most: float) -> float:
        """Returns the seconds that this feedback queued, of `most` that it can have. `sent` is on the other clock."""
        queue = min(arrived - sent - self._least.add(arrived - sent, arrived), most)
        if self._last:
            gap = arrived - self._last[1]
            self.spacing *= 0.5 ** (max(gap, 0.0) / HALF_LIFE)
            if queue > BACKLOG and gap > SLOWER * (sent - self._last[0]):
                self._gaps.append(gap)
            else:
                self._gaps.clear()
            if len(self._gaps) == PROOF:
                self.spacing = max(self.spacing, min(HEADROOM * min(self._gaps), LONGEST_SPACING))
        self._last = (sent, arrived)
        return queue
