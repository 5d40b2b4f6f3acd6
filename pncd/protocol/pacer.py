"""A token bucket."""

# Timers come in steps of 1 ms and each wake costs every receiver some 100 us, so packets go in bursts.
# At high rates the data also pushes the interpreter out of the caches, and a wake costs several times that.
SHORTEST_BURST, LONGEST_BURST = 0.0025, 0.006  # seconds of sending
LONGEST_FROM = 900e6  # bits a second
CATCH_UP = 0.010  # seconds that a late wake may make up for


def burst(rate: float) -> float:
    return LONGEST_BURST * min(max(rate / LONGEST_FROM, SHORTEST_BURST / LONGEST_BURST), 1.0)


class Pacer:
    def __init__(self, rate: float) -> None:
        self.rate = rate  # bits a second
        self._credit = 0.0  # seconds of sending; negative after a packet larger than what was left
        self._filled: float | None = None

    def allowance(self, now: float) -> float:
        """Bytes that may go now; 0 until most of a burst has gathered."""
        whole = burst(self.rate)
        self._credit = whole if self._filled is None else min(self._credit + now - self._filled, whole + CATCH_UP)
        self._filled = now
        return self._credit * self.rate / 8 if self._credit >= 0.7 * whole else 0.0

    def spend(self, size: int) -> None:
        self._credit -= 8 * size / self.rate

    def ready_at(self) -> float:
        return (self._filled or 0.0) + max(0.0, burst(self.rate) - self._credit)
