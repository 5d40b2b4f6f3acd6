"""The controller of `--rate auto`: a RateFinder, fed by the receiver with the longest queue."""

from pncd.protocol.congestion.controller import Controller, Path
from pncd.protocol.congestion.finder import CLIMB_STRETCH, FIRST_BYTES, FIRST_RATE, TARGET_DELAY, RateFinder
from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER

LEADER_SILENCE = 0.3  # seconds, and a few round trips, before the rate follows somebody else
UNHEARD = 10  # feedback intervals past the round trip after which it is overdue; a burst may take several
CLIMB_UNHEARD = 3
LEAST_FLIGHT, MOST_UNHEARD = 16 * 1400, 10e6  # bytes; the latter is half of what a receiver's socket holds


class AutoRate(Controller):
    def __init__(self, ceiling: float) -> None:
        self._first_rate = min(FIRST_RATE, ceiling)
        super().__init__(Pacer(self._first_rate, fixed=False))
        self._ceiling = ceiling
        self._finder = RateFinder(ceiling)
        self._group, self._interval = 1, 0.0

    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        leader = self.leader
        if not path.sample:
            return
        if leader is not path:
            gone = not leader or now - leader.heard > LEADER_SILENCE + 2 * leader.round_trip + 4 * interval
            if leader and not gone and path.queue < leader.queue + TARGET_DELAY:
                return
            self.leader = path
            self._finder.follow_another()
        self._group, self._interval = group, interval
        self._finder.observe(path.sample, now)

    def restart(self) -> None:
        self.leader, self._finder = None, RateFinder(self._ceiling)

    def rate(self, now: float) -> float:
        return self._first_rate if self.sent < FIRST_BYTES else self._finder.rate(now)

    def flight_cap(self, now: float) -> float:
        if not self.leader:
            return NEVER
        speed, slack = self.rate(now) / 8, UNHEARD * self._interval
        if self._finder.climbing(now):  # Feedback then comes at every step, and the rate may be far too high.
            slack = min(slack, CLIMB_UNHEARD * CLIMB_STRETCH * self._group)
        return max(speed * 1.5 * self.leader.least_round_trip + min(speed * slack, MOST_UNHEARD), LEAST_FLIGHT)

    def probe_gap(self, group: int, round_trip: float, now: float) -> float:
        return max(CLIMB_STRETCH * group, round_trip / 2) if self._finder.climbing(now) else NEVER
