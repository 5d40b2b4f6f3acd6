"""Progress bars on a terminal, below the log. They leave no trace, since a summary or a log line follows."""

import asyncio
import os
import sys
import time
from collections import deque
from collections.abc import Callable

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from pncd.cli.tables import by_urgency, display_names, progress_of, result_of
from pncd.protocol.status import NodeStatus, TransferStatus
from pncd.service.summary import confirmed
from pncd.service.units import format_duration, format_rate, format_share, format_size

REFRESH = 0.25  # seconds; drawing holds up the loop that paces packets
IDLE_REFRESH = 0.5
SPEED_WINDOW = 5.0  # seconds; progress comes in whole generations, so a shorter one would jump about
RECEIVERS_SHOWN = 10
TRANSFERS_SHOWN = 4


class Display:
    def __init__(self, receivers_wanted: int) -> None:
        self._wanted = receivers_wanted
        self._history: dict[str, deque[tuple[float, int]]] = {}

    def render(self, node: NodeStatus, now: float) -> RenderableType | None:
        running = [transfer for transfer in node.transfers if transfer.state in ("waiting", "active")][:TRANSFERS_SHOWN]
        self._history = {transfer.id: self._history.get(transfer.id, deque()) for transfer in running}
        return Group(*(self._transfer(transfer, now) for transfer in running)) if running else None

    def _transfer(self, transfer: TransferStatus, now: float) -> RenderableType:
        # Every cell is a Text, because rich would read a plain string from the network as markup.
        grid = Table.grid(padding=(0, 2), expand=True)
        grid.add_column(no_wrap=True, max_width=24)
        grid.add_column(ratio=1)
        grid.add_column(no_wrap=True, justify="right", min_width=4)
        grid.add_column(no_wrap=True, width=44)
        done = transfer.done
        grid.add_row(
            Text(transfer.label, "bold"),
            _bar(done, transfer),
            Text(progress_of(done, transfer)),
            Text(self._remark(transfer, done, now)),
        )
        if transfer.role != "source":
            return grid
        receivers, names = by_urgency(transfer), display_names(transfer)
        for receiver in sorted(receivers[:RECEIVERS_SHOWN], key=lambda receiver: names[receiver.id]):
            remark = Text(
                f"loss {format_share(receiver.loss)}  {result_of(receiver)}",
                "red" if receiver.state == "failed" else "",
            )
            grid.add_row(
                Text(f"  {names[receiver.id]}"),
                _bar(receiver.done, transfer),
                Text(progress_of(receiver.done, transfer)),
                remark,
            )
        if len(receivers) <= 1:
            return grid
        hidden = f"; {len(receivers) - RECEIVERS_SHOWN} further ahead not shown" if receivers[RECEIVERS_SHOWN:] else ""
        return Group(grid, Text(f"  {len(confirmed(transfer))} of {self._wanted} confirmed{hidden}", "dim"))

    def _remark(self, transfer: TransferStatus, done: int, now: float) -> str:
        if transfer.read is not None:
            answers = f"; {transfer.answered} listening" if transfer.answered else ""
            return f"reading, {progress_of(transfer.read, transfer)}{answers}"
        if transfer.state == "waiting":
            return "waiting for a receiver" if transfer.role == "source" else "waiting"
        history = self._history[transfer.id]
        if history and done < history[-1][1]:  # a latecomer, or a new pass
            history.clear()
        history.append((now, done))
        while now - history[0][0] > SPEED_WINDOW:
            history.popleft()
        elapsed, gained = now - history[0][0], done - history[0][1]
        parts = [] if transfer.stream else [f"of {format_size(transfer.size)}"]
        if gained and elapsed:
            parts.append(format_rate(gained * 8 / elapsed))
            if not transfer.stream:
                parts.append(f"{format_duration(max((transfer.size - done) * elapsed / gained, 1.0))} left")
        return ", ".join(parts)


async def show_progress(status: Callable[[], NodeStatus], started: asyncio.Event, receivers_wanted: int) -> None:
    """Draws until it is cancelled."""
    console = Console(file=sys.stderr)
    await started.wait()
    display = Display(receivers_wanted)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    try:
        while True:
            picture = display.render(status(), time.monotonic()) if _in_foreground() else None
            if picture is None:
                live.stop()
            else:
                live.update(picture, refresh=live.is_started)
                live.start(refresh=True)
            await asyncio.sleep(IDLE_REFRESH if picture is None else REFRESH)
    finally:
        live.stop()


def _bar(done: int, transfer: TransferStatus) -> RenderableType:
    return Text() if transfer.stream else ProgressBar(total=transfer.size or 1, completed=done)


def _in_foreground() -> bool:
    """A job in the background must not draw over the shell's prompt."""
    try:
        return os.tcgetpgrp(2) == os.getpgrp()
    except OSError:  # not our controlling terminal, so there are no jobs to speak of
        return os.isatty(2)
