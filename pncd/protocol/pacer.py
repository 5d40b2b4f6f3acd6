"""A token bucket."""

# Timers come in steps of 1 ms and each wake costs every receiver some 100 us, so packets go in small bursts.
BURST = 0.0025  # seconds of sending
DEPTH = 0.012  # seconds that a late wake may make up for


class Pacer:
    def __init__(self, rate: float) -> None:
        self.rate = rate  # bits a second
        self._tokens = 0.0  # bytes; negative after a packet larger than what was left
        self._filled: float | None = None

    def allowance(self, now: float) -> float:
        """Bytes that may go now; 0 until a burst's worth has gathered."""
        if self._filled is None:
            self._tokens = self.rate / 8 * BURST
        else:
            self._tokens = min(self._tokens + (now - self._filled) * self.rate / 8, self.rate / 8 * DEPTH)
        self._filled = now
        return self._tokens if self._tokens >= self.rate / 8 * BURST / 2 else 0.0

    def spend(self, size: int) -> None:
        self._tokens -= size

    def ready_at(self) -> float:
        return (self._filled or 0.0) + max(0.0, BURST - self._tokens * 8 / self.rate)
