"""A node's life: its start, the parts around the daemon, a change of settings, and the stop.

The commands and the asyncio API both run a Service. It touches nothing that belongs to the whole process: signals,
systemd and the log's set-up are in `process`, which only the commands use.
"""

import asyncio
import os
import time
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING

from pncd.errors import PncdError, printable
from pncd.net.daemon import Daemon
from pncd.protocol.crypto import aead
from pncd.protocol.events import Ended, Event, Notice
from pncd.protocol.options import NodeOptions
from pncd.protocol.ports import Reader
from pncd.protocol.status import NodeStatus
from pncd.service.log import log
from pncd.service.narration import describe, log_ended
from pncd.service.parts import Parts
from pncd.service.settings import Settings
from pncd.service.tasks import first_of

if TYPE_CHECKING:  # a plain `pncd send` needs none of these, and must not wait for them to load
    from pncd.service.hook import Hook
    from pncd.service.outbox.sender import Outbox
    from pncd.service.recorder import Recorder
    from pncd.service.snapshot import Snapshot

STOP_TIMEOUT = 1.5  # a stop is promised within two seconds, whatever the disk does


class Service:
    """Runs one role.

    `stream` is sent in place of standard input. `on_ended` hears of each transfer that is over. A node that is
    `discoverable` opens a control socket where `pncd status` looks, even if its settings name none.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        stream: Reader | None = None,
        on_ended: Callable[[Ended], None] | None = None,
        discoverable: bool = False,
    ) -> None:
        self.settings = settings
        self.result: Ended | None = None  # of a one-shot node's transfer
        self.reload_error = ""  # why the last reload was refused
        self.started = asyncio.Event()
        self._stream, self._on_ended, self._discoverable = stream, on_ended, discoverable
        self._options = settings.load_node_options()
        self._parts = Parts()
        self._outbox: Outbox | None = None
        self._hook: Hook | None = None
        self._recorder: Recorder | None = None
        self._began = time.monotonic()
        self._reloads = 0
        self._stopping = False
        self._ended = asyncio.Event()

    async def run(self, *tasks: Callable[[], Awaitable[object]]) -> None:
        """Runs the node until its one transfer is over, or until it is cancelled. Raises PncdError if it cannot run.

        Each of the `tasks` is begun once the node is up, and stops the node by ending.
        """
        self._crash: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        try:
            await self._apply(self.settings, self._options)
            log.write("info", "started", describe(self.settings), role=self.settings.role)
            if aead.LIBCRYPTO_MISSING:
                log.write("warning", "slow cipher", "encrypting in Python, which is slow; install OpenSSL's libcrypto")
            self.started.set()
            await first_of(*(task() for task in tasks), self._work(), self._crash)
        finally:
            self._stopping = True
            closing = asyncio.create_task(self._close())
            if not (await asyncio.wait([closing], timeout=STOP_TIMEOUT))[0]:
                log.write("warning", "slow stop", "stopping without waiting any longer for the disk")
            log.flush()

    async def finish(self) -> None:
        """Waits for what a stop would cut short: receipts that upstream has not seen, the hook and the report."""
        if self.settings.listen:
            await self._daemon.settle()
        if self._hook:
            await self._hook.drain()
        if self._recorder:
            await self._recorder.drain()

    def status(self) -> NodeStatus:
        return self._daemon.status()

    def snapshot(self) -> "Snapshot":
        from pncd.service.snapshot import Snapshot, hearing

        settings, node = self.settings, self.status()
        return Snapshot(
            role=settings.role,
            pid=os.getpid(),
            uptime=time.monotonic() - self._began,
            listen=None if settings.listen is None else str(settings.listen),
            to=[str(address) for address in settings.to],
            out=settings.out and printable(settings.out),
            keyed=self._options.key is not None,
            trusts=None if self._options.trust is None else [publisher.name for publisher in self._options.trust],
            cipher=aead.cipher_path(),
            hearing=hearing(node),
            reloads=self._reloads,
            reload_error=self.reload_error,
            outbox=self._outbox.status() if self._outbox and settings.outbox else None,
            node=node,
        )

    async def _work(self) -> None:
        if self.settings.paths:
            self.result = await self._daemon.send(self.settings.paths, self.settings.send_options(), self._stream)
        else:
            await self._ended.wait()  # which, without `once`, is for ever
        await self.finish()

    async def reload(self, reread: Callable[[], Settings]) -> None:
        """Changes to the settings that `reread` gives. If they are refused, the old ones stay."""
        old = self.settings, self._options
        try:
            settings = reread()
            if settings.one_shot:
                raise PncdError("the new settings are for a single transfer; restart to use them")
            await self._apply(settings, settings.load_node_options(reloading=True))
        except PncdError as error:
            self.reload_error = printable(str(error))
            log.write("error", "reload failed", f"reload failed, and the old settings stay: {error}")
            await self._apply(*old)
        else:
            self._reloads += 1
            self.reload_error = ""

    async def _apply(self, settings: Settings, options: NodeOptions) -> None:
        """Makes the parts match `settings`, leaving alone those that already do. So it also undoes a failed try."""
        undoing = self.started.is_set() and settings is self.settings
        if settings.on_complete and not undoing:
            from pncd.service.hook import Hook, check_program

            check_program(settings.on_complete)
            self._hook = self._hook or Hook()
        if await self._parts.retire("report", unless=settings.report) and settings.report:
            from pncd.service.recorder import Recorder

            self._recorder = Recorder(settings.report)
            await self._parts.start("report", settings.report, self._recorder)

        arguments = (
            options,
            settings.listen,
            settings.to,
            settings.interface,
            settings.ttl,
            settings.out,
            settings.existing,
        )
        outbox = settings.outbox and (settings.outbox, arguments)
        await self._parts.retire("outbox", unless=outbox)  # before the daemon that it sends through
        if await self._parts.retire("daemon", unless=arguments):
            daemon = Daemon(
                options,
                self._on_event,
                listen=settings.listen,
                to=settings.to,
                interface=settings.interface,
                ttl=settings.ttl,
                out=settings.out,
                existing=settings.existing,
                patient=not settings.paths,
            )
            await self._parts.start("daemon", arguments, daemon)
            self._daemon = daemon
        if self._daemon and (settings.report or settings.allow_fieldtest):
            await self._daemon.record_radio()
        if await self._parts.retire("metrics", unless=settings.metrics) and settings.metrics:
            from pncd.service.metrics import MetricsServer

            await self._parts.start("metrics", settings.metrics, MetricsServer(settings.metrics, self.snapshot))
        await self._open_control(settings)
        if settings.outbox and "outbox" not in self._parts:
            from pncd.service.outbox.sender import Outbox

            self._outbox = Outbox(settings.outbox, self._send_entry, lambda: self.settings)
            await self._parts.start("outbox", outbox, self._outbox)
            self._outbox.task.add_done_callback(self._on_task_end)
        self.settings, self._options = settings, options

    async def _open_control(self, settings: Settings) -> None:
        arguments = (settings.control,)
        wanted = settings.control or (self._discoverable and not settings.paths)
        if not (await self._parts.retire("control", unless=arguments) and wanted):
            return
        from pncd.service.control import ControlServer, default_path

        try:
            path = settings.control or default_path(settings.role)
            await self._parts.start("control", arguments, ControlServer(path, self.snapshot))
        except PncdError as error:
            if settings.control:
                raise
            log.write("warning", "no control socket", f"{error}; pncd status will not find this daemon")

    async def _close(self) -> None:
        async def close_parts() -> None:
            for name in ("outbox", "daemon", "metrics", "control", "report"):
                await self._parts.retire(name)

        await asyncio.gather(close_parts(), *([self._hook.close()] if self._hook else []))

    async def _send_entry(self, path: str) -> Ended:
        return await self._daemon.send([path], self.settings.send_options())

    def _on_task_end(self, task: "asyncio.Task[None]") -> None:
        """A part that dies takes the service with it, so that systemd restarts it and nothing stalls unseen."""
        if not task.cancelled() and (error := task.exception()) and not self._crash.done():
            self._crash.set_exception(error)

    def _on_event(self, event: Event) -> None:
        if isinstance(event, Notice):
            log.write(event.level, event.topic, event.text)
            return
        settings, transfer = self.settings, event.report.transfer
        if settings.once and self.result is None and not self._stopping and self._is_the_one(event):
            self.result = event
            self._ended.set()
        if settings.keep_open and transfer.state == "done":  # Being stopped is how such a source ends.
            self.result = event
        if not (settings.one_shot and settings.log_format == "text"):  # which ends with a summary instead
            log_ended(event)
        if self._recorder and "report" in self._parts:
            self._recorder.add(event)
        if self._hook and settings.on_complete and settings.out and transfer.state == "done" and event.paths:
            self._hook.submit(settings.on_complete, settings.hook_timeout, settings.out, event)
        if self._on_ended:
            self._on_ended(event)

    def _is_the_one(self, ended: Ended) -> bool:
        """For --once. Somebody else's failure must not cut short a transfer that is under way."""
        under_way = any(transfer.state == "active" for transfer in self.status().transfers)
        return not ended.test and (ended.report.transfer.state == "done" or not under_way)
