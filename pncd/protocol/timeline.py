"""A link's counts in equal steps of time, in bounded memory: when the steps run out, they double in length."""

from itertools import pairwise

from pncd.protocol.status import Timeline

FIRST_STEP = 0.02  # seconds
MOST_STEPS = 128

Counts = tuple[int, int, int]  # so far: arrived, lost and innovative


class TimelineRecorder:
    """Its owner keeps the running counts, and calls `mark` only for a packet that comes at or after `due`."""

    def __init__(self, now: float, origin: float) -> None:
        """The timeline starts `now`, and tells its start in seconds after `origin`."""
        self._began, self._origin = now, origin
        self._step = FIRST_STEP
        self._marks: list[Counts] = [(0, 0, 0)]  # at the start of each step
        self.due = now + self._step

    def mark(self, now: float, heard: float, counts: Counts, missed: int) -> None:
        """`counts` are as of `heard`, and `missed` were lost since.

        A loss shows only when the next packet arrives. It is spread over the silence, so a blackout keeps its place.
        """
        arrived, lost, innovative = counts
        while now >= self.due:
            share = (self.due - heard) / (now - heard) if self.due > heard else 0.0
            self._marks.append((arrived, lost + round(missed * share), innovative))
            if len(self._marks) > MOST_STEPS:
                self._marks, self._step = self._marks[::2], 2 * self._step
            self.due = self._began + len(self._marks) * self._step

    def status(self, counts: Counts) -> Timeline:
        # A packet that comes out of order takes back a loss, which may have been counted in an earlier step.
        steps = [[max(new - old, 0) for old, new in pairwise(each)] for each in zip(*self._marks, counts, strict=True)]
        return Timeline(self._began - self._origin, self._step, *steps)
