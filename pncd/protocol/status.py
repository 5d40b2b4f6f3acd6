"""What a node tells about itself on request.

Times are seconds and rates are bits a second. Names, labels and details may come from the network.
They have been through `printable`, but are otherwise anybody's text.
"""

from typing import Literal

import msgspec
from msgspec import Struct

Role = Literal["source", "relay", "sink"]
State = Literal["waiting", "active", "done", "failed"]
# "encoded" comes from a source. "forwarded" is a packet that a relay passed on as it came.
KINDS = ("uncoded", "encoded", "forwarded", "passive", "active", "reencoded")


class Drops(Struct):
    """Datagrams that were thrown away, by cause."""

    junk: int = 0  # not pncd's, or too short
    other_version: int = 0
    wrong_key: int = 0  # or damaged on the way; the tag cannot tell which
    replayed: int = 0
    malformed: int = 0  # authentic, but senseless
    unexpected: int = 0  # for a transfer that is not open here
    refused: int = 0  # past a limit
    injected: int = 0  # by `add_loss`
    kernel: int = 0  # the socket's receive buffer was full
    untrusted: int = 0  # announcements that no trusted publisher has signed


class PeerStatus(Struct, kw_only=True):
    """A neighbour that hears one of our links, by its own feedback."""

    id: str
    address: str
    loss: float
    round_trip: float
    heard_ago: float


class LinkStatus(Struct, kw_only=True):
    """One destination that we send to."""

    destination: str
    rate: float
    packets: int
    bytes: int  # of IP packet
    peers: list[PeerStatus]


class Timeline(Struct):
    """Datagrams in each of equal steps of time. The last step is unfinished."""

    start: float  # since the node joined the transfer
    step: float
    arrived: list[int]
    lost: list[int]
    innovative: list[int]


class UpstreamStatus(Struct, kw_only=True):
    """A neighbour that sends to us, by our count of its datagrams since it began to send this transfer."""

    id: str
    name: str
    address: str
    packets: int
    lost: int
    loss: float
    round_trip: float  # as the neighbour measures it
    heard_ago: float
    bursts: dict[int, int]  # length of a run of lost packets: how often
    trace: list[int]  # the first runs, received and lost in turn
    depth: int | None = None  # its hops from the source
    coded: int | None = None  # of `packets`; the rest are announcements. A node of version 0.1 lacks these three.
    innovative: int | None = None
    timeline: Timeline | None = None
    serves: bool = False  # it is asked for packets, and not merely overheard
    sharer: bool = False  # it is a sharing sink


class FeedbackStatus(Struct, kw_only=True):
    """The way back from a neighbour that we send to, by our count of its feedback."""

    id: str
    packets: int
    lost: int
    timeline: Timeline | None = None  # only for the first few neighbours


class ReceiverStatus(Struct, kw_only=True):
    """A sink or a relay anywhere downstream, by its latest receipt."""

    id: str
    name: str
    role: Role  # "sink" too for a relay that keeps a copy
    state: State
    done: int  # bytes verified
    loss: float  # on its last hop
    heard_ago: float
    detail: str  # why it failed
    skipped: int = 0  # files that it did not store, because it keeps what has their names
    found: int = 0  # bytes of `done` that it had before
    zeros: int = 0  # bytes of `done` that are zeros, which do not travel
    served_by: str = ""  # the name of the relay or sharer that it has chosen; empty for this node, or if unknown


class DeliveryStatus(Struct, kw_only=True):
    """How a transfer's packets went to the members of one group."""

    destination: str
    mode: str  # as set: auto, group or unicast
    way: Literal["group", "unicast", "mixed"]
    group_packets: int
    unicast_packets: int  # each once, however many copies it had
    repeats: int = 0  # copies beyond the first of each packet
    group_rate: float | None = None  # at which sending to the group settled, if that was measured
    unicast_rate: float | None = None  # the least that unicast to one member was found to carry
    group_delay: float = 0.0  # by which group packets were held back, against unicast ones
    unreached: list[str] = []  # the first few members that unicast cannot reach


class Sent(Struct):
    packets: int = 0
    width: int = 0  # summed over those packets


class TransferStatus(Struct, kw_only=True):
    id: str
    label: str
    role: Role
    state: State
    detail: str = ""  # why it failed, or what is lacking
    size: int  # bytes of content; of a stream, so far
    stream: bool = False
    feedback: bool = True
    done: int = 0  # bytes verified here; at a source, at the slowest of the sinks that it waits for
    seconds: float = 0.0  # since the first neighbour joined, until the end
    generation_size: int
    width: int
    field: int
    symbol_size: int
    symbols: int = 0  # source symbols, which is the fewest packets that could do
    innovative: int = 0
    dependent: int = 0  # with those that came after full rank
    generations: int = 0  # that reached full rank here
    overhead_packets: int = 0  # the dependent ones that those took before full rank
    hash_failures: int = 0
    sent: dict[str, Sent] = msgspec.field(default_factory=dict)  # by the names in KINDS
    ranks: list[tuple[float, int]] = msgspec.field(
        default_factory=list
    )  # (seconds, rank summed over generations), thinned
    upstreams: list[UpstreamStatus] = msgspec.field(default_factory=list)
    receivers: list[ReceiverStatus] = msgspec.field(default_factory=list)
    deliveries: list[DeliveryStatus] = msgspec.field(default_factory=list)  # one for each group that it is sent to
    from_sharers: int = 0  # of the `innovative` packets
    serving: int = 0  # neighbours that are waiting for its packets
    feedback_from: list[FeedbackStatus] = msgspec.field(default_factory=list)
    files: int = 0  # 0 for a stream, and where the manifest has not been read
    found: int = 0  # bytes that were on the disk before; at a source, at the sink that had the least
    zeros: int = 0  # bytes of zeros, which do not travel
    expected: int = 0  # at a source, the sinks that must confirm
    given_up: list[str] = msgspec.field(default_factory=list)  # at a source: sinks that joined and were left short
    gives_up_in: float | None = None  # at a source, if nothing changes
    publisher: str = ""  # who signed it, as this node's trust file names them
    publisher_key: str = ""  # that key's fingerprint
    read: int | None = None  # at a source that is still reading its files, the bytes so far
    answered: int = 0  # and the nodes that have answered meanwhile


class NodeStatus(Struct, kw_only=True):
    id: str
    name: str
    accepted: int  # authentic, fresh datagrams
    drops: Drops
    links: list[LinkStatus]
    transfers: list[TransferStatus]  # the open ones and the last few that ended
    # Since the start: done, failed, bytes (verified), shared (bytes of IP), and packets that were innovative,
    # dependent, from_sharers, or sent as one of the KINDS.
    totals: dict[str, int]


class RadioStatus(Struct, kw_only=True, omit_defaults=True):
    """What a wireless interface said during a transfer, of the way to some neighbours. A driver may lack any figure."""

    interface: str
    neighbours: list[str]  # their ids; a client reaches all of them through its access point
    frequency: int | None = None  # MHz
    channel: int | None = None
    signal: float | None = None  # dBm, the mean
    signals: list[tuple[float, int]] = []  # (seconds, dBm), thinned
    noise: float | None = None  # dBm
    send_rate: float | None = None  # the median bit rate of unicast frames
    receive_rate: float | None = None
    frames: int | None = None  # sent by unicast, by any program
    retries: int | None = None
    failed: int | None = None  # frames that were given up
    busy: float | None = None  # the share of the time that the channel was busy


class NodeReport(Struct, kw_only=True):
    """One node's record of one transfer, on its own clock."""

    id: str
    name: str
    add_loss: float
    cpu_seconds: float
    transfer: TransferStatus
    links: list[LinkStatus]
    radios: list[RadioStatus] = []
    version: str = ""  # of pncd; 0.1 did not tell
