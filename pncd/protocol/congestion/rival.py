"""Keeps a share against a flow that yields only to loss, such as TCP.

Such a flow keeps the queue full however little we send. In a pause of ours the delay then falls by our share of the
time paused, which gives the bottleneck's whole rate. A little under half of that is a floor under our own.

Several of us may take each other for such flows. Their floors then add up to lasting loss, which TCP never causes.
All see that loss at once, so all give up their floors at once, and the queue empties.
"""

from collections import deque

from pncd.protocol.congestion.drain import Fall
from pncd.protocol.constants import NEVER, median_low

SHARE = 0.48  # under a half, so that two of us never keep a queue full between them
FALLS = 3  # of which the median counts, since the rival's own changes spoil some
MOST_RISE = 2.0  # times our rate that one pause can justify
STUCK_TARGETS, STUCK_CYCLES = 1.4, 3  # a queue that stays so long for so many cycles is not ours alone
EVERY, RARITY = 0.5, 8  # seconds and pauses from one pause to the next, at least
MEMORY = 8  # such gaps without a sign of the rival, after which the floor goes
FLOOD, FLOOD_CYCLES, FLOOD_SECONDS = 0.93, 4, 0.3  # less than that share gets in for so long: a truce
TRUCE = 3  # times as long as the flood had to last


class Rival:
    def __init__(self) -> None:
        self.stuck_since = NEVER
        self._floors: deque[float] = deque(maxlen=FALLS)  # by each of the latest pauses
        self._floor, self._floor_until = 0.0, -NEVER
        self._flooded_since, self._truce_until = NEVER, -NEVER
        self._next_pause = -NEVER

    def floor(self, now: float) -> float:
        return self._floor if now < self._floor_until else 0.0

    def observe(self, targets: float, admitted: float, cycle: float, now: float) -> None:
        """A stretch met a queue of so many targets, which took in the share `admitted` of it."""
        self.stuck_since = min(self.stuck_since, now) if targets > STUCK_TARGETS else NEVER
        self._flooded_since = min(self._flooded_since, now) if admitted < FLOOD and self.floor(now) else NEVER
        lasting = max(FLOOD_CYCLES * cycle, FLOOD_SECONDS)
        if now > self._flooded_since + lasting:
            self._floor_until, self._truce_until = -NEVER, now + TRUCE * lasting

    def wants_pause(self, cycle: float, now: float) -> bool:
        suspected = bool(self.floor(now)) or now >= self.stuck_since + STUCK_CYCLES * cycle
        return suspected and now > max(self._next_pause, self._truce_until)

    def note_pause(self, seconds: float, cycle: float, now: float) -> None:
        self._next_pause = now + max(EVERY, RARITY * seconds, 2 * cycle)

    def measure(self, fall: Fall, base: float, margin: float, now: float) -> None:
        """A delay within `margin` of `base` is as good as no queue."""
        share = (fall.before - fall.after) / fall.seconds
        emptied = fall.after < base + margin  # Our share is then at least that.
        if now < self._truce_until or (emptied and (share < SHARE or not self.floor(now))):
            return
        if not self.floor(now):
            self._floors.clear()
        self._floors.append(fall.rate * SHARE / min(max(share, SHARE / MOST_RISE), 1.0))
        self._floor = median_low(self._floors)
        if not emptied:
            self._floor_until = now + MEMORY * max(EVERY, RARITY * fall.seconds, 2 * fall.before)
