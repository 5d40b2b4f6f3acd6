"""Finishing from neighbours when nobody has full rank.

Each of a few neighbours is asked for an equal part of what we lack. Everybody asks the same few, so one packet serves
them all. A neighbour whose mixes have stopped being news is not asked again until its own rank has grown.
"""

from collections.abc import Sequence
from itertools import islice

from pncd.protocol.constants import NEVER
from pncd.protocol.receive.choice import Candidate
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.wire import bitmap

ASKED = 6  # neighbours. Each of n sends an nth of the most that anybody lacks, so more save little.
GATHER = 0.1  # seconds in which the others turn up; the first alone would send all of it, and then need as much itself
BARREN = 16  # dependent mixes in a row. While there is news, each is dependent by a chance of a half at most.
FRUITLESS = 1.5  # seconds without news from a neighbour, which may hold nothing of what we lack


class Effort:
    """What has come of asking one neighbour, since its rank last grew."""

    def __init__(self, progress: int, now: float) -> None:
        self.progress = progress
        self.exhausted = 0  # generations
        self.focus = 0  # those that it is asked for
        self.fruitful = now
        self.asked = False


class Huddle:
    def __init__(self, window: ReceiveWindow) -> None:
        self._window = window
        self._efforts: dict[bytes, Effort] = {}  # by session
        self._begins = NEVER

    def pick(self, pool: Sequence[Candidate], lacking: int, most: int, now: float) -> list[Candidate]:
        """The first of the pool that may have news, up to `most`."""
        picked: list[Candidate] = []
        for candidate in pool:
            session, progress = candidate.session.id, candidate.standing.progress
            effort = self._efforts.setdefault(session, Effort(progress, now))
            if not lacking & ~effort.exhausted and progress != effort.progress:
                effort = self._efforts[session] = Effort(progress, now)
            if effort.asked and now > effort.fruitful + FRUITLESS:
                effort.exhausted, effort.fruitful = effort.exhausted | effort.focus, now
            asked = bool(lacking & ~effort.exhausted) and len(picked) < min(most, ASKED)
            effort.fruitful, effort.asked = effort.fruitful if effort.asked else now, asked
            picked += [candidate] * asked
        self._efforts = {c.session.id: self._efforts[c.session.id] for c in pool}
        self._begins = min(self._begins, now + GATHER) if picked else self._begins
        return picked

    def note(self, session: bytes, index: int, gained: int, now: float) -> None:
        if not (effort := self._efforts.get(session)):
            return
        if gained:
            effort.fruitful = now
        elif (generation := self._window.get(index)) and generation.barren.get(session, 0) >= BARREN:
            effort.exhausted |= 1 << index
            generation.barren[session] = 0

    def focus(self, session: bytes, lacking: int, now: float) -> int:
        """The generations to ask that neighbour for. They leave room for those that others ask of us."""
        if now < self._begins or not (effort := self._efforts.get(session)):
            return 0
        first = list(islice(bitmap.members(lacking & ~effort.exhausted), max(self._window.slots // 2, 1)))
        effort.focus = sum(1 << index for index in first)
        return sum(1 << index for index in first if self._window.prepare(index))
