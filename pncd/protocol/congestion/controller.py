"""The interface between a link and whatever decides how fast it sends.

Packets sent and feedback go in. A rate, a cap on flight and the times of feedback come out. To add a controller,
subclass `Controller` in a file of this folder, and choose it in `Link.__init__`.
"""

from abc import ABC, abstractmethod

from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.congestion.samples import Path
from pncd.protocol.constants import NEVER, QUICKEST, SMALL_GROUP

FEEDBACK_SHARE = 0.007  # of the delivered bytes, for routine feedback
CROWD_SHARE = 0.004  # in a large group, whose hellos and receipts add much to it
FEEDBACK_BITS = 8 * 130


class Controller(ABC):
    def __init__(self, pacer: Pacer) -> None:
        self.pacer = pacer  # shared by the transfers that this controller governs
        self.sent = 0  # bytes

    def on_sent(self, size: int) -> None:
        self.sent += size

    @abstractmethod
    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        """One of `group` receivers is waiting for packets and has answered. The leader does every `interval`."""

    def on_leave(self, path: Path) -> None:  # noqa: B027
        """That receiver needs nothing more from us, so its feedback will stop."""

    @abstractmethod
    def restart(self, now: float) -> None:
        """The packets take another way from now on."""

    @abstractmethod
    def rate(self, now: float) -> float:
        """Bits of IP packet a second."""

    @property
    def leader(self) -> Path | None:
        """The receiver that the rate follows, which answers more often."""
        return None

    @property
    def climbing(self) -> bool:
        """The rate has yet to meet the path's limit."""
        return False

    @property
    def hold(self) -> float:
        """Seconds for which the path holds packets back however few they are, as an access point does for dozers."""
        return 0.0

    @property
    def feedback_spacing(self) -> float:
        """Seconds between any two of a receiver's feedback, at least."""
        return self.leader.feedback_spacing if self.leader else 0.0

    def feedback_interval(self, rate: float, group: int, survival: float) -> float:
        """Seconds between one receiver's routine feedback, for a transfer that gets `rate`."""
        share = FEEDBACK_SHARE if group <= SMALL_GROUP else CROWD_SHARE
        thin = self.feedback_spacing * max(group / 2, 1)  # so that the leader's is no less than the spacing
        return max(QUICKEST, thin, group * FEEDBACK_BITS / (share * rate * max(survival, 0.5)))

    def probe_due(self, announced: float, now: float) -> float:
        """When it needs the feedback that an announcement draws, if the last one went at `announced`."""
        return NEVER

    def allowance(self, now: float) -> float:
        """Bytes that may go now."""
        return self.pacer.allowance(now)

    def ready_at(self, now: float) -> float:
        """When more may go, unless feedback comes first."""
        return self.pacer.ready_at()
