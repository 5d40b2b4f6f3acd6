"""What feedback says about the way to one node that hears a link."""

from collections.abc import Hashable
from math import exp

from pncd.protocol.congestion.controller import Sample
from pncd.protocol.constants import NEVER

LOSS_MEMORY = 1500  # packets; gives the loss to about a point
LOSS_SAMPLE = 256  # packets that one feedback may weigh, so that a blackout does not pass for the usual loss
PRIOR = 40  # packets taken to have arrived: too few packets are soon made up for, too many never
DELAY_MEMORY = 15.0  # seconds, at least, for which the least round trip is believed


class PathStats:
    def __init__(self, node: bytes, remote: Hashable) -> None:
        self.id = node
        self.remote = remote
        self.heard = 0.0
        self.sample: Sample | None = None
        self.round_trip = 0.0
        self.queue = 0.0
        self.hungry = False  # it wants data, and has had none
        self.survival = 1.0  # the share of our packets to plan on reaching it
        self.evidence = 0.0  # packets behind that
        self._received = 0.0
        self._least = [NEVER, NEVER]  # round trips of this period and the last
        self._period_end = 0.0

    @property
    def loss(self) -> float:
        return max(0.0, 1 - self._received / self.evidence) if self.evidence else 0.0

    @property
    def least_round_trip(self) -> float:
        return min(self._least)

    def measure(self, round_trip: float, now: float) -> float:
        """Returns the queueing delay."""
        if now >= self._period_end:
            self._least, self._period_end = [NEVER, self._least[0]], now + DELAY_MEMORY
        self._least[0] = min(self._least[0], round_trip)
        self.round_trip += (round_trip - self.round_trip) * (0.125 if self.sample else 1)
        return round_trip - self.least_round_trip

    def note(self, sample: Sample) -> None:
        if last := self.sample:
            sent = sample.top - last.top
            weight = min(sent, LOSS_SAMPLE)
            keep = exp(-weight / LOSS_MEMORY)
            self.evidence = self.evidence * keep + weight
            self._received = self._received * keep + weight * min(max((sample.received - last.received) / sent, 0), 1)
            self.survival = (self._received + PRIOR) / (self.evidence + PRIOR)
            self.queue = min(sample.queue, last.queue)
        self.sample = sample
