"""What feedback says about the way to one node that hears a link."""

from collections.abc import Hashable
from math import exp

from pncd.protocol.congestion.least import Least
from pncd.protocol.congestion.samples import Sample, Stretch
from pncd.protocol.constants import NEVER
from pncd.protocol.link.returns import ReturnPath

LOSS_MEMORY = 1500  # packets; gives the loss to about a point
LOSS_SAMPLE = 256  # packets that one feedback may weigh, so that a blackout does not pass for the usual loss
PRIOR = 40  # packets taken to have arrived: too few packets are soon made up for, too many never
RATE_MEMORY = 0.3  # seconds; a DTIM period


class PathStats:
    def __init__(self, node: bytes, remote: Hashable) -> None:
        self.id = node
        self.remote = remote
        self.heard = 0.0
        self.sample: Sample | None = None
        self.previous: Sample | None = None
        self.round_trip = 0.0
        self.hungry = False  # it wants data, and has had none
        self.survival = 1.0  # the share of our packets to plan on reaching it
        self.evidence = 0.0  # packets behind that
        self.buffer = NEVER  # bytes of our packets that its socket holds
        self._received = 0.0
        self._bits = self._seconds = 0.0  # that arrived, and in which; both decay
        self._least = Least()
        self._back = ReturnPath()

    @property
    def loss(self) -> float:
        return max(0.0, 1 - self._received / self.evidence) if self.evidence else 0.0

    @property
    def delivery_rate(self) -> float:
        """Bits a second that have arrived lately."""
        return self._bits / self._seconds if self._seconds else 0.0

    @property
    def least_round_trip(self) -> float:
        return self._least.value

    @property
    def feedback_spacing(self) -> float:
        return self._back.spacing

    def measure(self, round_trip: float, answered: float, now: float) -> float:
        """Returns the round trip without the queue on the way back. `answered` is on the receiver's clock."""
        self.round_trip += (round_trip - self.round_trip) * (0.125 if self.sample else 1)
        return round_trip - self._back.measure(answered, now, round_trip - self._least.add(round_trip, now))

    def note(self, sample: Sample) -> None:
        if self.sample:
            step = Stretch(self.sample, sample, sample.delay)
            weight, share = min(step.sent, LOSS_SAMPLE), step.received / step.sent
            keep = exp(-weight / LOSS_MEMORY)
            self.evidence = self.evidence * keep + weight
            self._received = self._received * keep + weight * share
            self.survival = (self._received + PRIOR) / (self.evidence + PRIOR)
            keep = exp(-step.arriving / RATE_MEMORY)
            self._bits, self._seconds = self._bits * keep + step.bits * share, self._seconds * keep + step.arriving
        self.previous, self.sample = self.sample, sample
