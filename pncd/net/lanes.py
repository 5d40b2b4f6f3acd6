"""Threads for disk work and for finishing generations, so that the loop only moves packets."""

import asyncio
import contextlib
import threading
import time
from collections.abc import Callable
from queue import SimpleQueue
from typing import Any, TypeVar

from pncd.errors import PncdError

T = TypeVar("T")
_Job = tuple[Callable[[], Any], Callable[[Any], None], Callable[[PncdError], None]]


def _as_error(error: Exception) -> PncdError:
    """Whatever goes wrong in one transfer's job ends that transfer, with a cause, and the daemon carries on."""
    if isinstance(error, PncdError):
        return error
    return PncdError("out of memory" if isinstance(error, MemoryError) else f"unexpected {error!r}")


class ThreadLane:
    """Its thread is a daemon, since it may be stuck on a pipe or a dead disk when the process must leave."""

    def __init__(self, lanes: "Lanes") -> None:
        self._lanes = lanes
        self._jobs: SimpleQueue[_Job | None] = SimpleQueue()
        self._thread: threading.Thread | None = None
        self._last: Callable[[], None] | None = None
        self._closed = False

    def submit(self, job: Callable[[], T], done: Callable[[T], None], failed: Callable[[PncdError], None]) -> None:
        if self._closed:
            return
        self._jobs.put((job, done, failed))
        if self._thread is None:
            self._thread = threading.Thread(target=self._run, name="pncd lane", daemon=True)
            self._lanes.threads.add(self._thread)
            self._thread.start()

    def close(self, last: Callable[[], None] | None = None) -> None:
        if not self._closed:
            self._last, self._closed = last, True
            self._jobs.put(None)

    def _run(self) -> None:
        while self._run_next():
            pass
        try:
            if self._last:
                self._last()
        finally:
            self._lanes.threads.discard(threading.current_thread())

    def _run_next(self) -> bool:
        entry = self._jobs.get()
        if entry and not self._closed:
            job, done, failed = entry
            report: tuple[Callable[[Any], None], Any]
            try:
                report = done, job()
            except Exception as error:
                report = failed, _as_error(error)
            with contextlib.suppress(RuntimeError):  # The loop has closed.
                self._lanes.loop.call_soon_threadsafe(self._report, *report)
        return entry is not None

    def _report(self, callback: Callable[[Any], None], outcome: object) -> None:
        if not self._closed:
            callback(outcome)
            self._lanes.wake()


class Lanes:
    def __init__(self, wake: Callable[[], None]) -> None:
        self.loop = asyncio.get_running_loop()
        self.wake = wake
        self.threads: set[threading.Thread] = set()

    def new(self) -> ThreadLane:
        return ThreadLane(self)

    async def run(self, job: Callable[[], T]) -> T:
        """One job on a lane of its own."""
        lane, result = self.new(), asyncio.Future[T]()

        def done(value: T) -> None:
            if not result.done():
                result.set_result(value)

        def failed(error: PncdError) -> None:
            if not result.done():
                result.set_exception(error)

        lane.submit(job, done, failed)
        try:
            return await result
        finally:
            lane.close()

    async def drain(self, seconds: float) -> None:
        """Gives closed lanes that long to finish."""
        end = time.monotonic() + seconds
        while self.threads and time.monotonic() < end:
            await asyncio.sleep(0.002)
