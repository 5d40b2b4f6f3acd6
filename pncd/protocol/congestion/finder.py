"""Finds a link's rate from queueing delay and delivery, never from loss alone.

The finder judges a stretch of packets at a time:

- While the queue is empty the rate grows, slowly at first and faster the longer nothing happens.
- Once there is a queue, the speed at which packets leave it is the capacity. The rate is set a
  little above or below that, to hold the queue at a target.
- The rate never runs far ahead of what has been delivered, and backs off from loss that it causes.
- A loss-based flow such as TCP keeps the queue full whatever we do. A floor keeps us a share then.
"""

from math import exp

from pncd.protocol.congestion.controller import Sample
from pncd.protocol.congestion.losswatch import Block, LossWatch
from pncd.protocol.congestion.pacer import burst

# All from simulations of 1 to 200 Mbit/s, 1 to 300 ms and 0 to 30% loss; the tests hold them.
START_RATE = 3e6
FIRST_RATE, FIRST_BYTES = 12e6, 12 * 1400  # a link's first packets may go faster, much as TCP's first window does
LEAST_RATE = 32e3
TARGET_DELAY = 0.010  # seconds of queue
TARGET_BITS = 4 * 1400 * 8  # the least queue to aim for, which matters on slow links
TARGET_BURSTS = 4  # and on fast ones, where our own bursts are a queue
SHORTEST_STRETCH, LONGEST_STRETCH = 0.010, 0.060  # seconds
CLIMB_STRETCH = 0.004  # seconds; the shortest while the rate first climbs
NEAR_GROWTH = 3.0  # in place of doubling, while nothing is lost and a round trip is shorter than that
CLIMB_PAUSE = 0.05  # seconds without much growth, which end that haste
STRETCH_BYTES = 8 * 1400  # at least
SHARE = 0.35  # of the best rate of delivery, kept against a flow that fills the queue
BEST_MEMORY = 60.0  # seconds
DRAIN_EVERY = 6.0  # seconds between emptying our queue, which keeps the least round trip true
DEEP_MEMORY = 10.0  # seconds for which a queue that has shown as delay is relied on, and loss is not
HOLD = 0.7  # seconds without growth after we have caused loss
BOLD_AFTER = 30  # round trips with an empty queue, after which the rate may double again


class RateFinder:
    def __init__(self, ceiling: float) -> None:
        self._ceiling = ceiling
        self._rate = min(START_RATE, ceiling)
        self._best = 0.0
        self._starting = self._lossless = True
        self._climbing_until = float("inf")
        self._calm_since = 0.0
        self._before_test = self._tested_from = 0.0
        self._drain_from = self._drain_until = self._drain_due = self._deep_until = 0.0
        self.follow_another()

    def follow_another(self) -> None:
        """The samples to come are another receiver's."""
        self._first: Sample | None = None
        self._queue = float("inf")
        self._loss = LossWatch()

    def rate(self, now: float) -> float:
        return self._rate / 2 if now < self._drain_until else self._rate

    def climbing(self, now: float) -> bool:
        """The rate is doubling from its start, as quickly as feedback comes."""
        return self._starting and now < self._climbing_until

    def observe(self, sample: Sample, now: float) -> None:
        first = self._first
        if first is None or sample.sent_at - first.sent_at > 1 + STRETCH_BYTES * 8 / LEAST_RATE:
            self._first, self._drain_due = sample, now + DRAIN_EVERY  # Nothing of ours is queued yet.
            return
        self._queue = min(self._queue, sample.queue)  # the least of a stretch, since jitter only adds
        span = sample.sent_at - first.sent_at
        # At the start the queue may grow so fast that a stretch would never be as long as the round trip through it.
        round_trip = sample.round_trip - sample.queue if self._starting else sample.round_trip
        least = min(max(round_trip, CLIMB_STRETCH if self.climbing(now) else SHORTEST_STRETCH), LONGEST_STRETCH)
        if span < least or sample.bytes - first.bytes < STRETCH_BYTES or sample.arrived_at <= first.arrived_at:
            return
        queue, self._queue, self._first = self._queue, float("inf"), sample
        if sample.sent_at < self._drain_from or first.sent_at > self._drain_until:
            before, rate = self._rate, self._judge(first, sample, queue, now)
            self._rate = min(max(rate, LEAST_RATE), self._ceiling)
            if self._rate > 1.25 * before or self._climbing_until == float("inf"):
                self._climbing_until = now + CLIMB_PAUSE

    def _judge(self, first: Sample, last: Sample, queue: float, now: float) -> float:
        sent, loss = last.top - first.top, self._loss
        received = min(max(last.received - first.received, 0), sent)
        stretch = Block(sent, received, 8 * (last.bytes - first.bytes), last.sent_at - first.sent_at)
        offered, passed = stretch.offered, stretch.bits / (last.arrived_at - first.arrived_at)
        target = max(TARGET_DELAY, TARGET_BITS / self._rate, TARGET_BURSTS * burst(self._rate))
        cycle = last.round_trip + stretch.seconds  # until a change of rate shows
        if queue > 2 * target and loss.excess(stretch) > 3:  # Packets that overflowed the queue never passed it.
            passed *= max(stretch.survival / loss.survival, 0.25)
        delivered = min(passed, offered) * min(stretch.survival, loss.survival)
        self._best = max(delivered, self._best * exp(-stretch.seconds / BEST_MEMORY))

        if queue > target:
            self._deep_until = now + DEEP_MEMORY
        if loss.testing:
            caused = loss.verdict(stretch) if first.sent_at >= self._tested_from else None
            if caused:
                self._starting, self._calm_since, self._best = False, now + HOLD, delivered
            if queue < target:
                return self._before_test if caused is False else self._rate
            loss.call_off()
        elif queue < 2 * target and (lower := loss.observe(stretch, alert=now > self._deep_until)) is not None:
            self._before_test, self._tested_from = self._rate, now
            return min(self._rate, max(lower, self._rate / 4))

        self._lossless &= received == sent
        if self._lossless and self.climbing(now) and last.round_trip < CLIMB_STRETCH:
            return max(self._rate, NEAR_GROWTH * min(offered, passed, max(self._rate, FIRST_RATE)))
        if queue < target / 2:
            return max(self._rate, self._raised(min(offered, passed), target, cycle, now))
        self._starting, self._calm_since = False, max(now, self._calm_since)
        if passed < 0.8 * offered:
            self._best = delivered
        if now > self._drain_due:
            self._drain_from, self._drain_until = now, now + 3 * target
            self._drain_due = self._drain_until + DRAIN_EVERY
        if queue < target and (offered < 0.8 * self._rate or (loss.rising and now > self._deep_until)):
            return self._rate  # We had little to send, which says nothing of the capacity; or the queue is full.
        rate = passed * max(0.5, 1 + (target - queue) / (2 * cycle))
        return max(rate, self._rate / 8, min(SHARE * self._best, self._rate))

    def _raised(self, rate: float, target: float, cycle: float, now: float) -> float:
        """What may be tried, now that `rate` has left the queue empty."""
        if (self._loss.rising and now > self._deep_until) or now < self._calm_since:
            return 0.0
        cycles = min((now - self._calm_since) / cycle, 2 * BOLD_AFTER)
        boldest = 2.0 if self._starting or cycles > BOLD_AFTER else 1.25
        growth = min(max(target / (2 * cycle), 0.02), 0.1) * 1.5 ** max(0.0, cycles - 2)
        return min(
            rate * (boldest if self._starting else min(1 + growth, boldest)), boldest * (self._loss.proven or rate)
        )
