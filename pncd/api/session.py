"""One Service inside a program's event loop."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from pncd.api.progress import OnProgress, ProgressReporter
from pncd.protocol.events import Ended
from pncd.protocol.ports import Reader
from pncd.protocol.status import Role
from pncd.service.rules import build
from pncd.service.runner import Service


class Session:
    def __init__(self, on_progress: OnProgress | None, on_ended: Callable[[Ended], None] | None = None) -> None:
        self._reporter = ProgressReporter(on_progress, lambda: self.service.status())
        self._on_ended = on_ended

    async def prepare(self, role: Role, values: Mapping[str, Any], stream: Reader | None = None) -> None:
        """Checks the settings and loads the keys. Stretching a code takes too long for a loop that others share."""
        self.service = await asyncio.to_thread(
            lambda: Service(build(role, values, str), stream=stream, on_ended=self._note)
        )

    async def run(self, *tasks: Callable[[], Awaitable[object]]) -> None:
        await self.service.run(self._reporter.run, *tasks)
        await self._reporter.tell_endings()

    def _note(self, ended: Ended) -> None:
        self._reporter.note(ended)
        if self._on_ended:
            self._on_ended(ended)
