"""What a service writes to its log about itself and its transfers."""

import asyncio
import os
import traceback
from collections.abc import Callable
from typing import Any

from pncd.protocol.events import Ended
from pncd.protocol.status import NodeStatus
from pncd.service import summary
from pncd.service.delivery_words import delivery_lines
from pncd.service.log import log
from pncd.service.settings import STANDARD_STREAM, Settings
from pncd.service.sharing_words import sharing_lines

WAIT_NOTED = 2.5  # seconds between looks; a wait that outlasts one of these is logged


def configure_log(settings: Settings) -> None:
    quiet = settings.log_format == "text" and (settings.paths or settings.out == STANDARD_STREAM)
    level = settings.log_level if settings.log_level != "auto" else "warning" if quiet else "info"
    log.configure(level, settings.log_format)
    if not settings.paths:
        log.load()


def describe(settings: Settings) -> str:
    doings = [
        f"listening on {settings.listen}" if settings.listen else "",
        f"watching {settings.outbox}" if settings.outbox else "",
        f"sending to {', '.join(map(str, settings.to))}" if settings.to else "",
        f"storing in {_from_home(settings.out)}" if settings.out and settings.out != STANDARD_STREAM else "",
        "" if settings.key_file or settings.code else "without a key",
        f"trusting the keys in {settings.trust}" if settings.trust else "",
    ]
    return f"{settings.role} {', '.join(filter(None, doings))}"


def _from_home(path: str) -> str:
    """A path as a person at a terminal would write it."""
    home = os.environ.get("HOME", "").rstrip("/")
    return f"~{path.removeprefix(home)}" if home and path.startswith(f"{home}/") and os.isatty(2) else path


def log_stopping(settings: Settings, cause: str, node: NodeStatus | None) -> None:
    storing = node.transfers if node and settings.out not in (None, STANDARD_STREAM) else []
    partial = [transfer.label for transfer in storing if transfer.state == "active" and not transfer.stream]
    advice = f"; run it again to resume {', '.join(partial)}" if partial and not settings.once else ""
    log.write("info", "stopping", f"stopping on {cause}{advice}")


def log_ended(ended: Ended) -> None:
    transfer, links = ended.report.transfer, ended.report.links
    fields: dict[str, object] = {"transfer": transfer.id, "label": transfer.label, "bytes": transfer.size}
    if transfer.publisher:
        fields |= {"publisher": transfer.publisher, "publisher_key": transfer.publisher_key}
    if transfer.state != "done":
        log.write("error", "transfer failed", summary.headline(transfer), **fields)
        return
    found = summary.figures(transfer, links)
    fields |= {"seconds": transfer.seconds, "goodput": found.goodput, "loss": found.loss, "overhead": found.overhead}
    fields |= {"files": transfer.files, "bytes_moved": summary.moved(transfer), "bytes_found": transfer.found}
    if transfer.role == "source":
        fields["confirmed_by"] = [sink.name for sink in summary.confirmed(transfer)]
    remarks = summary.measures(transfer, links), *sharing_lines(transfer), *delivery_lines(transfer)
    text = "; ".join(filter(None, (summary.headline(transfer), *remarks)))
    log.write("info", "transfer done", text, **fields)


async def log_waits(status: Callable[[], NodeStatus]) -> None:
    """For a source without a display: says whom it is waiting for, once it has done so for a while."""
    before: set[tuple[str, str]] = set()
    told: set[tuple[str, str]] = set()
    while True:
        await asyncio.sleep(WAIT_NOTED)
        running = [t for t in status().transfers if t.role == "source" and t.state == "active"]
        waits = {(t.id, waiting): t for t in running if (waiting := summary.awaited(t))}
        for wait in waits.keys() & before - told:
            log.write("warning", "waiting", f"{waits[wait].label}: {summary.tally(waits[wait])}")
        before, told = set(waits), waits.keys() & before


def log_unhandled(_loop: object, context: dict[str, Any]) -> None:
    """For the event loop, whose own handler would neither limit repeats nor keep to the log's format."""
    error = context.get("exception")
    trace = "".join(traceback.format_exception(error)) if error else ""
    log.write("error", "internal error", f"a bug in pncd; please report it: {context['message']}: {trace}")
