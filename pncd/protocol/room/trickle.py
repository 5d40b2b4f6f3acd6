"""When to speak, by Trickle (RFC 6206): soon after a change, ever more seldom after that, and not if others have."""

from random import Random

from pncd.protocol.constants import NEVER

SHORTEST, LONGEST = 0.03, 4.0  # seconds in an interval
ENOUGH = 3  # others that said the same within it
LONGEST_SILENCE = 6.0  # seconds, and the rest of the interval; a newcomer may be in range of this node alone
REST = 0.5  # seconds between restarts that others ask for


class Trickle:
    def __init__(self, random: Random) -> None:
        self._random = random
        self._interval = LONGEST
        self._speak_at = self._end = NEVER
        self._restarted = self._spoke = -NEVER
        self._heard = 0

    @property
    def fresh(self) -> bool:
        """It was restarted within the last two seconds or so."""
        return self._interval < LONGEST / 4

    @property
    def deadline(self) -> float:
        return min(self._speak_at, self._end)

    def restart(self, now: float) -> None:
        self._restarted = now
        self._begin(now, SHORTEST)

    def ask(self, now: float) -> None:
        if now >= self._restarted + REST:
            self.restart(now)

    def stop(self) -> None:
        self._speak_at = self._end = NEVER

    def hear_same(self) -> None:
        self._heard += 1

    def poll(self, now: float) -> bool:
        """Whether to speak now."""
        speaks = now >= self._speak_at and (
            self._heard < ENOUGH or (not self.fresh and now > self._spoke + LONGEST_SILENCE)
        )
        if now >= self._speak_at:
            self._speak_at, self._spoke = NEVER, now if speaks else self._spoke
        if now >= self._end:
            self._begin(now, min(2 * self._interval, LONGEST))
        return speaks

    def _begin(self, now: float, interval: float) -> None:
        self._interval, self._heard = interval, 0
        self._speak_at, self._end = now + interval * self._random.uniform(0.5, 1), now + interval
