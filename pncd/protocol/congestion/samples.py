"""What a controller is told: samples of one receiver's feedback, and the stretches of packets between them."""

from typing import NamedTuple, Protocol

from pncd.protocol.constants import NEVER

TICK = 1e-5  # seconds; no span is taken to be shorter
STRETCH_PACKETS = 8
JUMP = 0.015  # seconds of delay from one sample to the next, which leave open where it will settle
MOST_JUMPS = 2  # that a stretch is lengthened for
SLOW_STRETCH, SLOW_PACKETS = 0.25, 2  # seconds after which so few will do


class Sample(NamedTuple):
    """One receiver's feedback about the latest datagram that it heard."""

    top: int
    received: int
    bytes: int  # sent up to and with `top`
    sent_at: float
    arrived_at: float  # on the receiver's clock
    delay: float  # the round trip, without what the feedback spent in a queue
    idle: float  # seconds so far in which the link sent less than its rate allowed


class Path(Protocol):
    """What the link knows of the way to one receiver. A controller only reads it."""

    id: bytes
    heard: float
    sample: Sample | None
    previous: Sample | None
    round_trip: float  # smoothed
    survival: float
    buffer: float  # bytes of our packets that its socket holds

    @property
    def delivery_rate(self) -> float:
        """Bits a second that arrive, smoothed."""

    @property
    def least_round_trip(self) -> float: ...

    @property
    def feedback_spacing(self) -> float:
        """The seconds between feedback that the way back can bear."""


class Stretch(NamedTuple):
    """The packets after one sample, up to and with a later one."""

    first: Sample
    last: Sample
    delay: float  # the least of its samples, since jitter only adds

    @property
    def sent(self) -> int:
        return self.last.top - self.first.top

    @property
    def received(self) -> int:
        return min(max(self.last.received - self.first.received, 0), self.sent)

    @property
    def bits(self) -> int:
        return 8 * (self.last.bytes - self.first.bytes)

    @property
    def sending(self) -> float:
        return max(self.last.sent_at - self.first.sent_at, TICK)

    @property
    def arriving(self) -> float:
        return max(self.last.arrived_at - self.first.arrived_at, TICK)

    @property
    def seconds(self) -> float:
        return max(self.sending, self.arriving)

    @property
    def offered(self) -> float:
        return self.bits / self.sending

    @property
    def passed(self) -> float:
        """The rate at which they left the bottleneck, if those that were lost were lost behind it."""
        return self.bits / self.arriving

    @property
    def idle(self) -> float:
        """The share of the time in which there was nothing to send, or no leave to."""
        return (self.last.idle - self.first.idle) / self.sending


class Stretches:
    """Joins one receiver's samples into stretches that are long enough to judge."""

    def __init__(self, first: Sample | None = None) -> None:
        self._first = self._last = first
        self._delay, self._jumps = NEVER, 0

    def add(self, sample: Sample, seconds: float) -> Stretch | None:
        first = self._first = self._first or sample
        last, self._last = self._last or sample, sample
        if sample is first:
            return None
        self._delay = min(self._delay, sample.delay)
        stretch = Stretch(first, sample, self._delay)
        fewest = SLOW_PACKETS if stretch.seconds > SLOW_STRETCH else STRETCH_PACKETS
        if (stretch.sending < seconds and stretch.seconds < max(2 * seconds, SLOW_STRETCH)) or stretch.sent < fewest:
            return None
        if abs(sample.delay - last.delay) > JUMP and self._jumps < MOST_JUMPS:
            self._jumps += 1
            return None
        self._first, self._delay, self._jumps = sample, NEVER, 0
        return stretch
