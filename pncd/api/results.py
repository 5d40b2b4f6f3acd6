"""What a program is told about its transfers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from pncd.errors import PncdError
from pncd.protocol.events import Ended
from pncd.protocol.status import State, TransferStatus
from pncd.service import summary


@dataclass(frozen=True, kw_only=True)
class Progress:
    id: str
    label: str
    state: State
    done: int  # bytes verified here; at a source, at the slowest of the sinks that it waits for
    size: int  # bytes of content; of a stream, so far
    detail: str  # why it failed, or what holds it up


@dataclass(frozen=True, kw_only=True)
class Sent:
    id: str
    label: str
    size: int
    seconds: float
    confirmed_by: list[str]  # the sinks' names; empty for a one-way transfer
    given_up: list[str] = field(default_factory=list)  # the sinks that joined and were left without it


@dataclass(frozen=True, kw_only=True)
class Received:
    id: str
    label: str
    size: int
    seconds: float
    paths: list[Path]  # the top-level files and directories, verified and on disk
    publisher: str = ""  # who signed it, as the trust file names them


class TransferError(PncdError):
    """A transfer began and failed. The message says who lacks what."""

    def __init__(self, message: str, confirmed_by: Sequence[str] = (), lacking: Mapping[str, int] = {}) -> None:
        super().__init__(message)
        self.confirmed_by = list(confirmed_by)
        self.lacking = dict(lacking)  # bytes, by the name of each sink that answered and did not confirm


def progress_of(transfer: TransferStatus) -> Progress:
    return Progress(
        id=transfer.id,
        label=transfer.label,
        state=transfer.state,
        done=transfer.done,
        size=transfer.size,
        detail=transfer.detail,
    )


def as_sent(ended: Ended) -> Sent:
    transfer = _succeeded(ended)
    names = [sink.name for sink in summary.confirmed(transfer)]
    return Sent(
        id=transfer.id,
        label=transfer.label,
        size=transfer.size,
        seconds=transfer.seconds,
        confirmed_by=names,
        given_up=transfer.given_up,
    )


def as_received(ended: Ended) -> Received:
    transfer = _succeeded(ended)
    paths = [Path(path) for path in ended.paths]
    return Received(
        id=transfer.id,
        label=transfer.label,
        size=transfer.size,
        seconds=transfer.seconds,
        paths=paths,
        publisher=transfer.publisher,
    )


def _succeeded(ended: Ended) -> TransferStatus:
    transfer = ended.report.transfer
    if transfer.state == "done":
        return transfer
    short = sorted((sink for sink in summary.sinks(transfer) if sink.state != "done"), key=lambda sink: -sink.done)
    lacking = {sink.name: transfer.size - sink.done for sink in short}  # Of two with one name, the worse stays.
    raise TransferError(summary.headline(transfer), [sink.name for sink in summary.confirmed(transfer)], lacking)
