"""What the protocol needs from the world. The daemon supplies disks and threads, the simulator neither."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple, Protocol, TypeVar

from msgspec import Struct

from pncd.errors import PncdError
from pncd.protocol.crypto.aead import Unsealed
from pncd.protocol.status import RadioStatus

T = TypeVar("T")
LISTEN = -1  # the port of the socket that hears upstreams; links count from 0
DIRECT = -2  # the one at which a member of a group takes unicast from them, since its LISTEN hears the group alone


class Departure(Struct, gc=False):
    """A link's record of one Transmit, by which it measures round trips."""

    time: float  # The shell corrects it, since it may take long to send all that one poll gave.
    before: int  # bytes that the link had sent
    size: int  # of each IP packet, times the copies that were made of it
    idle: float = 0.0  # seconds in which the link had sent less than its rate allowed


class Reach(Enum):
    """Whom a link's datagrams are for, which matters where there are several ways to its destination."""

    ANYBODY = auto()  # who might answer
    ANSWERED = auto()  # those who have
    UNHEARD = auto()  # those who never will


class Transmit(NamedTuple):
    """Datagrams of `size` bytes, end to end. `remote` is None for a link's own destination."""

    port: int
    remote: Hashable | None
    data: memoryview | Unsealed
    size: int
    departure: Departure | None = None
    reach: Reach = Reach.ANYBODY


class Route:
    """One destination. The shell keeps all that is known of it up to date."""

    def __init__(self, destination: str, overhead: int = 28, payload_limit: int = 1472, group: bool = False) -> None:
        self.destination = destination
        self.overhead = overhead  # bytes of IP and UDP header
        self.payload_limit = payload_limit
        # For a group: makes the address of a port on the host that feedback came from.
        self.direct: Callable[[Hashable, int], Hashable] | None = None
        self.blocked = False  # the socket takes no more for now
        self.trouble: str | None = None  # why the last send failed
        self.group = group  # it is a multicast or broadcast address
        self.interfaces: list[str] = []  # by which it is reached
        # For Reach.UNHEARD, since no feedback tells what became of such datagrams:
        self.unsure = 0  # the latest bytes, which may not have left this host yet
        self.outages = 0  # how often those turned out to be lost here
        self.obstacle = ""  # why nothing leaves at present


class Lane(Protocol):
    """Runs slow jobs one after another, away from the packets, and reports back among them."""

    def submit(self, job: Callable[[], T], done: Callable[[T], None], failed: Callable[[PncdError], None]) -> None: ...

    def close(self, last: Callable[[], None] | None = None) -> None:
        """Drops the jobs that have not begun, reports on none, and ends with `last`."""


class Content(Protocol):
    """Files to send."""

    @property
    def manifest(self) -> bytes: ...

    @property
    def size(self) -> int: ...

    @property
    def label(self) -> str: ...

    @property
    def files(self) -> int: ...

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        """Fills `buffer` with a chunk and returns its digest."""


class Reading:
    """How far files have been read before they can be sent. The threads that read them keep it up to date."""

    def __init__(self, label: str) -> None:
        self.label = label
        self.done = self.size = 0  # bytes; the size is 0 until all the files have been found

    def update(self, done: int, size: int) -> None:
        self.done, self.size = max(done, self.done), size


Reader = Callable[[memoryview], int]  # a stream to send: fills the front of the buffer, and returns 0 at the end


class Delivery(Protocol):
    """One transfer on its way to the disk. Indices count chunks of content."""

    @property
    def held(self) -> int: ...

    @property
    def skipped(self) -> int: ...

    @property
    def files(self) -> int: ...

    @property
    def zeros(self) -> int:
        """The bytes that are held from the start because the manifest shows them to be zeros."""

    def matches(self, index: int, digest: bytes) -> bool | None:
        """Whether the manifest lists this digest; None if there is no manifest. Touches no disk."""

    def write(self, index: int, data: memoryview, digest: bytes) -> None:
        """Raises Mismatch, and can go on, if the manifest lists another digest."""

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        """As Content's, for a chunk that is held. Any lane may call it, also during and after the commit."""

    def commit(self, opened: float) -> list[str]:
        """Refuses to replace what a transfer that was `opened` later has stored."""

    def lacking(self, held: int) -> str: ...

    def suspend(self) -> None: ...


class Share(Protocol):
    """A landed transfer that may still be served."""

    @property
    def key(self) -> bytes: ...

    @property
    def record(self) -> bytes: ...

    @property
    def seconds_left(self) -> float: ...


class Spill(Protocol):
    """Room on the disk for partial generations. It may lose any of them, and does not outlive the process."""

    def put(self, index: int, data: bytes | memoryview) -> bool:
        """Replaces what the index had. False if there is no room, and then the index has nothing."""

    def get(self, index: int) -> bytes | None: ...

    def drop(self, index: int) -> None: ...

    def close(self) -> None: ...


class Identity(Protocol):
    """One machine's one destination, however often its process starts."""

    @property
    def id(self) -> bytes: ...

    def confirmed(self, sends: Sequence[bytes]) -> int | None:
        """If it has confirmed all of these sends, the number of files that it skipped. Touches no disk."""

    def confirm(self, sends: Sequence[bytes], skipped: int) -> None: ...


class Inbox(Protocol):
    """A key is the digest of a manifest. Call in a lane whatever does not say that it touches no disk."""

    @property
    def receiver(self) -> Identity: ...

    @property
    def ordered(self) -> bool:
        """It is a pipe: chunks must be written in order, and nothing can resume."""

    def begin(
        self,
        manifest: bytes,
        size: int,
        chunk_size: int,
        stamp: int,
        live: bool,
        cancelled: Callable[[], bool],
        from_peer: bool = False,
    ) -> Delivery:
        """What comes `from_peer` is Stale, now or at the commit, if it has landed or is no newer than what has."""

    def begin_stream(self, name: str, stamp: int, live: bool) -> Delivery: ...

    def has_landed(self, key: bytes, stamp: int = 0) -> bool:
        """False again if another version has replaced it, and `stamp` is a later send's. Touches no disk."""

    def share(self, key: bytes, manifest: bytes, size: int, chunk_size: int, record: bytes, seconds: float) -> None:
        """Keeps `record` for so long. Only a new landing lets a second call lengthen or restart the time."""

    def shares(self) -> Sequence[Share]:
        """Touches no disk."""

    def open_share(self, key: bytes) -> Content:
        """It raises, as do its reads, once the files differ from the manifest."""

    def unshare(self, key: bytes) -> None: ...

    def recall(self, key: bytes, stamp: int, proof: bytes) -> None:
        """Notes that the sends of it up to this stamp were called off, and stops sharing what those brought."""

    def recall_proofs(self) -> Sequence[bytes]:
        """Those of the latest recalls, oldest first. Touches no disk."""

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        """Touches no disk."""

    def new_spill(self) -> Spill:
        """Touches no disk."""


class Radio(Protocol):
    def report(self, since: float, neighbours: Mapping[str, str]) -> list[RadioStatus]:
        """What the wireless interfaces have said since then. `neighbours` has the address of each by its id."""
