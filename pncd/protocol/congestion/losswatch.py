"""Tells loss that our own rate causes from loss that it does not.

A queue that is too short to show as delay, or a policer, shows as loss that rises with the rate.
Radio loss does not. So a lasting rise is put to a test: slow down, and see whether it goes away.
"""

from collections import deque
from math import exp, sqrt
from typing import NamedTuple

BLOCK = 48  # packets that are judged together, at least
BLOCKS = 6  # that a rise must last for, so that a burst or two is none
MEMORY = 3000  # packets
SLACK = 0.005  # a rise in loss that is ignored
LONGEST_TEST = 600  # packets
DOUBTFUL = 0.6  # a survival so low that it is tested even if it was never better
TRUST = 200  # blocks between such tests
MARGIN = 0.9  # the test's rate, as a share of what seems to get through


class Block(NamedTuple):
    sent: int = 0
    received: int = 0
    bits: int = 0
    seconds: float = 0.0

    def plus(self, other: "Block") -> "Block":
        return Block(
            self.sent + other.sent, self.received + other.received, self.bits + other.bits, self.seconds + other.seconds
        )

    @property
    def survival(self) -> float:
        return self.received / self.sent

    @property
    def offered(self) -> float:
        return self.bits / self.seconds


class LossWatch:
    def __init__(self) -> None:
        self._sent = self._received = 0.0  # the decaying record of ordinary times
        self._spread = 1.0  # variance over that of independent loss; bursts raise it
        self._gathering = Block()
        self._blocks: deque[Block] = deque()  # the latest, which are not in the record yet
        self._alarm: Block | None = None
        self._trusted = 0  # blocks

    @property
    def survival(self) -> float:
        return max(self._received / self._sent, 0.01) if self._sent else 1.0

    @property
    def testing(self) -> bool:
        return self._alarm is not None

    @property
    def rising(self) -> bool:
        return bool(self._blocks) and self.excess(self._blocks[-1]) > 2

    @property
    def proven(self) -> float | None:
        """The highest rate that has lately got through with no more than the ordinary loss."""
        return max((block.offered * min(block.survival / self.survival, 1) for block in self._blocks), default=None)

    def _deviation(self, sent: float) -> float:
        """The standard deviation of the survival of `sent` packets about the ordinary one."""
        survival = (self._received + 1) / (self._sent + 2)
        return sqrt(self._spread * survival * (1 - survival) * (1 / sent + 1 / max(self._sent, 1)))

    def excess(self, block: Block) -> float:
        """How much more than usual these packets lost, in standard deviations."""
        return (self.survival - SLACK - block.survival) / self._deviation(block.sent) if self._sent else 0.0

    def observe(self, stretch: Block, alert: bool) -> float | None:
        """Returns a rate to test at, if it is to be `alert` and loss has risen and stayed up."""
        block = self._gathering = self._gathering.plus(stretch)
        if block.sent < BLOCK:
            return None
        self._gathering = Block()
        if not self._sent:
            self._learn(block)
        if self._blocks and self._sent > 2 * BLOCK:  # Against the block before, which a slow rise does not inflate.
            surprise = ((self._blocks[-1].survival - block.survival) / self._deviation(block.sent)) ** 2 / 2
            self._spread = max(1.0, self._spread * (0.9 + 0.1 * min(surprise, 6)))
        self._blocks.append(block)
        if len(self._blocks) > BLOCKS:
            self._learn(self._blocks.popleft())
        if not alert:
            return None
        whole = Block()
        for each in self._blocks:
            whole = whole.plus(each)
        self._trusted -= 1
        if sum(self.excess(each) > 0 for each in self._blocks) >= BLOCKS - 1 and self.excess(whole) > 3:
            through = sorted(each.offered * each.survival for each in self._blocks)[-2] / self.survival
        elif self._trusted <= 0 and len(self._blocks) > 1 and max(whole.survival, self.survival) < DOUBTFUL:
            through = whole.offered * whole.survival / DOUBTFUL * MARGIN  # We may have been too fast from the start.
        else:
            return None
        self._alarm = whole
        self._blocks.clear()
        return MARGIN * min(through, whole.offered)

    def verdict(self, stretch: Block) -> bool | None:
        """Takes packets sent at the test's rate. True if the rate was the cause, None while it is too early to say."""
        alarm, test = self._alarm, self._gathering.plus(stretch)
        assert alarm is not None
        self._gathering = test
        hoped = min(alarm.survival * alarm.offered / test.offered, max(self.survival, DOUBTFUL) / MARGIN, 1)
        gain = (hoped - alarm.survival) / 2
        if test.sent < 2 * BLOCK or (test.sent < LONGEST_TEST and 2 * self._deviation(test.sent) > gain):
            return None
        caused = test.survival > alarm.survival + gain
        self._trusted = 0 if caused else TRUST
        self.call_off()
        if not caused or self.excess(test) < -2:  # The radio has changed, or the record holds loss that we caused.
            keep = min(1.0, test.sent / self._sent / 2) if caused else 0.0
            self._sent, self._received = self._sent * keep, self._received * keep
        self._learn(test)
        return caused

    def call_off(self) -> None:
        self._alarm, self._gathering = None, Block()

    def _learn(self, block: Block) -> None:
        keep = exp(-block.sent / MEMORY)
        self._sent = self._sent * keep + block.sent
        self._received = self._received * keep + block.received
