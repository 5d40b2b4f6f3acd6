"""Progress bars on a terminal, below the log. They leave no trace, since a summary or a log line follows."""

import asyncio
import os
import sys
import time
from collections import deque
from collections.abc import Callable, Iterator

from rich.console import Console, Group, RenderableType
from rich.constrain import Constrain
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from pncd.cli.tables import by_urgency, display_names, progress_of, result_of, server_of
from pncd.protocol.status import NodeStatus, ReceiverStatus, TransferStatus
from pncd.service import summary
from pncd.service.sharing_words import served_by_others
from pncd.service.units import format_duration, format_rate, format_share, format_size, plural

REFRESH = 0.25  # seconds; drawing holds up the loop that paces packets
IDLE_REFRESH = 0.5
SPEED_WINDOW = 5.0  # seconds; progress comes in whole generations, so a shorter one would jump about
RECEIVERS_SHOWN = 10  # with bars
NAMES_SHOWN = 300  # characters, for the names of the others
TRANSFERS_SHOWN = 4
MARGIN = 3  # columns for the echo of Ctrl-C, which would otherwise begin a new line and leave a bar behind


class Speedometer:
    """The speed of what travels. What a sink finds on its disk makes the bar jump, and starts the measuring anew."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, int]] = deque()
        self._spared = 0

    def read(self, transfer: TransferStatus, now: float) -> float:
        """Bytes a second; 0 if unknown."""
        history, done = self._history, transfer.done
        spared = transfer.found + transfer.zeros + sum(receiver.found for receiver in transfer.receivers)
        fell = history and done < history[-1][1]  # for a latecomer, or a new pass
        if spared != self._spared or fell or transfer.state == "waiting":
            history.clear()
        self._spared = spared
        history.append((now, done))
        while now - history[0][0] > SPEED_WINDOW:
            history.popleft()
        elapsed = now - history[0][0]
        return (done - history[0][1]) / elapsed if elapsed else 0.0


class Display:
    def __init__(self, keep_open: bool = False) -> None:
        self._keep_open = keep_open
        self._speeds: dict[str, Speedometer] = {}

    def render(self, node: NodeStatus, now: float) -> RenderableType | None:
        running = [transfer for transfer in node.transfers if transfer.state in ("waiting", "active")][:TRANSFERS_SHOWN]
        self._speeds = {transfer.id: self._speeds.get(transfer.id) or Speedometer() for transfer in running}
        return Group(*(part for transfer in running for part in self._transfer(transfer, now))) if running else None

    def _transfer(self, transfer: TransferStatus, now: float) -> Iterator[RenderableType]:
        # Every cell is a Text, because rich would read a plain string from the network as markup.
        grid = Table.grid(padding=(0, 2), expand=True)
        grid.add_column(no_wrap=True, max_width=20)
        grid.add_column(ratio=1)
        grid.add_column(no_wrap=True, justify="right", min_width=4)
        grid.add_column(no_wrap=True, width=40)
        done = _overall(transfer)
        remark = Text(self._remark(transfer, now))
        grid.add_row(Text(transfer.label, "bold"), _bar(done, transfer), Text(progress_of(done, transfer)), remark)
        if transfer.role != "source" or not transfer.feedback:
            yield grid
            return
        receivers, names = by_urgency(transfer), display_names(transfer)
        for receiver in sorted(receivers[:RECEIVERS_SHOWN], key=lambda receiver: names[receiver.id]):
            grid.add_row(Text(f"  {names[receiver.id]}"), *_cells(receiver, transfer))
        yield grid
        if others := sorted(names[receiver.id] for receiver in receivers[RECEIVERS_SHOWN:]):
            listed = ", ".join(others)
            yield Text(f"  and {len(others)} further ahead{f': {listed}' if len(listed) <= NAMES_SHOWN else ''}", "dim")
        if len(receivers) > RECEIVERS_SHOWN and (helped := served_by_others(transfer)):
            yield Text(f"  {helped}", "dim")
        if failed := [receiver for receiver in receivers if receiver.state == "failed"]:  # A cell has no room for why.
            yield Text(f"{names[failed[0].id]} failed: {failed[0].detail}", "red")
        if self._keep_open:
            if transfer.state == "waiting" and transfer.detail:
                yield Text(transfer.detail, "dim")
            yield Text(_room(transfer))
        elif transfer.expected > 1 or summary.awaited(transfer):
            yield Text(summary.tally(transfer))

    def _remark(self, transfer: TransferStatus, now: float) -> str:
        if transfer.read is not None:
            answers = f"; {transfer.answered} listening" if transfer.answered else ""
            return f"reading, {progress_of(transfer.read, transfer)}{answers}"
        speed, left = self._speeds[transfer.id].read(transfer, now), transfer.size - transfer.done
        parts = (
            [] if transfer.stream else ["resumed" if transfer.found and left else f"of {format_size(transfer.size)}"]
        )
        if speed and (left or transfer.stream):
            parts.append(format_rate(speed * 8))
            parts += [] if transfer.stream else [f"{format_duration(max(left / speed, 1.0))} left"]
        elif transfer.files > 1:
            parts.append(plural(transfer.files, "file"))
        return ", ".join(parts)


def _overall(transfer: TransferStatus) -> int:
    """The bytes for the transfer's own bar. It is not full while a sink has yet to join."""
    joined = len(summary.sinks(transfer))
    return transfer.done * joined // transfer.expected if joined < transfer.expected else transfer.done


def _cells(receiver: ReceiverStatus, transfer: TransferStatus) -> tuple[RenderableType, ...]:
    failed = receiver.state == "failed"
    parts = f"loss {format_share(receiver.loss):>5}", "failed" if failed else result_of(receiver), server_of(receiver)
    remark = Text("  ".join(filter(None, parts)))
    remark.stylize("red" if failed else "")
    return _bar(receiver.done, transfer), Text(progress_of(receiver.done, transfer)), remark


def _room(transfer: TransferStatus) -> str:
    """The last line of a source that stays open."""
    joined, done = len(summary.sinks(transfer)), len(summary.confirmed(transfer))
    until = f"It stays open for {summary.format_countdown(transfer.gives_up_in)}." if transfer.gives_up_in else ""
    if not joined:
        return f"Nobody has joined yet. {until or 'Ctrl-C stops.'}"
    if done < joined:
        failed = sum(sink.state == "failed" for sink in summary.sinks(transfer))
        return f"{joined} joined, {done} done{f', {failed} failed' if failed else ''}. Others can still join. {until}"
    return f"{joined} joined, all done. Others can still join. {until or 'Press Ctrl-C to finish.'}"


async def show_progress(status: Callable[[], NodeStatus], keep_open: bool) -> None:
    """Draws until it is cancelled."""
    console = Console(file=sys.stderr)
    display = Display(keep_open)
    live = Live(console=console, auto_refresh=False, transient=True, redirect_stdout=False)
    try:
        while True:
            picture = display.render(status(), time.monotonic()) if _in_foreground() else None
            if picture is None:
                live.stop()
            else:
                live.update(Constrain(picture, console.width - MARGIN), refresh=live.is_started)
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
