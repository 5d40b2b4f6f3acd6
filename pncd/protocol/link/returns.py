"""What feedback says about its own way back: how long it queues there, and how much of it that way can bear."""

from collections import deque

from pncd.protocol.congestion.least import Least
from pncd.protocol.constants import NEVER

BACKLOG = 0.04  # seconds of queue, which the ordinary contention of a channel does not reach
SLOWER = 1.2  # times as far apart as it was sent, which shows that feedback fills that queue
PROOF = 3  # such gaps in a row; a stall makes one
HEADROOM = 2.0  # times the gap at which feedback leaves the queue
LONGEST_SPACING = 2.0  # seconds
# Of the spacing, in seconds. It is short at first, since a relay's feedback also queues behind the relay's own data.
# A thin way shows again as soon as the spacing has gone, and is then believed for longer.
FIRST_HALF_LIFE, LONGEST_HALF_LIFE, LONGER = 0.25, 20.0, 3


class ReturnPath:
    def __init__(self) -> None:
        self._bearable = 0.0  # seconds between feedback
        self._backlog = 0.0  # seconds, of the latest
        self._half_life = FIRST_HALF_LIFE
        self._proved = -NEVER
        self._least = Least()  # of the times on the way, each off by the difference of the two clocks
        self._last: tuple[float, float] | None = None
        self._gaps: deque[float] = deque(maxlen=PROOF)

    @property
    def spacing(self) -> float:
        """The seconds between feedback to ask for. A thin way that has a backlog is left to clear it."""
        thin = self._bearable > BACKLOG
        return min(max(self._bearable, thin * self._backlog / 2), LONGEST_SPACING)

    def measure(self, sent: float, arrived: float, most: float) -> float:
        """Returns the seconds that this feedback queued, of `most` that it can have. `sent` is on the other clock."""
        queue = min(arrived - sent - self._least.add(arrived - sent, arrived), most)
        if self._last:
            gap = arrived - self._last[1]
            self._bearable *= 0.5 ** (max(gap, 0.0) / self._half_life)
            if queue > BACKLOG and gap > SLOWER * (sent - self._last[0]):
                self._gaps.append(gap)
            else:
                self._gaps.clear()
            if len(self._gaps) == PROOF:
                self._bearable = max(self._bearable, min(HEADROOM * min(self._gaps), LONGEST_SPACING))
                again = arrived < self._proved + LONGER * self._half_life + PROOF * self._bearable
                self._half_life = min(LONGER * self._half_life, LONGEST_HALF_LIFE) if again else FIRST_HALF_LIFE
                self._proved = arrived
                self._gaps.clear()
        self._last, self._backlog = (sent, arrived), queue
        return queue
