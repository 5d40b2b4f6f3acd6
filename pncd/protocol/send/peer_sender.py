"""One transfer from a sharing sink to its neighbours. It starts at a hello, and ends when nobody speaks to it."""

from pncd.protocol import wire
from pncd.protocol.ports import Transmit
from pncd.protocol.send.announcer import Announcer
from pncd.protocol.send.sender import Sender


class PeerAnnouncer(Announcer):
    MESSAGE = wire.PeerAnnouncement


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
