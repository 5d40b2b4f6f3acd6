"""Finds a link's rate from queueing delay and delivery, never from loss alone.

The finder judges a stretch of packets at a time:

- While the queue is empty the rate grows, slowly at first and faster the longer nothing happens.
- Once there is a queue, the speed at which packets leave it is the capacity. The rate is set a
  little above or below that, to hold the queue at a target.
- A queue that is too short to show as delay shows as loss that rises with the rate. Radio loss does
  not, so a rise in loss is put to a test: slow down, and see whether it goes away.
- A loss-based flow such as TCP keeps the queue full whatever we do. A floor keeps us a share then.
"""

from math import exp, sqrt
from typing import NamedTuple

# All from simulations of 1 to 200 Mbit/s, 1 to 300 ms and 0 to 30% loss; tests/protocol/test_rate.py holds them.
START_RATE = 3e6
LEAST_RATE = 32e3
TARGET_DELAY = 0.010  # seconds of queue
TARGET_BITS = 4 * 1400 * 8  # the least queue to aim for, which matters on slow links
SHORTEST_STRETCH, LONGEST_STRETCH = 0.010, 0.060  # seconds
STRETCH_BYTES = 8 * 1400  # at least
SHARE = 0.3  # of the capacity, kept against a flow that fills the queue
CAPACITY_MEMORY = 60.0  # seconds
DRAIN_EVERY = 6.0  # seconds between emptying our queue, which keeps the least round trip true
SURVIVAL_MEMORY = 3000  # packets
LOSS_SLACK = 0.01  # a rise in loss that is ignored


class Sample(NamedTuple):
    """One receiver's feedback about the latest datagram that it heard."""

    top: int
    received: int
    bytes: int  # sent up to and with `top`
    sent_at: float
    arrived_at: float  # on the receiver's clock
    round_trip: float
    queue: float  # the round trip less the least one known


class LossWatch:
    """Tells loss that our own rate causes from loss that it does not."""

    def __init__(self) -> None:
        self._sent = self._received = 0.0  # the decaying record of ordinary times
        self._spread = 1.0  # variance over that of independent loss; bursts raise it
        self._rise: list[tuple[int, int]] = []  # (sent, received) for stretches in a row that lost more
        self.testing: float | None = None  # the survival that raised the alarm
        self._test = [0, 0]

    @property
    def survival(self) -> float:
        return self._received / self._sent if self._sent else 1.0

    def _deviation(self, sent: float) -> float:
        """The standard deviation of the survival of `sent` packets about the ordinary one."""
        survival = (self._received + 1) / (self._sent + 2)
        return sqrt(self._spread * survival * (1 - survival) * (1 / sent + 1 / max(self._sent, 1)))

    def excess(self, sent: int, received: int) -> float:
        """How much more than usual these packets lost, in standard deviations."""
        return (self.survival - LOSS_SLACK - received / sent) / self._deviation(sent) if self._sent else 0.0

    def observe(self, sent: int, received: int) -> float | None:
        """Returns the share of the rate that seems to get through, when loss has risen for long enough to test."""
        self._rise.append((sent, received))
        if self.excess(sent, received) <= 0 or len(self._rise) > 30:
            for stretch in self._rise:
                self._learn(*stretch)
            self._rise.clear()
            return None
        sent, received = map(sum, zip(*self._rise, strict=True))
        if len(self._rise) < 3 or self.excess(sent, received) < 3:
            return None
        self.testing = sorted(got / of for of, got in self._rise[-3:])[1]  # the median, which one burst cannot move
        self._rise.clear()
        self._test = [0, 0]
        return self.testing / self.survival

    def verdict(self, sent: int, received: int) -> bool | None:
        """Takes packets sent at the lower rate. True if the rate was the cause, None while it is too early to say."""
        assert self.testing is not None
        self._test[0] += sent
        self._test[1] += received
        sent, received = self._test
        gain = min(self.survival - self.testing, self.testing) / 2  # half of what slowing down should win back
        if sent < 32 or (sent < 600 and 2 * self._deviation(sent) > gain):
            return None
        caused = received / sent > self.testing + gain
        self.testing = None
        if not caused:
            self._sent, self._received = sent, received
        return caused

    def _learn(self, sent: int, received: int) -> None:
        if self._sent > 100:
            surprise = ((self.survival - received / sent) / self._deviation(sent)) ** 2
            self._spread = max(1.0, self._spread * (0.95 + 0.05 * min(surprise, 9)))
        keep = exp(-sent / SURVIVAL_MEMORY)
        self._sent = self._sent * keep + sent
        self._received = self._received * keep + received


class RateFinder:
    def __init__(self, ceiling: float) -> None:
        self._ceiling = ceiling
        self._rate = min(START_RATE, ceiling)
        self._capacity = 0.0
        self._starting = True
        self._calm_since = 0.0
        self._before_test = self._tested_from = 0.0
        self._drain_from = self._drain_until = 0.0
        self.follow_another()

    def follow_another(self) -> None:
        """The samples to come are another receiver's."""
        self._first: Sample | None = None
        self._queue = float("inf")
        self._loss = LossWatch()

    def rate(self, now: float) -> float:
        return self._rate / 2 if now < self._drain_until else self._rate

    def observe(self, sample: Sample, now: float) -> None:
        first = self._first
        if first is None or sample.sent_at - first.sent_at > 1 + STRETCH_BYTES * 8 / LEAST_RATE:
            self._first = sample
            return
        self._queue = min(self._queue, sample.queue)  # the least of a stretch, since jitter only adds
        span = sample.sent_at - first.sent_at
        least = min(max(sample.round_trip, SHORTEST_STRETCH), LONGEST_STRETCH)
        if span < least or sample.bytes - first.bytes < STRETCH_BYTES or sample.arrived_at <= first.arrived_at:
            return
        queue, self._queue, self._first = self._queue, float("inf"), sample
        if sample.sent_at < self._drain_from or first.sent_at > self._drain_until:
            rate = self._judge(first, sample, queue, now)
            self._rate = min(max(rate, LEAST_RATE), self._ceiling)

    def _judge(self, first: Sample, last: Sample, queue: float, now: float) -> float:
        span, bits = last.sent_at - first.sent_at, 8 * (last.bytes - first.bytes)
        sent = last.top - first.top
        received = min(max(last.received - first.received, 0), sent)
        offered, passed = bits / span, bits / (last.arrived_at - first.arrived_at)
        excess = self._loss.excess(sent, received)
        if excess > 3:  # Packets that overflowed the queue never passed it.
            passed *= received / sent / self._loss.survival
        target = max(TARGET_DELAY, TARGET_BITS / self._rate)
        cycle = last.round_trip + span  # until a change of rate shows
        self._capacity = max(min(passed, offered), self._capacity * exp(-span / CAPACITY_MEMORY))

        if queue > target / 2:
            self._starting, self._calm_since, self._loss.testing = False, now, None
            if passed < 0.8 * offered:
                self._capacity = passed
            if now > self._drain_until + DRAIN_EVERY:
                self._drain_from, self._drain_until = now, now + 3 * target
            rate = passed * max(0.5, 1 + (target - queue) / (2 * cycle))
            if queue < target and offered < 0.8 * self._rate:
                return self._rate  # We had little to send, so this says nothing of the capacity.
            return max(rate, self._rate / 2, min(SHARE * self._capacity, self._rate))

        if self._loss.testing is not None:
            caused = self._loss.verdict(sent, received) if first.sent_at >= self._tested_from else None
            if caused:
                self._starting, self._calm_since, self._capacity = False, now, self._rate
            return self._before_test if caused is False else self._rate
        share = self._loss.observe(sent, received)
        if share is not None:
            self._before_test, self._tested_from = self._rate, now
            return min(self._rate, max(offered * share * 0.95, self._rate / 2))
        if excess > 2:
            return self._rate
        cycles = min((now - self._calm_since) / cycle, 20)
        growth = 1.0 if self._starting else min(max(target / (2 * cycle), 0.02), 0.1) * 1.5 ** max(0.0, cycles - 2)
        return max(self._rate, min(offered, passed) * (1 + min(growth, 1.0 if self._starting or cycles > 10 else 0.25)))
