"""The least of the values that were measured lately."""

from pncd.protocol.constants import NEVER

MEMORY = 15.0  # seconds, at least: several pauses of the sender, and too few for two clocks to drift far apart


class Least:
    def __init__(self, memory: float = MEMORY) -> None:
        self._memory = memory
        self.value = NEVER
        self._of_period = NEVER
        self._period_end = -NEVER

    def add(self, value: float, now: float) -> float:
        if now >= self._period_end:
            self.value, self._of_period, self._period_end = self._of_period, NEVER, now + self._memory
        self._of_period = min(self._of_period, value)
        self.value = min(self.value, value)
        return self.value
