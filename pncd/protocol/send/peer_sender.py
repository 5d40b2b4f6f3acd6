"""One transfer from a sharing sink to its neighbours. It starts at a hello, and ends when nobody speaks to it."""

from pncd.protocol import wire
from pncd.protocol.ports import Transmit
from pncd.protocol.send.announcer import LONGEST_GAP, Announcer, Situation
from pncd.protocol.send.sender import Sender

ANSWER_GAP, PROBE_GAP = 0.02, 0.08  # seconds, at least, before one that answers somebody, and before any other


class PeerAnnouncer(Announcer):
    """Many sharers take turns on one channel, and each announcement draws feedback, so they keep to the needful."""

    MESSAGE = wire.PeerAnnouncement

    @property
    def _leading_in(self) -> bool:
        return False  # Its listeners know of it already.

    def due(self, situation: Situation) -> float:
        return max(super().due(situation), self._last + ANSWER_GAP)

    def _next_due(self, situation: Situation, least: float, routine: float) -> float:
        if situation.idle and not (situation.in_doubt or situation.joining):
            return self._last + max(least, LONGEST_GAP)
        return super()._next_due(situation, max(least, PROBE_GAP), routine)


class PeerSender(Sender):
    def _new_announcer(self) -> Announcer:
        return PeerAnnouncer(self._context, self.link, self.controller)

    def _silence(self) -> str:
        return ""

    def poll_data(self, allowance: float, out: list[Transmit]) -> bool:
        before = self.link.bytes
        sent = super().poll_data(allowance, out)
        self._context.totals["shared"] += self.link.bytes - before
        return sent

    def poll_control(self, rate: float, out: list[Transmit]) -> None:
        super().poll_control(rate, out)
        if not (self.audience.heard or self.audience.served or self._greeted):
            self.close()
