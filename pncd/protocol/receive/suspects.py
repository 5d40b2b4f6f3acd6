"""Finds the sharer that sends wrong symbols.

A generation that fails its hash counts against every sharer that had a part in it. From then on we are wary: we take
packets from one sharer at a time, the least suspected first, and ask it only for what it can answer for. One that
fails alone is dropped.
"""

from collections import Counter
from collections.abc import Collection

PROOF = 2  # generations that it spoils alone; the first may have been under way before it knew that we are wary


class Suspects:
    """Sharers go by their sessions."""

    def __init__(self) -> None:
        self.strikes: Counter[bytes] = Counter()
        self.dropped: set[bytes] = set()
        self._alone: Counter[bytes] = Counter()

    @property
    def wary(self) -> bool:
        return bool(self.strikes)

    def blame(self, sharers: Collection[bytes]) -> bytes | None:
        """These had a part in a generation that failed. Returns the one that this convicts."""
        proves = self.wary and len(sharers) == 1
        self.strikes.update(sharers)
        for session in sharers if proves else ():
            self._alone[session] += 1
            if self._alone[session] == PROOF:
                self.dropped.add(session)
                return session
        return None
