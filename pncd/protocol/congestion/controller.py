"""The interface between a link and whatever decides how fast it sends.

Packets sent and feedback go in. A rate, a cap on flight and the times of feedback come out. To add a controller,
subclass `Controller` in a file of this folder, and choose it in `Link.__init__`.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple, Protocol

from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER, QUICKEST, SMALL_GROUP

FEEDBACK_SHARE = 0.007  # of the delivered bytes, for routine feedback
CROWD_SHARE = 0.004  # in a large group, whose hellos and receipts add much to it
FEEDBACK_BITS = 8 * 130
CAUTION = 0.25  # of the rate, past the cap on flight; it bounds the harm of sending into a blackout


class Sample(NamedTuple):
    """One receiver's feedback about the latest datagram that it heard."""

    top: int
    received: int
    bytes: int  # sent up to and with `top`
    sent_at: float
    arrived_at: float  # on the receiver's clock
    round_trip: float
    queue: float  # the round trip less the least one known


class Path(Protocol):
    """What the link knows of the way to one receiver. A controller only reads it."""

    id: bytes
    heard: float
    sample: Sample | None
    round_trip: float
    queue: float

    @property
    def least_round_trip(self) -> float: ...


class Controller(ABC):
    def __init__(self, pacer: Pacer) -> None:
        self.pacer = pacer  # shared by the transfers that this controller governs
        self.leader: Path | None = None  # the receiver that the rate follows, which answers more often
        self.sent = 0  # bytes

    def on_sent(self, size: int) -> None:
        self.sent += size

    @abstractmethod
    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        """One of `group` receivers, which answer every `interval` seconds, is being served and has a new sample."""

    @abstractmethod
    def rate(self, now: float) -> float:
        """Bits of IP packet a second."""

    @abstractmethod
    def restart(self) -> None:
        """Packets take another way from now on, so nothing that feedback has shown still holds."""

    def flight_cap(self, now: float) -> float:
        """The bytes that may be sent beyond those that the leader's feedback has covered."""
        return NEVER

    def feedback_interval(self, rate: float, group: int, survival: float) -> float:
        """Seconds between one receiver's routine feedback, for a transfer that gets `rate`."""
        share = FEEDBACK_SHARE if group <= SMALL_GROUP else CROWD_SHARE
        return max(QUICKEST, group * FEEDBACK_BITS / (share * rate * max(survival, 0.5)))

    def probe_gap(self, group: int, round_trip: float, now: float) -> float:
        """Seconds between announcements, at most, for a controller that needs the feedback which they draw."""
        return NEVER

    def set_pace(self, now: float) -> None:
        covered = self.leader.sample.bytes if self.leader and self.leader.sample else self.sent
        self.pacer.rate = self.rate(now) * (CAUTION if self.sent - covered > self.flight_cap(now) else 1)
