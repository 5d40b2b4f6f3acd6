"""What a node does with a process of its own: it takes the signals, sets up the log, and reports to systemd."""

import asyncio
import signal
import time
from collections.abc import Callable

from pncd.protocol.status import NodeStatus
from pncd.service.log import WINDOW, log
from pncd.service.narration import configure_log, describe, log_stopping, log_unhandled
from pncd.service.notify import Notifier
from pncd.service.runner import Service
from pncd.service.settings import Settings
from pncd.service.tasks import first_of

STATUS_INTERVAL = 5.0  # seconds between updates of the line in `systemctl status`


class Process:
    """`reread` gives fresh settings on SIGHUP; without it that signal stops the node."""

    def __init__(self, settings: Settings, reread: Callable[[], Settings] | None = None) -> None:
        configure_log(settings)
        self.service = Service(settings, discoverable=True)
        self.stopped_by: int | None = None  # a signal
        self.last_status: NodeStatus | None = None  # as that signal found it
        self._reread = None if settings.one_shot else reread
        self._notifier = Notifier()
        self._reload_wanted = asyncio.Event()
        self._stop_wanted = asyncio.Event()

    async def run(self) -> None:
        """Returns after a one-shot node's transfer or on a signal. Raises PncdError if the node cannot run."""
        asyncio.get_running_loop().set_exception_handler(log_unhandled)
        self._catch_signals()
        await first_of(self.service.run(self._keep_house, self._serve_reloads), self._stop_wanted.wait())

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
            self.last_status = self.service.status() if self.service.started.is_set() else None
            log_stopping(self.service.settings, signal.Signals(number).name, self.last_status)
            self._stop_wanted.set()

    async def _keep_house(self) -> None:
        notifier = self._notifier
        interval = min(STATUS_INTERVAL, notifier.watchdog / 3 or STATUS_INTERVAL)
        notifier.send(READY=1, STATUS=self._status_line())
        try:
            while True:
                await asyncio.sleep(interval)
                log.flush(older_than=WINDOW)
                notifier.send(STATUS=self._status_line(), **({"WATCHDOG": 1} if notifier.watchdog else {}))
        finally:
            notifier.send(STOPPING=1)

    async def _serve_reloads(self) -> None:
        while await self._reload_wanted.wait():
            assert self._reread is not None
            self._reload_wanted.clear()
            self._notifier.send(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            await self.service.reload(self._reread)
            if not self.service.reload_error:
                configure_log(self.service.settings)
                log.write("info", "reloaded", f"reloaded: {describe(self.service.settings)}")
            self._notifier.send(READY=1, STATUS=self._status_line())

    def _status_line(self) -> str:
        if not self._notifier.listening:
            return ""
        node, error = self.service.status(), self.service.reload_error
        running = sum(transfer.state in ("waiting", "active") for transfer in node.transfers)
        line = f"{running} open, {node.totals.get('done', 0)} done, {node.totals.get('failed', 0)} failed"
        return f"{line}; reload failed: {error}" if error else line
