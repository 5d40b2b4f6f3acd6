"""Tells a program's callback how its transfers advance."""

import asyncio
import inspect
from collections import deque
from collections.abc import Callable

from pncd.api.results import Progress, progress_of
from pncd.protocol.events import Ended
from pncd.protocol.status import NodeStatus

OnProgress = Callable[[Progress], object]  # What it returns is awaited, if it can be.

INTERVAL = 0.2  # seconds; smooth enough for a bar, and too seldom to slow a transfer


class ProgressReporter:
    """Calls back for each open transfer that has changed, and once for each that has ended."""

    def __init__(self, callback: OnProgress | None, status: Callable[[], NodeStatus]) -> None:
        self._callback, self._status = callback, status
        self._told: dict[str, Progress] = {}  # of the open transfers, by id
        self._endings: deque[Progress] = deque()

    def note(self, ended: Ended) -> None:
        if self._callback:
            self._endings.append(progress_of(ended.report.transfer))

    async def run(self) -> None:
        """Ends only by the callback's exception."""
        if not self._callback:
            await asyncio.Event().wait()
        while True:
            await self.tell_endings()
            transfers = [each for each in self._status().transfers if each.state in ("waiting", "active")]
            before, self._told = self._told, {each.id: progress_of(each) for each in transfers}
            for progress in self._told.values():
                if progress != before.get(progress.id):
                    await self._tell(progress)
            await asyncio.sleep(INTERVAL)

    async def tell_endings(self) -> None:
        while self._endings:
            await self._tell(self._endings.popleft())

    async def _tell(self, progress: Progress) -> None:
        if self._callback and inspect.isawaitable(outcome := self._callback(progress)):
            await outcome
