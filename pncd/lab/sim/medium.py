"""Who gets to send when: carrier sense, backoff and collisions, as in 802.11's distributed coordination function.

Slots are not simulated one by one. Each station that has something to send knows when its backoff will run out, and
one timer waits for the first of them.
"""

from abc import ABC, abstractmethod

from pncd.lab.sim.network import Simulation
from pncd.lab.sim.radio import DIFS, LEAST_WINDOW, SLOT
from pncd.protocol.constants import NEVER

CARRIER_SENSE = 4e-6  # seconds that a radio needs to notice another; two that begin within it collide


class Contender(ABC):
    """A radio, as the medium sees it."""

    def __init__(self) -> None:
        self.hidden: set[Contender] = set()  # those too far away to sense this one, or to be disturbed by it
        self.window = LEAST_WINDOW
        self.away_until = 0.0  # it is on another channel until then

    @abstractmethod
    def begin(self) -> float:
        """It has won the channel. Returns the seconds for which it keeps it, or 0 if it has nothing to send."""

    @abstractmethod
    def end(self, rivals: list["Contender"]) -> None:
        """Its turn is over. `rivals` were sending during some of it."""


class _Backoff:
    def __init__(self, idle_from: float, slots: int) -> None:
        self.idle_from = idle_from  # the count begins or goes on then
        self.slots = slots
        self.due = idle_from + slots * SLOT

    def freeze(self, now: float, until: float) -> None:
        if now > self.idle_from:
            self.slots -= int((now - self.idle_from + CARRIER_SENSE) / SLOT)
        self.idle_from = max(self.idle_from, until)
        self.due = self.idle_from + self.slots * SLOT


class _Turn:
    def __init__(self, end: float) -> None:
        self.end = end
        self.rivals: list[Contender] = []


class Medium:
    def __init__(self, sim: Simulation) -> None:
        self._sim = sim
        self._waiting: dict[Contender, _Backoff] = {}
        self._sending: dict[Contender, _Turn] = {}
        self._timer_at = NEVER

    def request(self, station: Contender, back_off: bool = False) -> None:
        """Asks for one turn. A station that finds the channel idle takes it without a backoff, unless told to."""
        if station in self._waiting or station in self._sending:
            return
        now = self._sim.now
        sensed = [turn.end for sender, turn in self._sending.items() if station not in sender.hidden]
        free = max(now, station.away_until, *sensed)
        slots = int(self._sim.random.random() * (station.window + 1)) if back_off or free > now else 0
        backoff = self._waiting[station] = _Backoff(free + DIFS, slots)
        self._wake_at(backoff.due)

    def _wake_at(self, when: float) -> None:
        if when < self._timer_at:
            self._timer_at = when
            self._sim.at(when, self._grant)

    def _grant(self) -> None:
        now = self._sim.now
        if now != self._timer_at:
            return
        self._timer_at = NEVER
        winners = [station for station, backoff in self._waiting.items() if backoff.due < now + CARRIER_SENSE]
        for station in winners:
            del self._waiting[station]
        for station in winners:
            if station.away_until > now:
                self.request(station)
            elif seconds := station.begin():
                self._occupy(station, now + seconds)
        self._wake_at(min((backoff.due for backoff in self._waiting.values()), default=NEVER))

    def _occupy(self, station: Contender, end: float) -> None:
        turn = _Turn(end)
        for rival, other in self._sending.items():
            turn.rivals.append(rival)
            other.rivals.append(station)
        self._sending[station] = turn
        for waiter, backoff in self._waiting.items():
            if waiter not in station.hidden:
                backoff.freeze(self._sim.now, end + DIFS)
        self._sim.at(end, lambda: station.end(self._sending.pop(station).rivals))
