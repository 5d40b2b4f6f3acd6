"""`pncd.Receiver` and `pncd.Relay`."""

import asyncio
from collections import deque
from collections.abc import Mapping
from typing import Self, Unpack

from pncd.api.keywords import parse_keywords
from pncd.api.progress import OnProgress
from pncd.api.results import Received, as_received
from pncd.api.session import Session
from pncd.api.signatures import RelayKeywords, SinkKeywords
from pncd.protocol.events import Ended
from pncd.protocol.status import Role
from pncd.service.tasks import first_of

MOST_UNREAD = 1000  # transfers; bounds memory in a program that never iterates


class _Listener:
    """A node that runs for the length of an `async with` block, and yields the transfers that have succeeded."""

    def __init__(self, role: Role, on_progress: OnProgress | None, keywords: Mapping[str, object]) -> None:
        self._role, self._on_progress = role, on_progress
        self._values = parse_keywords(role, keywords)
        self._unread: deque[Received] = deque(maxlen=MOST_UNREAD)
        self._task: asyncio.Task[None] | None = None
        self._failure: Exception | None = None  # that ended the node, until the program has been told

    async def __aenter__(self) -> Self:
        """Returns once the node listens."""
        if self._task and not self._task.done():
            raise RuntimeError(f"this {type(self).__name__} is running already")
        self._news, self._leaving = asyncio.Event(), asyncio.Event()
        self._session = Session(self._on_progress, self._note)
        await self._session.prepare(self._role, self._values)
        self._task = asyncio.create_task(self._run())
        try:
            await first_of(self._session.service.started.wait(), asyncio.wait([self._task]))
        except BaseException:
            await self._stop()
            raise
        self._raise_failure()
        return self

    async def __aexit__(self, kind: type[BaseException] | None, *_details: object) -> None:
        """Without an exception, first waits for the senders to see the receipts of what has landed."""
        assert self._task is not None
        try:
            if kind is None:
                self._leaving.set()
                await asyncio.wait([self._task])
                self._raise_failure()
        finally:
            await self._stop()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Received:
        if self._task is None:
            raise RuntimeError(f"this {type(self).__name__} has not been started; use it in `async with`")
        while not self._unread:
            if self._task.done():
                self._raise_failure()
                raise StopAsyncIteration
            self._news.clear()
            await first_of(self._news.wait(), asyncio.wait([self._task]))
        return self._unread.popleft()

    async def serve_forever(self) -> None:
        """Waits until it is cancelled, or until the node ends."""
        async for _ in self:
            pass

    async def _run(self) -> None:
        try:
            await self._session.run(self._leave)
            if result := self._session.service.result:  # With `once`, a failed transfer is the node's failure.
                as_received(result)
        except Exception as error:
            self._failure = error

    async def _leave(self) -> None:
        await self._leaving.wait()
        await self._session.service.finish()

    async def _stop(self) -> None:
        assert self._task is not None
        self._task.cancel()
        await asyncio.wait([self._task])

    def _raise_failure(self) -> None:
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def _note(self, ended: Ended) -> None:
        if ended.report.transfer.state == "done" and not ended.test:
            self._unread.append(as_received(ended))
            self._news.set()


class Receiver(_Listener):
    """A sink. `async for` yields each transfer once it is verified and on disk."""

    def __init__(self, *, on_progress: OnProgress | None = None, **settings: Unpack[SinkKeywords]) -> None:
        super().__init__("sink", on_progress, settings)


class Relay(_Listener):
    """A relay. `async for` yields each transfer that has passed through it, with paths if it was given `out`."""

    def __init__(self, *, on_progress: OnProgress | None = None, **settings: Unpack[RelayKeywords]) -> None:
        super().__init__("relay", on_progress, settings)
