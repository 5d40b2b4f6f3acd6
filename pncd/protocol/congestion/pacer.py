"""A token bucket."""

# Timers come in steps of 1 ms and each wake costs every receiver some 100 us, so packets go in bursts.
# At high rates the data also pushes the interpreter out of the caches, and a wake costs several times that.
SHORTEST_BURST, LONGEST_BURST = 0.0025, 0.006  # seconds of sending
LONGEST_FROM = 900e6  # bits a second
CATCH_UP = 0.010  # seconds that a late wake may make up for
# A fixed rate is not judged by the queue that it makes, so up to this size its bursts may be twice as long.
FIXED_BURST_BITS = 8 * 32_000
FIXED_CATCH_UP = 6  # such bursts
FIXED_SLACK = 5  # and so many may go as one, within that size


def burst(rate: float) -> float:
    return LONGEST_BURST * min(max(rate / LONGEST_FROM, SHORTEST_BURST / LONGEST_BURST), 1.0)


class Pacer:
    def __init__(self, rate: float, fixed: bool = True) -> None:
        self.rate = rate  # bits a second
        self._least = min(2 * SHORTEST_BURST, FIXED_BURST_BITS / rate) if fixed else 0.0
        self._credit = 0.0  # seconds of sending; negative after a packet larger than what was left
        self._filled: float | None = None

    def _burst(self) -> float:
        return max(burst(self.rate), self._least)

    @property
    def slack(self) -> float:
        """Seconds by which a node that saves wakes may miss `ready_at`. Its bursts are so much longer."""
        return max(0.0, min(FIXED_BURST_BITS / self.rate, FIXED_SLACK * self._least) - self._burst())

    def allowance(self, now: float) -> float:
        """Bytes that may go now; 0 until most of a burst has gathered."""
        whole = self._burst()
        most = whole + max(CATCH_UP, FIXED_CATCH_UP * self._least)
        self._credit = whole if self._filled is None else min(self._credit + now - self._filled, most)
        self._filled = now
        return self._credit * self.rate / 8 if self._credit >= 0.7 * whole else 0.0

    def spend(self, size: int) -> None:
        self._credit -= 8 * size / self.rate

    def rest(self) -> None:
        """There was nothing to send. Making up for that later would only leave a queue standing."""
        self._credit = min(self._credit, self._burst())

    def ready_at(self) -> float:
        return (self._filled or 0.0) + max(0.0, self._burst() - self._credit)
