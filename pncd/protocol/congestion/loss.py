"""Tells loss that our own rate causes from loss that it does not.

The model is that a share of the packets is lost at any rate, as on a radio, and that a policer or a short queue drops
whatever exceeds its limit. A lasting rise in loss fits either, so it is put to a test: send a little less than what
got through, and see whether the rise goes away.

That needs the usual loss, which may have been partly ours from the first packet on. So before a limit is set, unless
the usual loss is well known, it is measured at less than the rate that arrived, where no limit can bite.
"""

from functools import reduce
from math import exp, log, sqrt
from typing import NamedTuple

from pncd.protocol.congestion.samples import Stretch
from pncd.protocol.constants import NEVER

MEMORY = 3000  # packets
SURE = 1000  # packets, from which the usual loss is well known
SLACK = 0.99  # a fall in survival by this factor is ignored
CREEP = 0.95  # the factor by which the usual survival may fall without a test
PLAUSIBLE = 0.55  # survival below this is tested even if it has never been higher
DOUBTFUL = 0.65  # survival in a test, below which the test itself may have been too fast
SUSPECT, LIKELY, ALARM = 1.0, 2.0, 3.0  # standard deviations
LASTING, MOST_SUSPECTS = 3, 30  # stretches
OUTNUMBER = 4
FIRST_SPREAD, SPREAD_GAIN = 3.0, 0.07  # the gain is for each stretch
FLOODED = 0.7  # where a smaller share gets in, the rate is cut without waiting for a test
LONGEST_FADE = 100  # packets
DEEP_MEMORY, DEEP_DOUBT = 10.0, 4.0  # for so many seconds after a long queue, loss without one needs more evidence
TEST_RATE = 0.85  # of what got through
SHORTEST_TEST, LONGEST_TEST = 48, 600  # packets
CALIBRATION = 100  # packets
PROOF = 3.0  # the logarithm of the odds that end a test
STEP = 0.1  # seconds, at least, in which a limit is kept and raised
STEP_BITS = 50 * 1500 * 8  # and at least as long as these take, since a rise in loss shows only in packets
HIGHER = 1.3  # times the last limit, below which a new one is the same: both are estimates
FIRST_STAY, LONGEST_STAY = 2, 32  # steps for which it is kept; more each time that it is met again
RAISE = 0.025  # times the square of the steps since then
FORGOTTEN = 3.0  # times the limit


class Count(NamedTuple):
    sent: float = 0.0
    received: float = 0.0
    bits: float = 0.0
    sending: float = 0.0  # seconds

    @classmethod
    def of(cls, stretch: Stretch) -> "Count":
        return cls(stretch.sent, stretch.received, stretch.bits, stretch.sending)

    def plus(self, other: "Count", weight: float = 1.0) -> "Count":
        sent, received, bits, sending = self
        return Count(
            sent + weight * other.sent,
            received + weight * other.received,
            bits + weight * other.bits,
            sending + weight * other.sending,
        )

    @property
    def survival(self) -> float:
        return max(self.received, 0.5) / self.sent if self.sent else 1.0

    @property
    def likely_survival(self) -> float:
        """Never quite 0 or 1."""
        return (self.received + 1) / (self.sent + 2)

    @property
    def goodput(self) -> float:
        return self.survival * self.bits / self.sending


class LossModel:
    def __init__(self) -> None:
        self.limit = NEVER  # the rate above which we cause loss
        self._raised_from, self._step, self._stay = 0.0, STEP, FIRST_STAY
        self._spread = FIRST_SPREAD  # variance over that of independent loss; bursts raise it
        self._deep_until, self._doubt = -NEVER, 1.0
        self.follow_another()

    def follow_another(self) -> None:
        """The stretches to come are another receiver's, which has a loss of its own."""
        self.rising = self._calibrated = False
        self._doubted: Count | None = None  # the test that is being checked
        self._usual = self._overflow = Count()
        self._flood = 0.0  # a ceiling until the next stretch, after one that lost far more than usual
        self._best = PLAUSIBLE  # the usual survival at its highest since the last test
        self._suspects: list[Count] = []
        self._recent: list[tuple[int, float]] = []  # the packets and the rate of each stretch
        self._alarm: Count | None = None
        self._test, self._test_from = Count(), 0.0

    def ceiling(self, now: float) -> float:
        if self._doubted:
            return TEST_RATE * self._doubted.goodput
        if self._alarm:
            return TEST_RATE * self._alarm.goodput / self._expected
        if self._flood:
            return self._flood
        factor = 1 + RAISE * (max(now - self._raised_from, 0.0) / self._step) ** 2
        return self.limit * factor if factor < FORGOTTEN else NEVER

    def set_limit(self, limit: float, cycle: float, now: float) -> None:
        again = limit < HIGHER * self.limit < NEVER
        self._stay = min(4 * self._stay, LONGEST_STAY) if again else FIRST_STAY
        self.limit, self._step = limit, max(cycle, STEP, STEP_BITS / limit)
        self._raised_from = now + self._stay * self._step

    def expect_limit(self, limit: float, cycle: float, now: float) -> None:
        """It is known before it has been met, so the loss below it is not ours."""
        self.set_limit(limit, cycle, now)
        self._calibrated = True

    def observe(self, stretch: Stretch, full: bool, cycle: float, now: float) -> float:
        """Returns the share of these that the bottleneck took. A `full` queue needs no test: its delay shows."""
        count = Count.of(stretch)
        self._overflow = self._overflow.plus(count) if full else Count()
        if full:
            self._deep_until = now + DEEP_MEMORY
        self._doubt = DEEP_DOUBT if now < self._deep_until and not full else 1.0
        if self._alarm and stretch.first.sent_at >= self._test_from:
            self._test = self._test.plus(count)
            if not self._doubted:
                self._conclude(self._alarm, cycle, now)
            elif self._test.sent >= CALIBRATION:
                self._calibrate(self._alarm, self._doubted, cycle, now)
        elif not (self._alarm or full):
            self._watch(count, now)
        elif not self._alarm:
            self.rising &= self._excess(count) > SUSPECT  # or the doubt would last for as long as the queue
        ours = self.rising or self._excess(self._overflow) > LIKELY or self._excess(count) > ALARM
        rate, carried = stretch.bits / stretch.seconds, self._carried(stretch)
        admitted = min(carried / rate, 1.0) if ours else 1.0
        self._flood = carried / FLOODED if admitted < FLOODED and self.rising else 0.0
        return admitted

    def _carried(self, stretch: Stretch) -> float:
        """The best rate of late at the usual loss. Overflow leaves that steady, where a fade lowers it for a moment."""
        recent = self._recent
        recent.append(
            (stretch.sent, stretch.bits / stretch.seconds * min(Count.of(stretch).survival / self._expected, 1))
        )
        while len(recent) > LASTING and sum(sent for sent, _ in recent) - recent[0][0] > LONGEST_FADE:
            del recent[0]
        return max(rate for _, rate in recent)

    @property
    def _expected(self) -> float:
        return max(self._usual.survival, self._best * CREEP)

    def _deviation(self, one: Count, other: Count) -> float:
        """The standard deviation of the difference in survival between so many packets, by chance alone."""
        survival = one.plus(other).likely_survival
        return sqrt(self._spread * survival * (1 - survival) * (1 / one.sent + 1 / other.sent))

    def _excess(self, count: Count) -> float:
        """How much more than usual these packets lost, in standard deviations."""
        if not (count.sent and self._usual.sent):
            return 0.0
        return (self._expected * SLACK - count.survival) / self._deviation(count, self._usual) / sqrt(self._doubt)

    def _watch(self, count: Count, now: float) -> None:
        suspects = self._suspects
        suspects.append(count)
        whole, lasting = reduce(Count.plus, suspects), len(suspects) >= LASTING
        if lasting:  # The worst may be a fade.
            whole = whole.plus(min(suspects, key=lambda each: each.received - each.sent * self._expected), -1)
        excess = self._excess(whole)
        # Once they far outnumber the packets that they are compared with, more of them would settle nothing.
        enough = lasting and (whole.sent > min(OUTNUMBER * self._usual.sent, MEMORY) or len(suspects) > MOST_SUSPECTS)
        self.rising = excess > LIKELY and self._excess(count) > 0
        if lasting and self.rising and (enough or excess > ALARM):
            self._begin_test(whole, now)
        elif enough or excess < SUSPECT:
            self._learn(whole)

    def _learn(self, whole: Count) -> None:
        for count in self._suspects if self._usual.sent else ():
            surprise = ((self._usual.survival - count.survival) / self._deviation(count, self._usual)) ** 2
            self._spread = max(1.0, self._spread * (1 + SPREAD_GAIN * (min(surprise, ALARM**2) - 1)))
        self._usual, self._suspects = whole.plus(self._usual, exp(-whole.sent / MEMORY)), []
        self._best = max(self._best, self._usual.survival if self._usual.sent > SURE else 0.0)

    def _begin_test(self, alarm: Count, now: float) -> None:
        self._alarm, self._test, self._test_from, self._suspects, self.rising = alarm, Count(), now, [], True

    def _conclude(self, alarm: Count, cycle: float, now: float) -> None:
        test, bad = self._test, alarm.likely_survival
        good = max(self._usual.likely_survival, self._best * CREEP)
        odds = test.received * log(good / bad) + (test.sent - test.received) * log((1 - good) / (1 - bad))
        doubtful = not self._calibrated and test.survival < DOUBTFUL  # whatever the odds come to
        settled = doubtful or abs(odds) >= PROOF * self._spread or test.sent >= LONGEST_TEST
        if test.sent < SHORTEST_TEST or not settled:
            return
        if doubtful or (odds > 0 and (not self._calibrated or self._usual.sent < SURE)):
            self._begin_test(alarm, now)
            self._doubted = test
            return
        self._alarm, self._best, self.rising = None, 0.0, False
        if odds <= 0:
            self._usual = test.plus(alarm)
            self._calibrated &= test.survival > DOUBTFUL * good
        else:
            self._usual = test.plus(self._usual, min(1.0, LONGEST_TEST / self._usual.sent))
            self.set_limit(alarm.goodput / self._usual.survival, cycle, now)

    def _calibrate(self, alarm: Count, doubted: Count, cycle: float, now: float) -> None:
        """The limit is what passed at the lowest rate that lost more than this last one."""
        self._usual, self._best, self._calibrated = self._test, 0.0, True
        self._alarm, self._doubted, self.rising = None, None, False
        for count in (doubted, alarm):
            if self._usual.survival - count.survival > SUSPECT * self._deviation(count, self._usual):
                self.set_limit(count.goodput / self._usual.survival, cycle, now)
                return
            self._usual = self._usual.plus(count)
