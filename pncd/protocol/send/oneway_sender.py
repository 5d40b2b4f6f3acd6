"""One transfer on one link, without feedback: all that the sending half does differently then."""

from pncd.protocol.generation import Generations
from pncd.protocol.ports import Reach, Transmit
from pncd.protocol.send.announcer import Announcer, Situation
from pncd.protocol.send.forwarding import Forwarding
from pncd.protocol.send.oneway import OneWaySchedule
from pncd.protocol.send.schedule import Schedule
from pncd.protocol.send.sender import Sender

# A sink can use no data until it has heard an announcement. So these are dense among the first packets, and a burst
# of losses at the start costs little more than its own length.
FIRST_RUN, GROWTH = 4, 1 / 16  # packets between announcements, and the share of those sent that is added
SETTLE = 0.025  # seconds between looks at whether the last packets have left


class OneWayAnnouncer(Announcer):
    @property
    def introduced(self) -> bool:
        """No hello says that an announcement was heard, so data waits for the whole lead-in."""
        return not self._leading_in

    def start_over(self) -> None:
        self.count = 0

    def _next_due(self, situation: Situation, least: float, routine: float) -> float:
        return routine


class BlindForwarding(Forwarding):
    @property
    def wanted(self) -> int:
        return -1  # every generation


class OneWaySender(Sender):
    """At a source it waits while nothing can leave the host. A relay cannot, since its upstream goes on."""

    _announcer: OneWayAnnouncer
    _waiting = False
    _first_packet = _announced_at = 0  # by the count of data packets

    @property
    def _obstacle(self) -> str:
        return "" if self._policy.recoding else self.link.route.obstacle

    def _own_rate(self) -> float | None:
        """No rate can be found, so a relay that was given none takes the source's."""
        plan = self._info.offer.one_way
        return plan.rate if plan and not self._context.options.rate else None

    def _new_schedule(self, supply: Generations, forwards: bool) -> Schedule:
        if forwards:
            return BlindForwarding(self.audience, self._policy)
        link = None if self._policy.recoding else self.link
        return OneWaySchedule(self.audience, self._policy, supply, self._info.offer, self._info.extent, link)

    def _new_announcer(self) -> Announcer:
        return OneWayAnnouncer(self._context, self.link, self.controller)

    def _announce(self) -> list[Transmit]:
        self._announced_at = self._data_sent
        return [transmit._replace(reach=Reach.UNHEARD) for transmit in super()._announce()]

    def poll_control(self, rate: float, out: list[Transmit]) -> None:
        self.schedule.settle()
        if self._waiting and not self._obstacle:
            self._announcer.start_over()
            self._first_packet = self._data_sent
        self._waiting = bool(self._obstacle)
        super().poll_control(rate, out)

    def poll_data(self, allowance: float, out: list[Transmit]) -> bool:
        link, before = self.link, self._data_sent
        end, self.idle = link.bytes + allowance, self._waiting
        while not self.idle and link.bytes < end:
            run = FIRST_RUN + GROWTH * (self._announced_at - self._first_packet)
            left = self._announced_at + run - self._data_sent
            if left < 1:
                out += self._announce()
                continue
            made: list[Transmit] = []
            super().poll_data(min(end - link.bytes, left * self._packet_size), made)
            out += (transmit._replace(reach=Reach.UNHEARD) for transmit in made)
        return self._data_sent > before

    def deadline(self) -> float:
        deadline = super().deadline()
        return min(deadline, self._context.now + SETTLE) if self.schedule.unsettled else deadline

    def _silence(self) -> str:
        return self.link.route.obstacle

    def owes(self, whole: int, since: float) -> bool:
        unannounced = not self._policy.recoding and (self._waiting or not self._announcer.introduced)
        return unannounced or self.schedule.backlog or bool(self.schedule.wanted & whole)
