"""How long a listener leaves its socket unread, so that one wake serves many packets.

A wake costs about as much as 50 packets do, since it finds the caches cold. The kernel stamps each arrival, so a
pause adds nothing to the round trips that a sender measures. It does delay feedback, and the end of a transfer.
"""

from math import exp

from pncd.protocol.constants import NEVER

BRIEF = 0.001  # seconds; the timer's step
FLOWING_PAUSE, FLOWING = 0.006, 8  # seconds, after so many datagrams at once, which are more than a handshake
ROOMY = 256  # datagrams that must fit for that pause
LONGEST = 0.024  # seconds; a sender allows for several times that without feedback
WORTH_A_WAKE = 40  # packets; more would save little
AGE_SHARE = 0.02  # of the time for which data has flowed, so that a short transfer or a climbing rate is not held up
BREAK = 1.0  # seconds without data that end a flow; an access point may hold packets for a third of that
PEAK_MEMORY = 1.0  # seconds


class Pauses:
    def __init__(self) -> None:
        self.dozing = False  # the last pause was of the long kind, which a steady and slow flow of data earns
        self._began = self._last_data = self._counted_from = -NEVER
        self._counted = 0
        self._peak = 1.0  # the most datagrams of late that came within about the longest pause

    def start_over(self) -> None:
        """A transfer has begun, which the age of earlier ones must not slow down."""
        self._last_data = -NEVER

    def after_read(self, count: int, data: bool, fits: int, now: float) -> float:
        """Seconds until the next read, or 0 to watch the socket. `fits` datagrams may safely gather."""
        self._measure(count, now)
        allowed = AGE_SHARE * self._flow_age(now) if data else 0.0
        doze = min(LONGEST * min(min(fits, WORTH_A_WAKE) / self._peak, 1), allowed)
        self.dozing = doze > FLOWING_PAUSE and count < fits
        if self.dozing:
            return doze
        if count >= FLOWING and fits >= ROOMY:
            return FLOWING_PAUSE
        if self._peak * BRIEF / LONGEST > fits:  # The sender would have to wait for room.
            return 0.0
        return BRIEF if count >= FLOWING or allowed >= BRIEF else 0.0

    def _flow_age(self, now: float) -> float:
        self._began = now if now > self._last_data + BREAK else self._began
        self._last_data = now
        return now - self._began

    def _measure(self, count: int, now: float) -> None:
        """Not the mean rate, since bursts are what fill a buffer."""
        self._counted += count
        if (seconds := now - self._counted_from) >= LONGEST:
            self._peak = max(self._counted, self._peak * exp(-seconds / PEAK_MEMORY), 1.0)
            self._counted, self._counted_from = 0, now
