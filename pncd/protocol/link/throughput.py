"""The rate that a link keeps up while it has enough to send, whichever controller sets it."""

from collections import deque
from math import exp

from pncd.protocol.link.path import RATE_MEMORY

SHORTEST_SPAN, ROUND_TRIPS = 0.1, 3  # a span lasts that many seconds and that many round trips
FEWEST_BYTES = 40_000  # in a span
MOST_IDLE = 0.2  # of a span; beyond it the rate says more about the supply than about the link
GROWTH = 1.15  # from one span to the next, which means that the rate is still climbing
FLAT, REMEMBERED = 2, 8  # spans


class Throughput:
    def __init__(self) -> None:
        self._rates: deque[float] = deque(maxlen=REMEMBERED)  # since it last climbed
        self.busy = 0.0  # the share of the time lately in which it had something to send
        self._highest = 0.0
        self._start: tuple[float, int] | None = None
        self._noted = self._idle = 0.0

    @property
    def rate(self) -> float | None:
        """Bits a second, or None until it has stopped climbing."""
        return max(self._rates) if len(self._rates) >= FLAT else None

    def note(self, sent: int, idle: bool, round_trip: float, now: float) -> None:
        """The link has sent so many bytes in all, and since the last call it was `idle` or not."""
        began, before = self._start = self._start or (now, sent)
        self._idle += now - self._noted if idle and now > began else 0.0
        self.busy += (float(not idle) - self.busy) * (1 - exp((self._noted - now) / RATE_MEMORY))
        self._noted, span = now, now - began
        if span < max(SHORTEST_SPAN, ROUND_TRIPS * round_trip):
            return
        if self._idle <= MOST_IDLE * span:
            if sent - before < FEWEST_BYTES:
                return
            self._add(8 * (sent - before) / span)
        self._start, self._idle = (now, sent), 0.0

    def _add(self, rate: float) -> None:
        if self.rate is None and rate > GROWTH * self._highest:
            self._rates.clear()
        else:
            self._rates.append(rate)
        self._highest = max(self._highest, rate)
