"""One transfer on one link, without feedback: all that the sending half does differently then."""

from pncd.protocol.generation import Generations
from pncd.protocol.ports import Reach, Transmit
from pncd.protocol.send.announcer import Announcer, Situation
from pncd.protocol.send.forwarding import Forwarding
from pncd.protocol.send.oneway import OneWaySchedule
from pncd.protocol.send.schedule import Schedule
from pncd.protocol.send.sender import Sender


class OneWayAnnouncer(Announcer):
    @property
    def introduced(self) -> bool:
        """No hello says that an announcement was heard, so data waits for the whole lead-in."""
        return not self._leading_in

    def _next_due(self, situation: Situation, least: float, routine: float) -> float:
        return routine


class BlindForwarding(Forwarding):
    @property
    def wanted(self) -> int:
        return -1  # every generation


class OneWaySender(Sender):
    def _own_rate(self) -> float | None:
        """No rate can be found, so a relay that was given none takes the source's."""
        plan = self._info.offer.one_way
        return plan.rate if plan and not self._context.options.rate else None

    def _new_schedule(self, supply: Generations, forwards: bool) -> Schedule:
        if forwards:
            return BlindForwarding(self.audience, self._policy)
        return OneWaySchedule(self.audience, self._policy, supply, self._info.offer, self._info.extent)

    def _new_announcer(self) -> Announcer:
        return OneWayAnnouncer(self._context, self.link, self.controller)

    def _announce(self) -> Transmit:
        return super()._announce()._replace(reach=Reach.UNHEARD)

    def poll_data(self, allowance: float, out: list[Transmit]) -> bool:
        made: list[Transmit] = []
        sent = super().poll_data(allowance, made)
        out += (transmit._replace(reach=Reach.UNHEARD) for transmit in made)
        return sent

    def _silence(self) -> str:
        return ""

    def owes(self, whole: int, since: float) -> bool:
        return self.schedule.backlog or bool(self.schedule.wanted & whole)
