"""A node's life: start, the parts around the daemon, reloads, signals and the stop."""

import asyncio
import os
import signal
import time
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

from pncd.errors import PncdError, printable
from pncd.net.daemon import Daemon
from pncd.protocol.status import Ended, Event, NodeStatus, Notice
from pncd.service import summary
from pncd.service.keys import load_key
from pncd.service.log import WINDOW, log
from pncd.service.notify import Notifier
from pncd.service.settings import STANDARD_STREAM, Settings
from pncd.service.tasks import first_of

if TYPE_CHECKING:  # a plain `pncd send` needs none of these, and must not wait for them to load
    from pncd.service.hook import Hook
    from pncd.service.outbox.sender import Outbox
    from pncd.service.snapshot import Snapshot

STATUS_INTERVAL = 5.0  # seconds between updates of the line in `systemctl status`
STOP_TIMEOUT = 1.5  # a stop is promised within two seconds, whatever the disk does


class _Part(Protocol):
    async def start(self) -> None: ...
    async def close(self) -> None: ...


class Service:
    """Runs one role. `reread` gives fresh settings on SIGHUP; without it that signal stops the node."""

    def __init__(self, settings: Settings, reread: Callable[[], Settings] | None = None) -> None:
        self.settings = settings
        self.result: Ended | None = None  # of a one-shot node's transfer
        self.stopped_by: int | None = None  # a signal
        self.last_status: NodeStatus | None = None  # as that signal found it
        self.started = asyncio.Event()
        self._reread = None if settings.one_shot else reread
        self._key = _key_of(settings)
        self._parts: dict[str, tuple[object, _Part]] = {}  # each with the arguments that it was made from
        self._outbox: Outbox | None = None
        self._hook: Hook | None = None
        self._report: tuple[str, Callable[[Ended], None]] | None = None
        self._notifier = Notifier()
        self._began = time.monotonic()
        self._reloads = 0
        self._reload_error = ""
        self._reload_wanted = asyncio.Event()
        self._stop_wanted = asyncio.Event()
        self._ended = asyncio.Event()
        self._crash: asyncio.Future[None] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        """Returns after a one-shot node's transfer or on a signal. Raises PncdError if the node cannot run."""
        self._catch_signals()
        try:
            await first_of(self._live(), self._stop_wanted.wait(), self._crash)
        finally:
            self._notifier.send(STOPPING=1)
            closing = asyncio.create_task(self._close())
            if not (await asyncio.wait([closing], timeout=STOP_TIMEOUT))[0]:
                log.write("warning", "slow stop", "stopping without waiting any longer for the disk")
            log.flush()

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
            keyed=self._key is not None,
            hearing=hearing(node),
            reloads=self._reloads,
            reload_error=self._reload_error,
            outbox=self._outbox.status() if self._outbox and settings.outbox else None,
            node=node,
        )

    async def _live(self) -> None:
        _configure_log(self.settings)
        await self._apply(self.settings, self._key)
        log.write("info", "started", _describe(self.settings), role=self.settings.role)
        self._notifier.send(READY=1, STATUS=self._status_line())
        self.started.set()
        await first_of(self._work(), self._keep_house())

    async def _work(self) -> None:
        if self.settings.paths:
            self.result = await self._daemon.send(self.settings.paths, self.settings.send_options())
        elif self.settings.once:
            await self._ended.wait()
            await self._daemon.settle()
            if self._hook:
                await self._hook.drain()
        else:
            while await self._reload_wanted.wait():
                self._reload_wanted.clear()
                await self._reload()

    async def _keep_house(self) -> None:
        interval = min(STATUS_INTERVAL, self._notifier.watchdog / 3 or STATUS_INTERVAL)
        while True:
            await asyncio.sleep(interval)
            log.flush(older_than=WINDOW)
            if self._notifier.listening:
                self._notifier.send(STATUS=self._status_line(), **({"WATCHDOG": 1} if self._notifier.watchdog else {}))

    def _catch_signals(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
            if number == signal.SIGHUP and self._reread:
                loop.add_signal_handler(number, self._reload_wanted.set)
            elif number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
                loop.add_signal_handler(number, self._stop, number)

    def _stop(self, number: int) -> None:
        if self.stopped_by is None:
            self.stopped_by = number
            self.last_status = self.status() if self.started.is_set() else None
            log.write("info", "stopping", f"stopping on {signal.Signals(number).name}")
            self._stop_wanted.set()

    async def _reload(self) -> None:
        assert self._reread is not None
        self._notifier.send(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
        old = self.settings, self._key
        try:
            settings = self._reread()
            if settings.one_shot:
                raise PncdError("the new settings are for a single transfer; restart to use them")
            await self._apply(settings, _key_of(settings))
        except PncdError as error:
            self._reload_error = printable(str(error))
            log.write("error", "reload failed", f"reload failed, and the old settings stay: {error}")
            await self._apply(*old)
        else:
            self._reloads += 1
            self._reload_error = ""
            _configure_log(settings)
            log.write("info", "reloaded", f"reloaded: {_describe(settings)}")
        self._notifier.send(READY=1, STATUS=self._status_line())

    async def _apply(self, settings: Settings, key: bytes | None) -> None:
        """Makes the parts match `settings`, leaving alone those that already do. So it also undoes a failed try."""
        if settings.on_complete and not (self.started.is_set() and settings is self.settings):
            from pncd.service.hook import Hook, check_program

            check_program(settings.on_complete)
            self._hook = self._hook or Hook()
        self._open_report(settings.report)

        options = settings.node_options(key)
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
        await self._retire("outbox", unless=outbox)  # before the daemon that it sends through
        if await self._retire("daemon", unless=arguments):
            daemon = Daemon(
                options,
                self._on_event,
                listen=settings.listen,
                to=settings.to,
                interface=settings.interface,
                ttl=settings.ttl,
                out=settings.out,
                existing=settings.existing,
            )
            await self._start("daemon", arguments, daemon)
            self._daemon = daemon
        if await self._retire("metrics", unless=settings.metrics) and settings.metrics:
            from pncd.service.metrics import MetricsServer

            await self._start("metrics", settings.metrics, MetricsServer(settings.metrics, self.snapshot))
        await self._open_control(settings)
        if settings.outbox and "outbox" not in self._parts:
            from pncd.service.outbox.sender import Outbox

            self._outbox = Outbox(settings.outbox, self._send_entry, lambda: self.settings)
            await self._start("outbox", outbox, self._outbox)
            self._outbox.task.add_done_callback(self._on_task_end)
        self.settings, self._key = settings, key

    async def _retire(self, name: str, unless: object = None) -> bool:
        """Closes a part unless it was made from these arguments. True if its place is now empty."""
        if name in self._parts and self._parts[name][0] != unless:
            await self._parts[name][1].close()
            del self._parts[name]
        return name not in self._parts

    async def _start(self, name: str, arguments: object, part: _Part) -> None:
        await part.start()
        self._parts[name] = arguments, part

    async def _open_control(self, settings: Settings) -> None:
        arguments = (settings.control,)
        if not await self._retire("control", unless=arguments) or (settings.paths and not settings.control):
            return
        from pncd.service.control import ControlServer, default_path

        try:
            path = settings.control or default_path(settings.role)
            await self._start("control", arguments, ControlServer(path, self.snapshot))
        except PncdError as error:
            if settings.control:
                raise
            log.write("warning", "no control socket", f"{error}; pncd status will not find this daemon")

    def _open_report(self, path: str | None) -> None:
        pass

    async def _close(self) -> None:
        async def close_parts() -> None:
            for name in ("outbox", "daemon", "metrics", "control"):
                await self._retire(name)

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
        if settings.once and self.result is None and self.stopped_by is None:
            self.result = event
            self._ended.set()
        if not (settings.one_shot and settings.log_format == "text"):  # which ends with a summary instead
            _log_ended(event)
        if self._report and settings.report:
            try:
                self._report[1](event)
            except PncdError as error:
                log.write("error", "report", str(error))
        if self._hook and settings.on_complete and settings.out and transfer.state == "done" and event.paths:
            self._hook.submit(settings.on_complete, settings.hook_timeout, settings.out, event)

    def _status_line(self) -> str:
        if not self._notifier.listening:
            return ""
        node = self.status()
        running = sum(transfer.state in ("waiting", "active") for transfer in node.transfers)
        line = f"{running} open, {node.totals.get('done', 0)} done, {node.totals.get('failed', 0)} failed"
        return f"{line}; reload failed: {self._reload_error}" if self._reload_error else line


def _key_of(settings: Settings) -> bytes | None:
    return load_key(settings.key_file) if settings.key_file else None


def _configure_log(settings: Settings) -> None:
    quiet = settings.log_format == "text" and (settings.paths or settings.out == STANDARD_STREAM)
    level = settings.log_level if settings.log_level != "auto" else "warning" if quiet else "info"
    log.configure(level, settings.log_format)
    if not settings.paths:
        log.load()


def _describe(settings: Settings) -> str:
    doings = [
        f"listening on {settings.listen}" if settings.listen else "",
        f"watching {settings.outbox}" if settings.outbox else "",
        f"sending to {', '.join(map(str, settings.to))}" if settings.to else "",
        f"storing in {settings.out}" if settings.out not in (None, STANDARD_STREAM) else "",
        "" if settings.key_file else "without a key",
    ]
    return f"{settings.role} {', '.join(filter(None, doings))}"


def _log_ended(ended: Ended) -> None:
    transfer, links = ended.report.transfer, ended.report.links
    fields: dict[str, object] = {"transfer": transfer.id, "label": transfer.label, "bytes": transfer.size}
    if transfer.state != "done":
        log.write("error", "transfer failed", summary.headline(transfer), **fields)
        return
    found = summary.figures(transfer, links)
    fields |= {"seconds": transfer.seconds, "goodput": found.goodput, "loss": found.loss, "overhead": found.overhead}
    if transfer.role == "source":
        fields["confirmed_by"] = [sink.name for sink in summary.confirmed(transfer)]
    log.write("info", "transfer done", f"{summary.headline(transfer)}; {summary.measures(transfer, links)}", **fields)
