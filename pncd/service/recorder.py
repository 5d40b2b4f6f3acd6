"""`--report FILE`, written off the loop, since each transfer rewrites and syncs the file."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

from pncd.errors import PncdError
from pncd.protocol.events import Ended
from pncd.service.log import log
from pncd.service.results import ReportFile


class Recorder:
    def __init__(self, path: str) -> None:
        self._path = path
        self._thread = ThreadPoolExecutor(1)  # one, to keep the order
        self._writes: set[asyncio.Task[None]] = set()

    async def start(self) -> None:
        self._file = await asyncio.get_running_loop().run_in_executor(self._thread, ReportFile, self._path)

    def add(self, ended: Ended) -> None:
        write = asyncio.create_task(self._write(ended))
        self._writes.add(write)
        write.add_done_callback(self._writes.discard)

    async def drain(self) -> None:
        while self._writes:
            await asyncio.wait(self._writes)

    async def close(self) -> None:
        await self.drain()
        self._thread.shutdown(wait=False)

    async def _write(self, ended: Ended) -> None:
        try:
            await asyncio.get_running_loop().run_in_executor(self._thread, self._file.add, ended)
        except PncdError as error:
            log.write("error", "report", f"{ended.report.transfer.label} is not in the report: {error}")
