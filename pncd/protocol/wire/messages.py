"""The messages inside a datagram, format version 1. docs/wire-format.md describes each field.

Control messages are MessagePack arrays. A reader ignores elements past those it knows, so a later
release may append fields, and only append.
"""

import struct
from functools import cache
from typing import Annotated

import msgspec
from blake3 import blake3
from msgspec import Meta, Struct

from pncd.coding import MAX_GENERATION_SIZE
from pncd.protocol import constants
from pncd.protocol.options import Trial
from pncd.protocol.wire.layout import SIGNATURE_SIZE, Layout
from pncd.protocol.wire.limits import MAX_DEPTH, MAX_GENERATIONS

MAGIC, VERSION = b"pn", 1
AEGIS = 0x80  # set in the version's byte where the cipher is AEGIS-256
ID_SIZE = 8
ENVELOPE_SIZE = constants.ENVELOPE_SIZE

DATA, ANNOUNCEMENT, HELLO, FEEDBACK = range(4)
PROBE, PEER_ANNOUNCEMENT, ADVERT = range(4, 7)  # which version 0.1 ignores
DATA_PREFIX = struct.Struct("!B8sIH")  # kind, transfer, generation, its number of symbols
DATA_OVERHEAD = ENVELOPE_SIZE + DATA_PREFIX.size

CONTROL_SIZE = 1200  # bytes of datagram at most, which every IPv6 path carries
MAX_RUNS, MAX_SENDS = 128, 4
NAME_SIZE, LABEL_SIZE, DETAIL_SIZE, PART_SIZE = 64, 255, 300, 512  # bytes

OPEN, COLLECTING, CLOSED = range(3)  # an announcement's phase
ACTIVE, DONE, FAILED = range(3)  # a receipt's state
ALONE, FED, LIVE = range(3)  # a sender's reach: to nobody with full rank, to somebody, or to the running source
RECALL_SIZE, MAX_HOLDINGS, MAX_RECALLS = 16, 12, 8  # bytes of a secret and of its hash; entries in one advert

Id = Annotated[bytes, Meta(min_length=ID_SIZE, max_length=ID_SIZE)]
Tag = Annotated[bytes, Meta(min_length=4, max_length=4)]
Count = Annotated[int, Meta(ge=0, le=1 << 62)]
Index = Annotated[int, Meta(ge=0, le=MAX_GENERATIONS)]
Micros = Annotated[int, Meta(ge=0, le=3_600_000_000)]
Name = Annotated[bytes, Meta(max_length=NAME_SIZE)]
Detail = Annotated[bytes, Meta(max_length=DETAIL_SIZE)]
Signature = Annotated[bytes, Meta(max_length=SIGNATURE_SIZE)]
Thousandths = Annotated[int, Meta(ge=0, le=1000)]
Depth = Annotated[int, Meta(ge=0, le=MAX_DEPTH)]
Recall = Annotated[bytes, Meta(max_length=RECALL_SIZE)]
ReceiptKey = tuple[bytes, bytes, int]


class Send(Struct, frozen=True, array_like=True):
    """One run of a source over a transfer. Receipts name it, so an old one confirms nothing."""

    id: Id
    stamp: Count  # the source's wall clock in ns; orders the transfers of one name
    recall: Recall = b""  # the hash of a secret, by which the source alone can recall it
    publisher: Annotated[bytes, Meta(max_length=32)] = b""  # an Ed25519 public key
    signature: Signature = b""  # of the offer and the fields above


class OneWay(Struct, frozen=True, array_like=True):
    loss: Annotated[float, Meta(ge=0, le=0.95)]
    failure: Annotated[float, Meta(ge=1e-12, lt=1)]
    rate: Annotated[float, Meta(ge=1, le=1e15)]


class Extent(Struct, frozen=True, array_like=True):
    """How far the source has come."""

    count: Index  # generations that exist
    size: Count  # bytes of content in them
    final: bool  # no more will follow
    floor: Index = 0  # a stream's earlier generations are gone
    lap: Count = 0  # of a carousel
    signature: Signature = b""  # of a signed stream's end


class Offer(Struct, frozen=True, array_like=True):
    """What stays the same about a transfer from hop to hop."""

    layout: Layout
    width: Annotated[int, Meta(ge=0, lt=MAX_GENERATION_SIZE)]
    label: Annotated[bytes, Meta(max_length=LABEL_SIZE)]
    one_way: OneWay | None
    trial: Trial | None

    def transfer_id(self) -> bytes:
        return self.layout.transfer_id(self.one_way is not None)

    def first_extent(self) -> Extent:
        return Extent(self.layout.generations, self.layout.size or 0, final=self.layout.size is not None)

    def is_consistent(self) -> bool:
        """Files have a manifest, streams and field tests none, and a field test has a size and feedback."""
        if self.trial:
            return self.layout.size is not None and not self.layout.manifest_size and not self.one_way
        return self.layout.size is None or self.layout.manifest_size > 0


class Standing(Struct, frozen=True, array_like=True):
    """What a listener needs to choose among the senders on one channel. The defaults are a source's."""

    group: bool = False  # it sends to a group, and so takes air from everybody there
    reach: Annotated[int, Meta(ge=ALONE, le=LIVE)] = LIVE
    whole: bool = True  # it has full rank in every generation
    cost: Count = 0  # hundredths of a transmission, by all senders, that each packet takes to get to it
    parent: Tag | None = None  # the sender that it has chosen
    survival: Thousandths = 1000  # of the parent's packets
    listeners: Count = 0  # that want packets of it
    progress: Count = 0  # grows with its rank
    seconds_left: Count | None = None  # for which the transfer may be shared, if a sharer has set a limit


class Announcement(Struct, array_like=True):
    transfer: Id
    offer: Offer
    extent: Extent
    sends: Annotated[list[Send], Meta(min_length=1, max_length=MAX_SENDS)]
    phase: Annotated[int, Meta(ge=OPEN, le=CLOSED)]
    reason: Detail  # why it closed early
    node: Id
    name: Name
    depth: Depth
    ancestors: Annotated[list[Tag], Meta(max_length=MAX_DEPTH)]
    group: Count  # receivers that the sender hears
    interval: Micros  # between a receiver's routine feedback
    round_trip: Micros
    leader: Tag | None  # the receiver that the rate follows
    asked: list[Tag]  # receivers that should answer now
    welcomed: list[Id]  # tokens from hellos
    seen: list[Tag]  # receipts that need no repeating
    standing: Standing | None = None
    recall: Recall = b""  # the secret behind a send's, if its source was interrupted
    copying: bool = False  # the session's datagrams go by unicast to some members of the group
    spacing: Micros = 0  # between any two of a receiver's feedback, at least

    @property
    def expects_feedback(self) -> bool:
        return self.offer.one_way is None

    @property
    def is_live(self) -> bool:
        """The sender hears from a running source, so that receipts can get there."""
        return self.standing is None or self.standing.reach == LIVE


class PeerAnnouncement(Announcement):
    """A sharing sink's. It draws no hello unless a listener chooses it, and it has feedback for any transfer."""

    @property
    def expects_feedback(self) -> bool:
        return True


class Holding(Struct, frozen=True, array_like=True):
    """A transfer that a sink would serve."""

    transfer: Id
    send: Id
    recall: Recall  # the send's
    depth: Depth
    standing: Standing


class Advert(Struct, array_like=True):
    """What a sink tells its group of itself."""

    node: Id
    summary: Id  # a hash over all that it holds
    count: Count  # of those holdings
    asks: bool  # the others should list theirs
    holdings: Annotated[list[Holding], Meta(max_length=MAX_HOLDINGS)]  # some or all
    recalls: Annotated[list[Recall], Meta(max_length=MAX_RECALLS)]  # secrets
    copying: bool = False  # as in an announcement


class Receipt(Struct, frozen=True, array_like=True):
    """One node's word to the source, which relays pass up."""

    send: Id
    identity: Id  # lasts over a sink's restarts, so that it counts once
    node: Id
    name: Name
    sink: bool
    state: Annotated[int, Meta(ge=ACTIVE, le=FAILED)]
    done: Count  # bytes
    loss: Thousandths
    detail: Detail = b""
    max_datagram: Count = 0  # the largest that a relay can send on, if that is what stopped it
    part: Annotated[int, Meta(ge=0, le=64)] = 0  # from 1: a piece of a field test's report
    parts: Annotated[int, Meta(ge=0, le=64)] = 0
    piece: Annotated[bytes, Meta(max_length=PART_SIZE)] = b""
    skipped: Count = 0  # files that a sink confirms without storing, because it keeps what has their names
    found: Count = 0  # bytes of `done` that were on the sink's disk before
    zeros: Count = 0  # bytes of `done` that it knew from the manifest to be zeros
    via: Tag | None = None  # the sender that serves it

    @property
    def key(self) -> ReceiptKey:
        return self.send, self.identity, self.part

    @property
    def final(self) -> bool:
        """Such a receipt is repeated until it is seen. Mere progress is sent once: there will be more."""
        return self.state != ACTIVE or self.part > 0

    @property
    def tag(self) -> bytes:
        return blake3(self.send + self.identity + self.node + bytes([self.state, self.part])).digest(4)


class Hello(Struct, array_like=True):
    """A challenge: the sender proves that it is no recording by announcing the token."""

    transfer: Id
    session: Id
    token: Id
    refusal: Detail = b""
    receipt: Receipt | None = None  # a failed one, with a refusal that trying again will not change


class Feedback(Struct, array_like=True):
    transfer: Id
    session: Id  # the sender's, so that feedback to an earlier run means nothing
    serial: Count
    top: Count  # the highest counter heard from that session
    received: Count  # datagrams heard from it
    clock: Count  # when `top` arrived, in microseconds on the receiver's clock
    held: Micros  # since then
    runs: Annotated[list[Index], Meta(max_length=MAX_RUNS)]  # the full-rank bits: ones and zeros in turn
    room: Index  # generations that it can have open
    fed: bool  # some coded packet has arrived
    shared: bool  # it hears other senders too
    receipts: list[Receipt]
    aegis: bool = False  # it can open datagrams under that cipher
    number: Count = 0  # from 1, among those to this sender about this transfer; `serial` also counts all others
    overheard: Thousandths | None = None  # of a generation, which it counts on from others, if it has chosen a sender
    wary: bool = False  # it has had wrong bytes, and wants none that the sender cannot answer for
    direct: Annotated[int, Meta(ge=0, le=65535)] = 0  # the port at which a member of a group takes unicast
    buffer: Index = 0  # datagrams of this transfer that its socket holds; 0 if it does not know


class Probe(Struct, array_like=True):
    """Tries unicast to one member of a group. The same message comes back as its echo, with the counts filled in."""

    session: Id  # the one that the member hears by the group; probes themselves have another
    token: Id
    asks: bool  # for an echo
    top: Count = 0  # this and the next three are as in feedback, for the probes' session
    received: Count = 0
    clock: Count = 0
    held: Micros = 0
    padding: bytes = b""
    called: Id | None = None  # in one that goes to the whole group: the only member that is to answer


Control = Announcement | Hello | Feedback | Probe | Advert
_KINDS: dict[type[Control], int] = {
    Announcement: ANNOUNCEMENT,
    Hello: HELLO,
    Feedback: FEEDBACK,
    Probe: PROBE,
    PeerAnnouncement: PEER_ANNOUNCEMENT,
    Advert: ADVERT,
}
_MESSAGES = {kind: message for message, kind in _KINDS.items()}
pack = msgspec.msgpack.Encoder().encode


def encode(message: Control) -> bytes:
    return bytes([_KINDS[type(message)]]) + pack(message)


@cache
def _decoder(kind: int) -> "msgspec.msgpack.Decoder[Control]":
    """Made when first needed, since that takes time and a node hears only some kinds."""
    return msgspec.msgpack.Decoder(_MESSAGES[kind])


def decode(plain: bytes | memoryview) -> Control | None:
    """The control message, or None if it is malformed or of a kind that this release lacks."""
    decoder = _decoder(plain[0]) if plain and plain[0] in _MESSAGES else None
    try:
        return decoder.decode(plain[1:]) if decoder else None
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def tag(node: bytes) -> bytes:
    """The short form of a node's id."""
    return node[:4]


def recall_hash(secret: bytes) -> bytes:
    return blake3(secret, derive_key_context="pncd 1 recall").digest(RECALL_SIZE)


def micros(seconds: float) -> int:
    return max(0, min(round(seconds * 1e6), 3_600_000_000))


def clip(text: str, size: int) -> bytes:
    """`text` as at most `size` bytes, cut between characters."""
    data = text.encode(errors="surrogateescape")
    return data if len(data) <= size else data[: size - 3].decode(errors="ignore").encode() + b"..."


def text(data: bytes) -> str:
    return data.decode(errors="surrogateescape")
