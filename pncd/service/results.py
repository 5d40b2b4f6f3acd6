"""The results file: one JSON format for `--report`, field tests and simulations.

Within a version, fields are only ever added, each with a default, and readers pass over those they do not know.
"""

import codecs
import fcntl
import os
import stat
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Generic, Literal, TypeVar

import msgspec
from msgspec import Raw, Struct
from msgspec.structs import replace

from pncd.errors import PncdError, printable
from pncd.protocol.events import Ended
from pncd.protocol.options import DeliveryMode, Mode, Policy, Recoding, SendOptions, Trial
from pncd.protocol.status import NodeReport
from pncd.service.textfile import encoding_of

FORMAT = "pncd-results"
VERSION = 1
MAX_BYTES = 512 << 20  # far above a long sweep; stops a disk image from being read whole
# A daemon's file is rewritten after every transfer, so it is kept small: a transfer takes about 10 kB.
KEPT_RUNS, KEPT_BYTES = 200, 2 << 20
# Nothing real comes near these, and within them no sum, product or quotient of a few numbers overflows.
SMALLEST, LARGEST = 1e-9, 10**15
LONGEST_TEXT = 1000  # characters
_SHARES = ("loss", "add_loss", "busy")
_LEVELS = ("signal", "signals", "noise")  # in dBm, and the only numbers that may be negative
WEAKEST = -200  # dBm

Kind = Literal["transfers", "fieldtest", "simulation"]
_HOLDS: dict[Kind, str] = {"transfers": "a node's transfers", "fieldtest": "a field test", "simulation": "simulations"}
R = TypeVar("R")


class Setting(Struct, frozen=True, kw_only=True):
    """What a field test or a simulation asked for. None leaves it to the node."""

    size: int
    receivers: int = 1
    generation_size: int
    width: int | None = None
    field: Literal[2, 256] = 2
    mode: Mode = "auto"
    symbol_size: int | None = None
    rate: float | None = None
    recode: Policy | None = None
    mu: int | None = None
    delta: int | None = None
    delivery: DeliveryMode | None = None
    share: bool | None = None

    def send_options(self, timeout: float) -> SendOptions:
        return SendOptions(
            receivers=self.receivers,
            timeout=timeout,
            generation_size=self.generation_size,
            width=self.width,
            field=self.field,
            mode=self.mode,
            symbol_size=self.symbol_size,
        )

    def settled(self) -> "Setting":
        """With mu and delta given just where the policy uses them, so that runs which do the same are equal."""
        if self.recode in ("reencode", "forward") or not (self.recode or self.mu or self.delta):
            return replace(self, mu=None, delta=None)
        usual = Recoding()
        return replace(
            self, recode=self.recode or usual.policy, mu=self.mu or usual.mu, delta=self.delta or usual.delta
        )

    def recoding(self) -> Recoding | None:
        usual = Recoding()
        return Recoding(self.recode, self.mu or usual.mu, self.delta or usual.delta) if self.recode else None

    def trial(self) -> Trial:
        return Trial(self.recoding(), self.rate, self.delivery, self.share)


class Modelled(Struct, frozen=True):
    """A link as it was simulated. What nodes measure also has the queue's drops, and lacks links never joined."""

    sender: str  # node ids
    listener: str
    loss: float


class OnAir(Struct, frozen=True):
    """What all stations of a simulated Wi-Fi network sent. Each retry counts as a frame."""

    seconds: float
    group_frames: int
    unicast_frames: int
    collided: int  # turns on the channel that overlapped another within reach
    dropped: int  # frames that a queue had no room or no time for, or that used up their retries


class Run(Struct, kw_only=True):
    """One transfer, as far as the writer knows it."""

    ended: str = ""  # UTC, by the writer's clock; a simulation has none
    setting: Setting | None = None
    repeat: int = 1  # counts the runs of one setting, from 1
    network: str = ""  # a field test's destinations, or a simulation's links in words
    label: str = ""  # the place of a field test, in the user's words
    notes: str = ""  # the user's, and the only text that may have several lines
    error: str = ""  # why it could not start, in which case there are no nodes
    # Only a simulation knows the next six.
    seed: int | None = None
    seconds: float | None = None  # until the last sink was done
    capacity: float | None = None  # of a link, where that limits it and its sender's rate does not
    shared_channel: bool = False  # the links take turns at that capacity
    model: tuple[Modelled, ...] = ()
    air: OnAir | None = None
    nodes: list[NodeReport]  # the writer's own first


class Results(Struct, Generic[R], kw_only=True):
    format: str = FORMAT
    version: int = VERSION
    kind: Kind
    dropped: int = 0  # runs that made way for later ones
    runs: list[R]


class _Head(Struct):
    format: str
    version: int


def load(path: str) -> Results[Run]:
    """The file's runs, each made `tidy`."""
    try:
        with open(path, "rb") as file:
            results = _decode(file.read(MAX_BYTES + 1), path, Results[Run])
    except OSError as error:
        raise PncdError(f"cannot read {path}: {error.strerror}") from None
    results.runs = [tidy(run) for run in results.runs]
    return results


def tidy(run: Run) -> Run:
    """A copy whose text is printable and whose numbers are finite and in range, whoever wrote them."""
    return msgspec.convert(_tidy(msgspec.to_builtins(run)), Run)


def _tidy(value: Any, name: str = "") -> Any:
    """`name` is the field that holds the value."""
    if isinstance(value, int | float):
        largest = 1 if name in _SHARES else LARGEST
        if name in _LEVELS and WEAKEST <= value <= -1:
            return value
        return value if SMALLEST <= value <= largest else type(value)(largest if value > largest else 0)
    if isinstance(value, str):
        lines = value.split("\n") if name == "notes" else [value]
        return "\n".join(map(printable, lines))[:LONGEST_TEXT]
    if isinstance(value, dict):
        return {_tidy(key): _tidy(item, key) for key, item in value.items()}
    return value if value is None else [_tidy(item, name) for item in value]


def _decode(data: bytes, path: str, shape: type[Results[R]]) -> Results[R]:
    data = _as_utf8(data)
    try:
        head = msgspec.json.decode(data, type=_Head)
        if head.format == FORMAT and head.version != VERSION:
            raise PncdError(f"{path} has results of version {head.version}, and this pncd reads {VERSION}; upgrade it")
        if head.format == FORMAT:
            return msgspec.json.decode(data, type=shape)
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        if FORMAT.encode() in data[:100]:
            raise PncdError(f"{path} is damaged ({error}); name another file") from None
    raise PncdError(f"{path} is not a pncd results file; name another file")


def _as_utf8(data: bytes) -> bytes:
    """A file that was copied through PowerShell, or saved by Notepad, may be in UTF-16 and end with Ctrl-Z."""
    if (encoding := encoding_of(data)) != "utf-8":
        data = data.decode(encoding, "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a\0")


def utc_now() -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime())


class ResultsFile:
    """A file that runs are added to. It keeps those that are there, also when several processes add to it."""

    def __init__(self, path: str, kind: Kind) -> None:
        """Raises PncdError if the file cannot be written, or holds anything else."""
        self.path = path
        self._kind = kind
        with self._editing():
            pass

    def append(self, run: Run) -> None:
        with self._editing() as results:
            runs, new = results.runs, Raw(msgspec.json.encode(tidy(run)))  # JSON has no word for NaN
            if self._kind != "simulation" or new not in runs:  # the same seed gives the same run
                runs.append(new)
            if self._kind == "transfers":
                while len(runs) > KEPT_RUNS or (len(runs) > 1 and sum(map(len, runs)) > KEPT_BYTES):
                    del runs[0]
                    results.dropped += 1

    @contextmanager
    def _editing(self) -> Iterator[Results[Raw]]:
        try:
            with _locked(self.path) as data:
                results = _decode(data, self.path, Results[Raw]) if data else Results[Raw](kind=self._kind, runs=[])
                if results.kind != self._kind:
                    raise PncdError(f"{self.path} holds {_HOLDS[results.kind]}; name another file")
                yield results
                replace_file(self.path, msgspec.json.encode(results) + b"\n")
        except OSError as error:
            raise PncdError(f"cannot write {self.path}: {error.strerror}") from None


class ReportFile(ResultsFile):
    """What `--report FILE` writes: the node's latest transfers."""

    def __init__(self, path: str) -> None:
        super().__init__(path, "transfers")

    def add(self, ended: Ended) -> None:
        self.append(Run(ended=utc_now(), nodes=[ended.report, *ended.others]))


@contextmanager
def _locked(path: str) -> Iterator[bytes]:
    """The file's bytes, while no other writer has it."""
    while True:
        _require_regular(path)
        with open(path, "a+b") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            if os.path.samestat(os.fstat(file.fileno()), os.stat(path)):  # or the writer before us has replaced it
                file.seek(0)
                yield file.read(MAX_BYTES + 1)
                return


def _require_regular(path: str) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        raise PncdError(f"{path} is not a regular file; name a file")


def replace_file(path: str, data: bytes) -> None:
    """After a crash or a power cut the file is the old one or the new one. It keeps its permissions."""
    _require_regular(path)
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".pncd-{os.urandom(6).hex()}.new")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError, PermissionError):  # FAT has no permissions to set
                os.fchmod(file.fileno(), stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise PncdError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with suppress(OSError):
            os.unlink(draft)
