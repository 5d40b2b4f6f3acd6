"""Runs a node in this process, and tells how it ended."""

import asyncio
import contextlib
import gc
import os
import signal
import sys
from collections.abc import Callable
from functools import partial
from typing import NoReturn, TextIO

import uvloop
from msgspec.structs import replace

from pncd.cli import FAILED, SIGNALLED, complain, doubts
from pncd.cli.invitation import invite
from pncd.cli.tables import receiver_lines
from pncd.errors import PncdError
from pncd.protocol.status import LinkStatus, TransferStatus
from pncd.service import summary
from pncd.service.delivery_words import delivery_lines
from pncd.service.log import log
from pncd.service.narration import log_waits
from pncd.service.process import Process
from pncd.service.runner import Service
from pncd.service.settings import STANDARD_STREAM, Settings
from pncd.service.sharing_words import sharing_lines
from pncd.service.tasks import first_of
from pncd.service.units import format_size
from pncd.service.wrapping import wrap_for


def launch(settings: Settings, reread: Callable[[], Settings] | None = None) -> NoReturn:
    _fill_closed_streams()
    gc.freeze()  # what the imports made lives for ever, so no collection need walk it
    gc.enable()
    loop = uvloop.new_event_loop()
    try:
        status = loop.run_until_complete(_run(settings, reread))
    except PncdError as error:
        _fail(settings, str(error))
        status = FAILED
    for stream in (sys.stdout, sys.stderr):
        with contextlib.suppress(OSError):
            stream.flush()
    # An orderly exit takes long, and a disk thread may be stuck on a pipe. The daemon has saved its state.
    os._exit(status)


async def _run(settings: Settings, reread: Callable[[], Settings] | None) -> int:
    if reread is None and settings.trust and not any(map(os.isatty, range(3))):
        reread = partial(replace, settings)  # With no terminal to hang up, SIGHUP can only be meant for the trust file.
    process = Process(settings, reread)
    service = process.service
    doubts.send_to_log()
    await first_of(process.run(), _keep_informed(service))
    if not settings.one_shot:
        return 0
    if service.result is None:
        return _conclude_stopped(process)
    transfer = service.result.report.transfer
    if settings.log_format == "text":  # in JSON, the log has said it
        _summarise(settings, transfer, service.result.report.links)
    return 0 if transfer.state == "done" else FAILED


async def _keep_informed(service: Service) -> None:
    settings = service.settings
    await service.started.wait()
    while settings.paths and not service.status().transfers:  # A wrong path ends it before anybody is invited.
        await asyncio.sleep(0.05)
    invite(settings)
    if sys.stderr.isatty() and settings.log_format == "text" and not _shares_terminal(settings):
        from pncd.cli.progress import show_progress

        await show_progress(service.status, settings.keep_open)
    elif settings.role == "source":
        await log_waits(service.status)
    else:
        await asyncio.Event().wait()


def _summarise(settings: Settings, transfer: TransferStatus, links: list[LinkStatus]) -> None:
    done = transfer.state == "done"
    headline = summary.headline(transfer)
    details = receiver_lines(transfer) if transfer.role == "source" else []
    # Where people join over minutes, each with a copy of their own, speed and overhead say nothing about the link.
    if done and not settings.keep_open and (measures := summary.measures(transfer, links)):
        details.insert(0, measures)
    details += [*sharing_lines(transfer), *delivery_lines(transfer)]
    lines = [f"{headline[0].upper()}{headline[1:]}." if done else f"pncd: {headline}", *(f"  {d}" for d in details)]
    _say(sys.stdout if done and settings.out != STANDARD_STREAM else sys.stderr, lines)


def _say(stream: TextIO, lines: list[str]) -> None:
    with contextlib.suppress(OSError):  # the exit status is about the transfer, whoever reads this
        stream.writelines(wrap_for(stream, line) + "\n" for line in lines)


def _conclude_stopped(process: Process) -> int:
    assert process.stopped_by is not None
    settings, transfers = process.service.settings, process.last_status.transfers if process.last_status else []
    cause = f"stopped by {signal.Signals(process.stopped_by).name}"
    if settings.repeat == 0 and transfers and transfers[-1].state == "waiting":
        _fail(settings, "; ".join(filter(None, [f"{cause} before anything had left this host", transfers[-1].detail])))
        return FAILED
    if settings.repeat == 0:  # a carousel has no other end
        log.write("warning", "carousel stopped", f"{cause}; this was one way, so nothing was confirmed")
        return 0
    if not settings.paths:  # One that is done would have ended this run, unless an earlier run had confirmed it.
        transfers = [transfer for transfer in transfers if transfer.state != "done"]
    if not transfers:
        _fail(settings, f"{cause} before anything was {'sent' if settings.paths else 'received'}")
    else:
        _fail(settings, f"{cause} {_reached(settings, transfers[-1])}")
        if settings.paths and settings.log_format == "text":
            _say(sys.stderr, [f"  {line}" for line in receiver_lines(transfers[-1])])
    return SIGNALLED + process.stopped_by


def _reached(settings: Settings, transfer: TransferStatus) -> str:
    """How far a transfer that was stopped had come, and how to go on."""
    if settings.paths and not transfer.feedback:
        return f"with {format_size(transfer.done)} of {format_size(transfer.size)} of {transfer.label} sent, one way"
    if settings.paths and not transfer.receivers:
        return "before any receiver had joined"
    reached = f"with {format_size(transfer.done)} of {format_size(transfer.size)} of {transfer.label} verified"
    if transfer.expected > 1:
        reached = f"when {len(summary.confirmed(transfer))} of {transfer.expected} had confirmed {transfer.label}"
    if transfer.stream or not transfer.feedback or settings.out == STANDARD_STREAM:
        return reached
    return f"{reached}; run it again {'with the same --code ' if settings.paths and settings.code else ''}to resume"


def _fail(settings: Settings, message: str) -> None:
    if settings.log_format == "json":
        log.configure("error", settings.log_format)
        log.write("error", "fatal", message)
    else:
        with contextlib.suppress(OSError):
            complain(message)


def _shares_terminal(settings: Settings) -> bool:
    """Whether the data itself is typed or shown on a terminal, where a progress bar would overwrite it."""
    return (STANDARD_STREAM in settings.paths and os.isatty(0)) or (settings.out == STANDARD_STREAM and os.isatty(1))


def _fill_closed_streams() -> None:
    """Otherwise a socket or a received file would get the descriptor, and with it our output."""
    for descriptor, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            # Opened the wrong way round, so that using it for data fails as it would have.
            os.dup2(os.open(os.devnull, os.O_RDONLY if descriptor else os.O_WRONLY), descriptor)
            setattr(sys, name, open(os.devnull, "r+"))  # noqa: SIM115
