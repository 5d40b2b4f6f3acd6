"""Finds out whether unicast reaches the members of a group, and how fast.

A knock is one small probe. Its echo proves that the member's own port can be reached, and that the address is the
member's, so nothing larger goes to an address until one has been answered. If none is, the member is
called by the group as well: its answer, from the inside, opens the way through a firewall on its host.

A train is full-sized probes sent back to back. They leave the slowest link on the way one after another, so the times
of their arrival give its rate.
"""

from collections.abc import Hashable
from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.ports import DIRECT, Reach, Route, Transmit

KNOCKS = 6  # in a row without an echo, after which a member counts as out of reach
KNOCK_GAP = 0.04  # seconds, and two round trips
CALL_FROM = 3  # the knock from which the member is also called by the group
PROOF = 20.0  # seconds for which an echo shows the way to be open; a firewall forgets after 30
RETRY = 60.0  # seconds until it is tried again
KNOCK_PADDING = 32  # bytes; they make a knock larger than its echo
STRETCHES = 8  # in a train; the last probe of each asks for an echo
HEAD = 2  # stretches that are not timed, since a token bucket lets the start of a burst through at any speed
TRAIN_WAIT = 0.15  # seconds, and two round trips, without an echo after which no more are expected
LONGEST_AGGREGATE = 0.0055  # seconds of frames that 802.11n hands over at one instant


class Speed(NamedTuple):
    """What one train showed, in bits of IP packet a second that arrived."""

    packets: int
    least: float
    most: float


class Contact:
    """The port at which one member takes unicast."""

    def __init__(self, remote: Hashable) -> None:
        self.remote = remote
        self.token = b""  # of the last knock, which only the holder of that address gets to see
        self.open_until = -NEVER
        self.knocks = 0  # since the last echo
        self.knocked = self.due = -NEVER
        self.round_trips: list[float] = []  # of its knocks


class _Train:
    def __init__(self, node: bytes, packets: int, size: int, first: int, wait: float, now: float) -> None:
        self.node, self.packets, self.size, self.first, self.wait = node, packets, size, first, wait
        self.end = now + wait
        self.echoes: list[wire.Probe] = []

    def speed(self) -> Speed:
        timed = sorted(self.echoes, key=lambda echo: echo.received)
        timed = [echo for echo in timed if echo.top + 1 - self.first >= HEAD * self.packets // STRETCHES]
        if len(timed) < STRETCHES // 2:
            return Speed(self.packets, 0.0, 0.0)
        bits = 8 * self.size * (timed[-1].received - timed[0].received)
        seconds = max((timed[-1].clock - timed[0].clock) / 1e6, 1e-6)
        return Speed(self.packets, bits / (seconds + LONGEST_AGGREGATE), bits / seconds)


class Prober:
    """Probes have a session of their own, since the members that do not get them would count them as lost."""

    def __init__(self, context: Context, port: int, route: Route, session: bytes) -> None:
        self.contacts: dict[bytes, Contact] = {}
        self.bytes = self.echoes = 0
        self._context = context
        self._port = port
        self._route = route
        self._session = session  # the link's
        self._sealer: Sealer | None = None
        self._train: _Train | None = None

    def learn(self, node: bytes, remote: Hashable, port: int, copied: bool) -> None:
        """Feedback came from `remote`, and named a port, or 0 if the node has none. Copies keep the way open."""
        if port and self._route.direct:
            direct, known = self._route.direct(remote, port), self.contacts.get(node)
            if not known or known.remote != direct:
                self.contacts[node] = Contact(direct)
            elif copied and known.open_until > self._context.now:
                known.open_until = self._context.now + PROOF

    def reaches(self, node: bytes) -> bool | None:
        """None until knocks have shown it."""
        contact, now = self.contacts.get(node), self._context.now
        if contact is None or now < contact.open_until:
            return contact is not None
        return False if contact.knocks >= KNOCKS and contact.due <= now < contact.due + RETRY else None

    def has_knocked(self, node: bytes) -> bool:
        return node in self.contacts and self.contacts[node].knocked > -NEVER

    def give_up(self, node: bytes) -> None:
        """Its copies do not arrive, whatever its knocks did."""
        contact = self.contacts[node]
        contact.open_until, contact.knocks, contact.due = -NEVER, KNOCKS, self._context.now

    def knock(self, node: bytes, round_trip: float, out: list[Transmit]) -> None:
        """Does nothing while an echo may still come."""
        contact, now = self.contacts[node], self._context.now
        if now >= contact.due:
            contact.token = self._context.random.randbytes(wire.ID_SIZE)
            contact.knocks = contact.knocks % KNOCKS + 1
            contact.knocked, contact.due = now, now + KNOCK_GAP + 2 * round_trip
            self._send(contact.remote, [self._probe(contact, True, KNOCK_PADDING)], out)
            if contact.knocks >= CALL_FROM:
                call = wire.Probe(self._session, bytes(wire.ID_SIZE), True, padding=bytes(KNOCK_PADDING), called=node)
                self._send(None, [call], out)

    @property
    def timing(self) -> bool:
        """A train is under way."""
        return self._train is not None

    def send_train(self, node: bytes, packets: int, size: int, round_trip: float, out: list[Transmit]) -> None:
        """`size` is that of a datagram which is known to fit the path."""
        contact, first = self.contacts[node], self._own_sealer().counter
        padding = max(
            size - wire.ENVELOPE_SIZE - len(wire.encode(self._probe(contact, True, 0))) - 2, 2 * KNOCK_PADDING
        )
        for stretch in range(STRETCHES):
            # A receiver reads datagrams of one size as a run, and learns only when the last of them came.
            asks = [False] * (packets // STRETCHES - 1) + [True]
            self._send(contact.remote, [self._probe(contact, ask, padding - stretch % 2) for ask in asks], out)
        wait = TRAIN_WAIT + 2 * round_trip
        self._train = _Train(node, packets, size + self._route.overhead, first, wait, self._context.now)

    def take_speed(self) -> tuple[bytes, Speed] | None:
        """The member and the result of a train that has ended."""
        train = self._train
        if train is None or self._context.now < train.end:
            return None
        self._train = None
        return train.node, train.speed()

    def handle_echo(self, node: bytes, echo: wire.Probe, at: float) -> None:
        contact, train = self.contacts.get(node), self._train
        self.echoes += 1
        if contact is None or echo.token != contact.token:
            return  # It is late, or answers a call.
        if train and train.node == node and echo.top >= train.first:
            train.echoes = [*train.echoes[-STRETCHES:], echo]
            train.end = at if echo.top + 1 >= train.first + train.packets else at + train.wait
        elif contact.knocks:
            contact.open_until, contact.knocks = at + PROOF, 0
            contact.round_trips = [*contact.round_trips[-15:], max(at - contact.knocked - echo.held / 1e6, 0.0)]

    def _own_sealer(self) -> Sealer:
        if self._sealer is None:
            self._sealer = Sealer(self._context.options.key, self._context.random.randbytes(wire.ID_SIZE))
        return self._sealer

    def _probe(self, contact: Contact, asks: bool, padding: int) -> wire.Probe:
        return wire.Probe(self._session, contact.token, asks, padding=bytes(padding))

    def _send(self, remote: Hashable | None, probes: list[wire.Probe], out: list[Transmit]) -> None:
        data = b"".join(map(self._own_sealer().seal, probes))
        self.bytes += len(data) + len(probes) * self._route.overhead
        out.append(Transmit(self._port, remote, memoryview(data), len(data) // len(probes), reach=Reach.ANSWERED))


def echo(probe: wire.Probe, session: Session, remote: Hashable, sealer: Sealer, at: float, now: float) -> Transmit:
    """A member's answer to a probe of `session` that came at `at`."""
    counts = session.window.top, session.window.accepted
    data = sealer.seal(
        wire.Probe(probe.session, probe.token, False, *counts, round(max(at, 0) * 1e6), wire.micros(now - at))
    )
    return Transmit(DIRECT, remote, data, len(data))
