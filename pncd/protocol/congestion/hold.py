"""Tells delay that a path adds by holding packets from delay that is a queue.

While a station dozes, an access point holds group frames until its next DTIM beacon. The delay then saws up and down
on an idle channel, and at the channel's rate it stays at the top of the teeth. So the top is where a queue begins.

A tooth is none of our making if the packets came out of it faster than we had put them in. One tooth may be a scan or
a hiccup, so it takes two in a row; except at the start, since a full channel will show no more.

For the same reason a hold that has ended, or never was, leaves no sign: our own queue takes its place. So one that has
shown no tooth for a while is checked. A pause takes the delay well below the top, and only a hold brings it back in
one step.
"""

from collections import deque
from typing import NamedTuple

from pncd.protocol.congestion.samples import Sample, Stretch
from pncd.protocol.constants import NEVER

LEAST_FALL, FALL_SHARE = 0.025, 0.25  # seconds, and of the top; TCP's teeth are shallower
FASTER = 1.3  # times the rate that went in
RECURS = 0.75  # seconds from one tooth to the next, at most: two periods of 307 ms, since one may go unseen
GUESSED, SEEN = 0.75, 6.0  # seconds until a check: after one tooth, and after two or a check
DIP = 0.4  # of the hold, by which a check lowers the delay; half of that must come back
STEEP = 0.5  # seconds of delay for each second, at least, in that step
WATCH = 1.5  # holds after the pause
MEMORY = 1.0  # seconds in which the delay must come back to the top
START, START_PACKETS = 1.0, 256  # seconds and packets from the first sample; no more get past a hold unnoticed
UNSEEN = 0.3  # of the hold, which is added since samples seldom catch the very top
BEACON = 0.1024  # seconds, on nearly every network
HELD_BITS = 122 * 1500 * 8  # Linux holds 128 frames, of which a few are announcements
HISTORY = 128  # samples


class _Check(NamedTuple):
    start: float
    end: float
    proof: float  # the round trip that a packet sent between them must reach


class _Tooth(NamedTuple):
    sent_at: float
    step: float


class Hold:
    def __init__(self, since: float = -NEVER) -> None:
        """Packets sent before `since` met a queue that was left from another way, and which falls like a tooth."""
        self.check_due = NEVER
        self._level = 0.0  # the highest round trip that was no queue
        self._from = since
        self._first: Sample | None = None
        self._samples: deque[Sample] = deque(maxlen=HISTORY)
        self._top: Sample | None = None  # of a tooth that has yet to fall
        self._step = 0.0  # the round trip that it rose to at a step; what it has added since is our own queue
        self._tooth: _Tooth | None = None  # the last that fell
        self._highest, self._since = 0.0, -NEVER
        self._check: _Check | None = None

    @property
    def checking(self) -> bool:
        return self._check is not None

    def begin_check(self, delay: float, least_round_trip: float, now: float) -> float:
        """Returns the seconds to pause for, if the round trip is now `delay`."""
        seen = self._level - least_round_trip
        pause = max(delay - self._level, 0.0) + DIP * seen
        self._check = _Check(now + pause, now + pause + WATCH * self._level, self._level - DIP / 2 * seen)
        return pause

    def seconds(self, least_round_trip: float) -> float:
        """The delay beyond that which is no queue."""
        seen = self._level - least_round_trip
        return seen * (1 + UNSEEN) if seen > LEAST_FALL else 0.0

    @property
    def likely_limit(self) -> float:
        """The rate beyond which a common access point would drop what it holds for so long."""
        beacons = round(self._level / BEACON + UNSEEN)
        return HELD_BITS / (beacons * BEACON) if self._level > BEACON / 2 else NEVER

    def follow_another(self) -> None:
        """The samples to come are another receiver's, which is most likely behind the same access point."""
        self._samples.clear()
        self._top = None

    def observe(self, sample: Sample, survival: float) -> None:
        if sample.sent_at < self._from:
            return
        first = self._first = self._first or sample
        self._forget(sample)
        top, tooth, samples = self._top, self._tooth, self._samples
        if top and self._is_tooth(top, sample, survival):
            starting = top.sent_at < first.sent_at + START and top.top < first.top + START_PACKETS
            if tooth and top.sent_at < tooth.sent_at + RECURS:
                self._level = max(self._level, min(self._step, tooth.step))
                self.check_due = sample.sent_at + SEEN
            elif starting:
                self.check_due = sample.sent_at + GUESSED
            if starting:
                self._level = max(self._level, self._step)
            self._top, self._tooth = None, _Tooth(top.sent_at, self._step)
        elif not samples or sample.delay > max(top.delay if top else 0.0, samples[-1].delay + LEAST_FALL):
            self._top, self._step = sample, sample.delay
        elif top and sample.delay > top.delay:
            self._top = sample
        elif top and sample.sent_at > top.sent_at + RECURS:
            self._top = None
        samples.append(sample)

    def _is_tooth(self, top: Sample, end: Sample, survival: float) -> bool:
        if top.delay - end.delay < max(LEAST_FALL, FALL_SHARE * top.delay):
            return False
        earlier = (sample for sample in reversed(self._samples) if sample.sent_at <= top.sent_at - top.delay)
        start = next(earlier, self._samples[0])
        fall = Stretch(top, end, 0.0)
        passed = fall.passed * min(fall.received / fall.sent / survival, 1.0)  # A buffer may have dropped the rest.
        rise = Stretch(start, top, 0.0)
        return start is top or passed > FASTER * rise.bits / max(rise.sending, top.delay - start.delay)

    def _forget(self, sample: Sample) -> None:
        if (check := self._check) and sample.sent_at >= check.start:
            last = self._samples[-1] if self._samples else sample
            step = last.sent_at < check.start or sample.delay - last.delay > STEEP * (sample.sent_at - last.sent_at)
            if step and sample.delay > check.proof:
                self._check, self.check_due = None, sample.sent_at + SEEN
            elif sample.sent_at > check.end:
                self._check, self._level = None, 0.0
        self._highest = max(self._highest, sample.delay)
        if sample.sent_at > self._since + MEMORY:
            self._level = min(self._level, self._highest)
            self._highest, self._since = sample.delay, sample.sent_at
