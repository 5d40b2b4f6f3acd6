"""A model of the path to one receiver, and the rate that follows from it. docs/rate-control.md gives the reasons.

The path is a bottleneck with a queue, a delay that is no queue (hold.py), loss that is or is not ours (loss.py), and
perhaps a rival (rival.py).

- While a queue stands, packets leave it at the bottleneck's rate. We send a little more or less than that, to keep
  the queue at a target.
- While none does, the path carries at least what we send. We try more, and the longer that lasts the more boldly.
"""

from math import log

from pncd.protocol.congestion.drain import Drain
from pncd.protocol.congestion.hold import Hold
from pncd.protocol.congestion.least import Least
from pncd.protocol.congestion.loss import LossModel
from pncd.protocol.congestion.pacer import burst
from pncd.protocol.congestion.rival import Rival
from pncd.protocol.congestion.samples import Path, Sample, Stretch
from pncd.protocol.constants import NEVER

# The figures are from the grid in benchmarks/rate_grid.py.
START_RATE, LEAST_RATE = 12e6, 16e3
TARGET, TARGET_AT = 0.016, 5e6  # seconds of queue, at that rate
TARGET_EXPONENT = -1 / 3  # the faster of two flows aims at less, and so gives way
TARGET_BITS = 3 * 1500 * 8  # the least queue to aim for, which matters on slow links
TARGET_BURSTS = 1.5  # added, since our own bursts are a queue
SETTLE_CYCLES = 2.0  # in which the queue is brought to its target
LEAST_GAIN = 0.5
LEAST_CLIMB, MOST_CLIMB = 2.0, 3.0  # factors for each cycle until the first queue
LEAST_GROWTH, MOST_GROWTH = 0.03, 0.1  # in the first cycle without a queue, after that
QUICKENING = 1.3  # of the growth, for each cycle without a queue
PASSED_MEMORY = 3.0  # seconds, at least, for which the best rate is kept in mind while others take turns with us
RETURN = 1.6  # the factor for each stretch by which the rate returns to that, once the queue is gone
OVER_PASSED = 1.3  # how far a rival's floor may keep the rate above what passes
OVER_LIMIT = 1.3  # the most that the rate jumps by when a limit is forgotten
HIGHER = 1.3  # the factor by which a hold must turn out higher for the rate to climb again
IDLE = 0.2  # the share of a stretch from which it was too thin to measure the bottleneck
PAUSE_TARGETS = 2.5  # enough to empty a queue of which we have only half
LONGEST_PAUSE = 0.15  # seconds, unless that is less than the above


class PathModel:
    def __init__(self, ceiling: float, rate: float = START_RATE, since: float = -NEVER) -> None:
        self.hold, self.loss, self.drain, self.rival = Hold(since), LossModel(), Drain(), Rival()
        self.climbing = True
        self._ceiling = ceiling
        self._rate = min(rate, ceiling)
        self._calm_since = -NEVER
        self._passed = Least(PASSED_MEMORY)  # of the seconds for a bit, where a queue drained

    def rate(self, now: float) -> float:
        return min(self._rate, max(self.loss.ceiling(now), self.rival.floor(now), LEAST_RATE))

    def held(self, path: Path) -> float:
        return self.hold.seconds(path.least_round_trip)

    def base(self, path: Path) -> float:
        """The round trip beyond which there is a queue."""
        return path.least_round_trip + self.held(path)

    @property
    def target(self) -> float:
        return _target(self._rate)

    def follow_another(self, same_way: bool) -> None:
        self.hold.follow_another()
        self.loss.follow_another()
        if not same_way:
            self.loss, self.drain, self.rival = LossModel(), Drain(), Rival()

    def observe(self, sample: Sample, path: Path, now: float) -> None:
        held = self.held(path)
        self.hold.observe(sample, path.survival)
        if self.held(path) > HIGHER * held:  # What passed for a queue was none.
            self.climbing, self._calm_since, self.drain, self.rival = True, -NEVER, Drain(), Rival()
            if path.delivery_rate < (limit := self.hold.likely_limit):
                self.loss.expect_limit(limit, 2 * self.base(path), now)
        elif held and not self.held(path):  # The limit that was expected of it goes too.
            self.loss = LossModel()
        if fall := self.drain.observe(sample):
            base = self.base(path)
            self.rival.measure(fall, base, min(self.target, max(fall.before - base, 0.0)) / 2, now)

    def rest(self, stretch: Stretch, path: Path, now: float) -> None:
        """The link had next to nothing to send. That says nothing of the bottleneck, whatever others made it wait."""
        self._calm_since = now
        self._check_hold(stretch, path, stretch.offered, path.round_trip, now)

    def judge(self, stretch: Stretch, path: Path, sent: int, now: float) -> None:
        """Sets the rate by one more stretch. The link has `sent` so many bytes in all."""
        base, floor = self.base(path), self.rival.floor(now)
        queue, hold = stretch.delay - base, self.held(path)
        cycle = max(stretch.delay, base, path.round_trip) + stretch.seconds  # until a change of rate shows
        admitted = self.loss.observe(stretch, queue > 2 * self.target or floor > 0, cycle, now)
        passed = stretch.passed * admitted
        target = _target(max(min(self._rate, passed), LEAST_RATE) if queue > 2 * self.target else self._rate)
        if self.hold.checking or (stretch.first.sent_at < self.drain.end and stretch.last.sent_at > self.drain.start):
            self._calm_since = now
            return
        self.rival.observe(queue / target, admitted, cycle, now)
        if queue < target / 2:
            if stretch.idle > 1 - 2 * IDLE:  # A calm for want of packets is no reason to be bold.
                self._calm_since = now
            carried = admitted * stretch.bits / max(stretch.sending, stretch.arriving - hold)
            known = min(1 / self._passed.value, RETURN * carried)
            rate = max(self._rate, carried * self._growth(target, cycle, now), known)
        else:
            self.climbing &= stretch.idle > IDLE  # Bursts make a queue below the bottleneck's rate too.
            self._calm_since = now
            self._passed.add(1 / max(min(passed, stretch.offered), LEAST_RATE), now)
            # What has been sent since will have changed the queue by the time that the new rate meets it.
            since = 8 * (sent - stretch.last.bytes) / stretch.passed - (now - stretch.last.sent_at)
            coming = max((stretch.delay + stretch.last.delay) / 2 - base + since, 0.0)
            gain = max(LEAST_GAIN, 1 + (target - coming) / (SETTLE_CYCLES * cycle))
            rate, floor = passed * gain, min(floor, OVER_PASSED * passed)
            if stretch.idle > IDLE and queue < 2 * target and passed > (1 - IDLE) * stretch.offered:
                rate = max(rate, self._rate * min(gain, 1.0) ** (stretch.seconds / cycle))
            if seconds := self._pause(stretch, coming, cycle, now):
                self.drain.begin(seconds, stretch.last.delay, min(passed, stretch.offered), now)
                self.rival.note_pause(seconds, cycle, now)
                rate = passed  # The pause does the draining.
        if self._check_hold(stretch, path, min(passed, stretch.offered), cycle, now):
            rate = min(rate, passed)  # Any more would fill a queue as steeply as a hold does.
        if self.loss.limit < NEVER and not self.loss.rising:  # A doubt alone may be a fade.
            self.climbing &= self._rate < self.loss.ceiling(now)
            rate = min(rate, OVER_LIMIT * self.loss.ceiling(now))
        self._rate = min(max(rate, floor, LEAST_RATE), self._ceiling)

    def _check_hold(self, stretch: Stretch, path: Path, passed: float, cycle: float, now: float) -> bool:
        """Begins a pause that checks the hold, if it is time to."""
        if not self.held(path) or self.hold.checking or now < max(self.hold.check_due, self.drain.end + cycle):
            return False
        seconds = self.hold.begin_check(stretch.last.delay, path.least_round_trip, now)
        self.drain.begin(seconds, stretch.last.delay, passed, now)
        return True

    def _pause(self, stretch: Stretch, queue: float, cycle: float, now: float) -> float:
        """The seconds to pause for, if it is time to. A queue stands."""
        seconds = max(min(queue, LONGEST_PAUSE), PAUSE_TARGETS * self.target)
        if now < self.drain.end + cycle:
            return 0.0
        due = self.drain.is_due(seconds, min(stretch.passed, stretch.offered), now)
        return seconds if due or self.rival.wants_pause(cycle, now) else 0.0

    def _growth(self, target: float, cycle: float, now: float) -> float:
        """The factor to try on a rate that has left the queue empty."""
        if self.loss.rising:
            return 0.0
        if self.climbing:  # The shorter the cycle, the less queue a step too far makes.
            return min(max(1 + SETTLE_CYCLES * target / cycle, LEAST_CLIMB), MOST_CLIMB)
        cycles = min(max((now - self._calm_since) / cycle - 1, 0.0), -log(LEAST_GROWTH, QUICKENING))
        first = min(max(target / (SETTLE_CYCLES * cycle), LEAST_GROWTH), MOST_GROWTH)
        return min(1 + first * float(QUICKENING**cycles), LEAST_CLIMB)


def _target(rate: float) -> float:
    return max(TARGET * float((rate / TARGET_AT) ** TARGET_EXPONENT) + TARGET_BURSTS * burst(rate), TARGET_BITS / rate)
