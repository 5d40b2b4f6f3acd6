"""The command that a sink runs after each transfer: one at a time, in order, and never through a shell."""

import asyncio
import contextlib
import os
import shutil
import signal
from collections import deque
from subprocess import DEVNULL, PIPE, STDOUT

from msgspec import Struct

from pncd.errors import PncdError
from pncd.protocol.events import Ended
from pncd.service import codes
from pncd.service.keys import PASSPHRASE_VARIABLE
from pncd.service.log import log

MAX_WAITING = 10_000  # runs; bounds memory when the command is slower than the transfers
OUTPUT_KEPT = 2000  # bytes, from the end
GRACE = 0.3  # seconds from SIGTERM to SIGKILL, out of the two that a stop may take
_SECRETS = (codes.VARIABLE, PASSPHRASE_VARIABLE)


class _Run(Struct, frozen=True):
    arguments: list[str]
    variables: dict[str, str]
    timeout: float | None
    label: str


def check_program(command: tuple[str, ...]) -> None:
    if not shutil.which(command[0]):
        raise PncdError(f"cannot run {command[0]} after a transfer: it is missing or not executable; check the path")


class Hook:
    def __init__(self) -> None:
        self._waiting: deque[_Run] = deque()  # the first is running
        self._worker: asyncio.Task[None] | None = None

    def submit(self, command: tuple[str, ...], timeout: float | None, out: str, ended: Ended) -> None:
        transfer = ended.report.transfer
        if len(self._waiting) >= MAX_WAITING:
            log.write("error", "hook skipped", f"hook skipped for {transfer.label}: {MAX_WAITING} runs are waiting")
            return
        # An absolute path cannot be taken for an option, whatever the sender called the file.
        paths = [os.path.abspath(path) for path in ended.paths]
        variables = {
            "PNCD_OUT": os.path.abspath(out),
            "PNCD_TRANSFER": transfer.id,
            "PNCD_LABEL": transfer.label,
            "PNCD_BYTES": str(transfer.size),
            "PNCD_PUBLISHER": transfer.publisher,
            "PNCD_PUBLISHER_KEY": transfer.publisher_key,
        }
        self._waiting.append(_Run([*command, *paths], variables, timeout, transfer.label))
        if self._worker is None or self._worker.done():
            self._worker = asyncio.create_task(self._work())

    async def drain(self) -> None:
        if self._worker:
            await asyncio.shield(self._worker)

    async def close(self) -> None:
        for run in self._waiting:
            log.write("warning", "hook skipped", f"stopping before the hook has finished for {run.label}")
        if self._worker:
            self._worker.cancel()
            await asyncio.wait([self._worker])

    async def _work(self) -> None:
        while self._waiting:
            run = self._waiting[0]
            output = bytearray()
            trouble = await _execute(run, output)
            self._waiting.popleft()
            said = f": {text}" if (text := output.decode(errors="replace").strip()) else ""
            if trouble:
                log.write("error", "hook failed", f"the hook for {run.label} {trouble}{said}")
            else:
                log.write("info", "hook ran", f"the hook ran for {run.label}{said}")


async def _execute(run: _Run, output: bytearray) -> str:
    """Runs the command, keeping the end of what it prints. Returns what went wrong, or nothing."""
    inherited = {name: value for name, value in os.environ.items() if name not in _SECRETS}
    try:
        process = await asyncio.create_subprocess_exec(
            *run.arguments,
            stdin=DEVNULL,
            stdout=PIPE,
            stderr=STDOUT,
            env=inherited | run.variables,
            start_new_session=True,
        )
    except OSError as error:
        return f"could not start {run.arguments[0]}: {error.strerror}"
    assert process.stdout is not None
    reading = asyncio.create_task(_keep_tail(process.stdout, output))
    try:
        status = await asyncio.wait_for(process.wait(), run.timeout)
        await asyncio.wait([reading], timeout=GRACE)  # a child left in the background may hold the pipe for ever
    except TimeoutError:
        return f"was ended after {run.timeout:g} s"
    finally:
        reading.cancel()
        if process.returncode is None:
            await _end(process)
    if status < 0:
        return f"was ended by signal {-status}"
    return f"exited with status {status}" if status else ""


async def _keep_tail(stream: asyncio.StreamReader, output: bytearray) -> None:
    while chunk := await stream.read(1 << 16):
        output += chunk
        del output[:-OUTPUT_KEPT]


async def _end(process: asyncio.subprocess.Process) -> None:
    """Ends the command and whatever it has started."""
    for number in (signal.SIGTERM, signal.SIGKILL):
        with contextlib.suppress(ProcessLookupError, PermissionError, TimeoutError):
            os.killpg(process.pid, number)
            await asyncio.wait_for(process.wait(), GRACE)
