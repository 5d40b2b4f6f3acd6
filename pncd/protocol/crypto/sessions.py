"""Packet protection: a key for each run of a sender, and a replay window for each sender heard."""

import hmac
from collections import OrderedDict
from collections.abc import Container, Hashable
from math import exp, sqrt

import msgspec

from pncd.coding import Packets, Uncoded
from pncd.protocol import wire
from pncd.protocol.crypto import aead
from pncd.protocol.crypto.aead import HEADER_SIZE, Cipher, Opened, ReplayWindow, Unsealed
from pncd.protocol.status import Drops
from pncd.protocol.wire.limits import MAX_SESSIONS

PUBLIC_KEY = bytes(32)  # what --no-key means: the same packets, under a key that everybody knows
REMEMBERED = 4096  # sessions of which only the top counter is kept, in memory and over a restart
RETIRE = 30.0  # seconds of silence after which a newcomer puts a session among those
SURVIVAL_MEMORY = 600  # datagrams; gives a loss to two points, and follows a walk across a room
PRIOR, LIKELY = 3.0, 0.8  # a stranger is taken to have sent so many, of which this share arrived
SAVED_VERSION = 1
_START = wire.MAGIC + bytes([wire.VERSION])
_AEGIS_START = wire.MAGIC + bytes([wire.VERSION | wire.AEGIS])


class Ciphers(dict[bytes, Cipher]):
    """A session's ciphers by the header of their datagrams. Each has a key of its own, and is made when needed."""

    def __init__(self, key: bytes | None) -> None:
        self._key = key or PUBLIC_KEY

    def __missing__(self, header: bytes) -> Cipher:
        aegis = header.startswith(_AEGIS_START)
        info = (b"pncd 1 aegis " if aegis else b"pncd 1 session ") + header[len(_START) :]
        # HKDF-Expand of one block (RFC 5869). The shared key is uniform already, so there is nothing to extract,
        # and the standard library's HMAC is loaded long before `cryptography` would be.
        cipher = self[header] = Cipher(hmac.digest(self._key, info + b"\x01", "sha256"), aegis)
        return cipher


class Sealer:
    """Our end of a session."""

    def __init__(self, key: bytes | None, session: bytes) -> None:
        self.id = session
        self.counter = 0  # of the next datagram
        self._ciphers = Ciphers(key)

    def prepare(self, prefix: bytes, packets: Packets | Uncoded, aegis: bool = False) -> Unsealed | memoryview:
        header = (_AEGIS_START if aegis else _START) + self.id
        cipher, first, count = self._ciphers[header], self.counter, len(packets)
        self.counter += count
        if isinstance(packets, Uncoded):
            layout = (packets.symbol_size, count, packets.stride, packets.offset)
            return cipher.prepare(header, first, prefix, packets.symbols, *layout, packets.headers, ring=True)
        layout = (packets.size, count, packets.stride, packets.offset)
        return cipher.prepare(header, first, prefix, packets.buffer, *layout)

    def seal(self, message: wire.Control) -> memoryview:
        header = _START + self.id
        self.counter += 1
        return self._ciphers[header].seal(header, self.counter - 1, wire.encode(message))


class Session:
    """Somebody else's session, as we have heard it."""

    def __init__(self, session: bytes, ciphers: Ciphers, window: ReplayWindow) -> None:
        self.id = session
        self.ciphers = ciphers
        self.window = window
        self.top_at = 0.0  # when the highest counter arrived
        self.remote: Hashable | None = None  # where its last announcement came from, other than as a unicast copy
        self.copied = False  # it sends us such copies, so some datagrams rightly come twice
        self.copying = False  # by the last that we heard, it sends copies to somebody
        self.hellos: dict[bytes, tuple[float, float]] = {}  # transfer: when the next may go, and the gap before it
        self._counted: tuple[int, int] | None = None  # the top counter and the datagrams accepted, at the last look
        self._sent, self._arrived = PRIOR, PRIOR * LIKELY

    def survival(self) -> float:
        """The share of its recent datagrams to the group that arrived, counted from the first call."""
        counts = self.window.top, self.window.accepted
        if self._counted and not self.copying and (sent := counts[0] - self._counted[0]) > 0:
            weight = min(sent, SURVIVAL_MEMORY)
            keep = exp(-weight / SURVIVAL_MEMORY)
            self._sent = self._sent * keep + weight
            self._arrived = self._arrived * keep + weight * min((counts[1] - self._counted[1]) / sent, 1)
        self._counted = counts
        return max(self._arrived / self._sent, 0.01)

    @property
    def counted(self) -> float:
        """The datagrams behind that."""
        return self._sent

    def sure_survival(self) -> float:
        """Less its standard error, since the best of many strangers is mostly just the luckiest."""
        share = self.survival()
        return max(share - sqrt(share * (1 - share) / self._sent), share / 2)

    def note_copying(self, copying: bool) -> None:
        """Unicast is not counted: the radio's retries hide its losses, and the copies for others would look lost."""
        if copying != self.copying:
            self.copying, self._counted = copying, None


class Opener:
    """Opens datagrams. Nothing is kept of a sender until one of its tags has been checked."""

    def __init__(self, key: bytes | None, drops: Drops, own: Container[bytes] = ()) -> None:
        self.accepted = 0
        self._own = own  # our sessions, which multicast loops back to us
        self._key = key
        self._drops = drops
        self._sessions: OrderedDict[bytes, Session] = OrderedDict()
        self._tops: OrderedDict[bytes, int] = OrderedDict()

    def open(self, data: memoryview, size: int, now: float) -> tuple[int, tuple[Session, Opened] | None]:
        """Takes datagrams of one session from the front of `data`: how many, and what was good in them."""
        header = bytes(data[:HEADER_SIZE])
        if size <= wire.ENVELOPE_SIZE or not header.startswith(wire.MAGIC):
            self._drops.junk += 1
            return 1, None
        if not (header.startswith(_START) or (header.startswith(_AEGIS_START) and aead.has_aegis())):
            self._drops.other_version += 1
            return 1, None
        name = header[len(_START) :]
        if name in self._own:
            return 1, None
        session = self._sessions.get(name)
        if session is None:
            session = Session(name, Ciphers(self._key), ReplayWindow(self._tops.get(name, -1)))
        top = session.window.top
        prefix = min(wire.DATA_PREFIX.size, size - wire.ENVELOPE_SIZE)
        opened = session.ciphers[header].open(data, size, header, session.window, prefix)
        self._drops.wrong_key += opened.forged
        self._drops.replayed += 0 if session.copied else opened.replayed
        if not opened.runs:
            return opened.taken, None
        self.accepted += opened.taken - opened.forged - opened.replayed
        if session.window.top != top:
            session.top_at = now
        self._keep(session, now)
        return opened.taken, (session, opened)

    def knows(self, name: bytes) -> bool:
        """Whether this session has announced something to us."""
        return name in self._sessions and self._sessions[name].remote is not None

    def _keep(self, session: Session, now: float) -> None:
        if session.id in self._sessions:
            self._sessions.move_to_end(session.id)
            return
        self._sessions[session.id] = session
        while len(self._sessions) > MAX_SESSIONS or next(iter(self._sessions.values())).top_at < now - RETIRE:
            name, oldest = self._sessions.popitem(last=False)
            self._tops[name] = oldest.window.top
            if len(self._tops) > REMEMBERED:
                self._tops.popitem(last=False)

    def save(self) -> bytes:
        """How far the latest sessions have come, so that their recordings draw no reply after a restart."""
        tops = {**self._tops, **{name: session.window.top for name, session in self._sessions.items()}}
        return wire.pack((SAVED_VERSION, list(tops.items())[-REMEMBERED:]))

    def restore(self, saved: bytes) -> None:
        try:
            version, tops = msgspec.msgpack.decode(saved, type=tuple[int, list[tuple[wire.Id, wire.Count]]])
        except msgspec.DecodeError:
            return  # The challenge in a hello still stops a recording.
        if version == SAVED_VERSION:
            self._tops.update(tops[-REMEMBERED:])
