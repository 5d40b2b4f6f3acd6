"""The outbox's queue: what has settled is sent, oldest first, one entry at a time."""

import asyncio
import contextlib
import os
import time
from collections.abc import Awaitable, Callable

from msgspec import Struct

from pncd.errors import PncdError, printable
from pncd.protocol.events import Ended
from pncd.service.log import log
from pncd.service.outbox.entry import Entry, delete, examine, is_candidate, is_open_for_writing, read_content
from pncd.service.outbox.ledger import Ledger
from pncd.service.outbox.watch import Watch
from pncd.service.settings import Settings
from pncd.service.snapshot import OutboxStatus
from pncd.service.tasks import first_of
from pncd.service.units import format_duration

# A look at everything, for what inotify cannot see, such as another host's writes to a network file system.
SWEEP_INTERVAL = 15.0
SWEEP_SHARE = 0.001  # of a core, at most: a large outbox is swept less often
PAUSE = 0.1  # between looks, so that a busy writer's events are taken many at a time
COARSE_STEP = 2.1  # seconds; more than a step of FAT's clock, so that the next write shows in the file's time


class _Queued(Struct):
    fingerprint: str
    changed: int
    due: float  # on the monotonic clock
    familiar: bool  # it looks as it did when it was sent, so reading it will probably show that it is the same
    failed: bool = False


class Outbox:
    """`settings` is asked afresh for each entry, so that a reload applies from the next one."""

    def __init__(
        self, directory: str, send: Callable[[str], Awaitable[Ended]], settings: Callable[[], Settings]
    ) -> None:
        self._directory = os.path.abspath(directory)
        self._send = send
        self._settings = settings
        self._queue: dict[str, _Queued] = {}
        self._stale: set[str] = set()  # names to look at again
        self._next_sweep = 0.0
        self._stirred = asyncio.Event()  # something is stale
        self._requeued = asyncio.Event()
        self._sent = 0
        self._closed = False

    async def start(self) -> None:
        self._ledger = Ledger(self._directory)
        self._watch = Watch(self._directory, self._on_change)
        self.task = asyncio.create_task(first_of(self._keep_looking(), self._keep_sending()))

    async def close(self) -> None:
        self._closed = True
        self.task.cancel()
        await asyncio.wait([self.task])
        self._watch.close()
        self._ledger.close()

    def status(self) -> OutboxStatus:
        failed = sum(queued.failed for queued in self._queue.values())
        return OutboxStatus(
            directory=printable(self._directory), queued=len(self._queue), failed=failed, sent=self._sent
        )

    def _on_change(self, name: str | None) -> None:
        if name is None:
            self._next_sweep = 0.0
        elif is_candidate(name):
            self._stale.add(name)
        self._stirred.set()

    async def _keep_looking(self) -> None:
        while True:
            self._stirred.clear()
            began, cpu = time.monotonic(), time.process_time()
            sweeping = began >= self._next_sweep
            if sweeping:
                self._next_sweep = began + SWEEP_INTERVAL
                self._stale.update(await self._list(), self._queue, self._ledger.sent)
            names, self._stale = self._stale, set()
            for name, entry in (await asyncio.to_thread(self._examine, names)).items():
                self._note(name, entry)
            if sweeping and self._next_sweep and not self._queue:  # so the CPU time is the sweep's own
                self._next_sweep = began + max(SWEEP_INTERVAL, (time.process_time() - cpu) / SWEEP_SHARE)
            await asyncio.sleep(PAUSE)
            await _wait(self._stirred, until=self._next_sweep)

    async def _list(self) -> list[str]:
        try:
            names = await asyncio.to_thread(os.listdir, self._directory)
            if not self._ledger.is_in_place():
                old, self._ledger = self._ledger, Ledger(self._directory)
                self._ledger.sent |= old.sent
                self._ledger.contents |= old.contents
                old.close()
        except (OSError, PncdError) as error:
            cause = (
                f"cannot read the outbox {self._directory}: {error.strerror}" if isinstance(error, OSError) else error
            )
            log.write("error", "outbox unreadable", str(cause))
            return []
        self._watch.add(self._directory)
        return [name for name in names if is_candidate(name)]

    def _examine(self, names: set[str]) -> dict[str, Entry | None]:
        return {name: examine(os.path.join(self._directory, name), self._watch.add) for name in names}

    def _note(self, name: str, entry: Entry | None) -> None:
        """Brings the queue up to date with what is on disk. Any change starts the wait afresh."""
        queued = self._queue.get(name)
        if entry is None or self._is_sent(name, entry):
            self._queue.pop(name, None)
        elif queued is None or queued.fingerprint != entry.fingerprint:
            due = time.monotonic() + max(self._settings().outbox_settle, COARSE_STEP * entry.coarse)
            familiar = self._ledger.contents.get(name, "").startswith(entry.outline)
            self._queue[name] = _Queued(entry.fingerprint, entry.changed, due, familiar)
            self._requeued.set()
        if entry is None and os.path.isdir(self._directory):
            self._ledger.forget(name)

    def _is_sent(self, name: str, entry: Entry) -> bool:
        left_over = entry.hollow and self._settings().after_send == "delete"
        return name in self._ledger.sent and (left_over or self._ledger.sent[name] == entry.fingerprint)

    async def _keep_sending(self) -> None:
        while True:
            self._requeued.clear()
            now = time.monotonic()
            # An entry that keeps failing goes behind the others, or it could starve them. So do the familiar ones,
            # which after a restart on FAT are all that was ever sent.
            ready = [
                (q.failed, q.familiar, q.due if q.failed else q.changed, name)
                for name, q in self._queue.items()
                if q.due <= now
            ]
            if ready:
                await self._try(min(ready)[-1])
            else:
                await _wait(self._requeued, until=min((queued.due for queued in self._queue.values()), default=None))

    async def _try(self, name: str) -> None:
        queued, settings = self._queue[name], self._settings()
        entry = await asyncio.to_thread(examine, os.path.join(self._directory, name))
        if entry is None or entry.fingerprint != queued.fingerprint:
            self._note(name, entry)
            return
        if await asyncio.to_thread(self._is_being_written, entry):
            queued.due = time.monotonic() + max(settings.outbox_settle, PAUSE)
            return
        try:
            content = await asyncio.to_thread(read_content, entry, lambda: self._closed)
            if self._ledger.contents.get(name) == content:
                self._ledger.sent[name] = entry.fingerprint
                self._dequeue(name)
                return
            transfer = (await self._send(entry.path)).report.transfer
        except PncdError as error:
            log.write("error", "outbox entry", f"could not send {name}: {error}")
            transfer = None
        if transfer is None or transfer.state != "done":
            queued.due, queued.failed = time.monotonic() + settings.outbox_retry, True
            log.write(
                "info",
                "outbox retry",
                f"{name} stays in the outbox; next try in {format_duration(settings.outbox_retry)}",
            )
            return
        try:
            await asyncio.to_thread(self._ledger.record, name, entry.fingerprint, content, transfer)
            if settings.after_send == "delete" and any(receiver.skipped for receiver in transfer.receivers):
                log.write("warning", "outbox kept", f"{name} is not deleted, because a sink skipped some of it")
            elif settings.after_send == "delete":
                await asyncio.to_thread(self._delete_if_unchanged, entry, content)
        except OSError as error:
            log.write(
                "error",
                "outbox update",
                f"sent {name}, but cannot update {error.filename or self._ledger.path}: {error.strerror}",
            )
        self._sent += 1
        self._dequeue(name)

    def _dequeue(self, name: str) -> None:
        """A fresh look puts it back if it has changed meanwhile."""
        self._queue.pop(name, None)
        self._on_change(name)

    def _is_being_written(self, entry: Entry) -> bool:
        for path in entry.files:
            known = is_open_for_writing(path)
            if self._watch.saw_writer(path) if known is None else known:
                return True
        return False

    def _delete_if_unchanged(self, entry: Entry, content: str) -> None:
        now = examine(entry.path)
        if now is None or now.outline != entry.outline:
            return
        with contextlib.suppress(PncdError):  # what cannot be read is not known to be unchanged
            sure = now.fingerprint == entry.fingerprint and not now.coarse
            if (sure or read_content(now, lambda: self._closed) == content) and not self._is_being_written(now):
                delete(now)


async def _wait(event: asyncio.Event, until: float | None) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(None if until is None else max(until - time.monotonic(), 0.001)):
            await event.wait()
