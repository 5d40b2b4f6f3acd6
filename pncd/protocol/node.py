"""A whole node without I/O: datagrams and the time go in, datagrams, a deadline and events come out.

node.handle_datagrams(port, data, size, remote, now)    for whatever arrives
transmits, deadline = node.poll(now)                    after that, after a lane's job, and at the deadline
"""

from collections import deque
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Opener, Sealer, Session
from pncd.protocol.link import probes
from pncd.protocol.link.link import Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import DIRECT, LISTEN, Content, Inbox, Reader, Reading, Route, Transmit
from pncd.protocol.send.sender import Sender
from pncd.protocol.send.transmitter import Transmitter
from pncd.protocol.status import KINDS, NodeStatus, TransferStatus
from pncd.protocol.transfer.incoming import Incoming
from pncd.protocol.transfer.lifecycle import TransferState
from pncd.protocol.transfer.offer import Shape
from pncd.protocol.transfer.origin import open_source
from pncd.protocol.transfer.transfer import Transfer

if TYPE_CHECKING:
    from pncd.protocol.room.room import Room

ASLEEP = 1.0  # seconds past a deadline, which mean that the process was stopped
HISTORY = 8  # transfers that status still shows after their end
TOTALS = ("done", "failed", "bytes", "innovative", "dependent", "from_sharers", "shared", *KINDS)


class Node:
    def __init__(
        self, context: Context, routes: Sequence[Route] = (), inbox: Inbox | None = None, room: Route | None = None
    ) -> None:
        """`room` is the group that a sink with no routes listens on. Its port follows theirs."""
        self.context = context
        self.links = [Link(context, port, route) for port, route in enumerate(filter(None, [*routes, room]))]
        self.opener = Opener(context.options.key, context.drops, {context.id, *(link.sealer.id for link in self.links)})
        self.outgoing: dict[bytes, Transfer] = {}  # those that it is the source of
        self.destinations = self.links[: len(routes)]
        self.room: Room | None = None
        if room and inbox:
            from pncd.protocol.room.room import open_room  # A source starts sooner without it.

            self.incoming, self.room = open_room(context, self.links[-1], self.destinations, inbox)
        else:
            self.incoming = Incoming(context, self.destinations, inbox, None)
        self.data_heard = 0  # coded packets of open transfers
        self._replies = Sealer(context.options.key, context.id)
        self._transmitter = Transmitter(context)
        self._history: deque[TransferStatus] = deque(maxlen=HISTORY)
        self._out: list[Transmit] = []
        self._deadline = NEVER

    @property
    def transfers(self) -> list[Transfer]:
        return [
            *self.incoming.open.values(),
            *self.outgoing.values(),
            *(self.room.serving.values() if self.room else ()),
        ]

    def _advance(self, now: float) -> None:
        slept = now > self._deadline + ASLEEP
        self.context.advance(now, slept)
        self._deadline = NEVER if slept else self._deadline

    def send(
        self, data: Content | Reader, options: SendOptions, shape: Shape, stamp: int, now: float, spent: float = 0.0
    ) -> Transfer:
        """Starts a transfer. `stamp` is the wall clock in ns, and `spent` what earlier tries took of the timeout."""
        self._advance(now)
        transfer = open_source(self.context, self.destinations, data, options, shape, stamp, spent)
        if transfer.id in self.outgoing:
            transfer.abandon("a duplicate")
            raise PncdError(f"{shown(transfer.offer.label)} is being sent already")
        self.outgoing[transfer.id] = transfer
        return transfer

    def prepare(self, reading: Reading, options: SendOptions, shape: Shape, now: float, spent: float = 0.0) -> Transfer:
        """Stands in for a transfer whose files are still being read, until it is withdrawn or fails."""
        from pncd.protocol.transfer.preparing import open_preparation  # Most sends are ready too soon to need it.

        self._advance(now)
        transfer = open_preparation(self.context, self.links, reading, options, shape, spent)
        self.outgoing[transfer.id] = transfer
        return transfer

    def withdraw(self, preparation: Transfer) -> None:
        if self.outgoing.pop(preparation.id, None):
            preparation.abandon("its files have been read")

    def handle_datagrams(
        self, port: int, data: memoryview, size: int, remote: Hashable, now: float, age: float = 0.0
    ) -> None:
        """Datagrams of `size` bytes end to end, of which the last arrived `age` seconds ago."""
        self._advance(now)
        if not size:
            self.context.drops.junk += 1
            return
        if self.context.options.add_loss:
            data = self._thin_out(data, size)
        while data:
            taken, good = self.opener.open(data, size, now - age)
            data = data[taken * size :]
            if good is None:
                continue
            (session, opened), length = good, size - wire.ENVELOPE_SIZE
            if port == DIRECT and session.remote is not None:  # Copies count as coming from the group.
                session.copied, heard_at, sender = True, LISTEN, session.remote
                session.note_copying(True)
            else:
                heard_at, sender = port, remote
            if opened.gaps:
                for transfer in self.incoming.open.values():
                    if transfer.receiver and (upstream := transfer.receiver.upstreams.of(session)):
                        upstream.handle_gaps(opened.gaps)
            for first, count in opened.runs:
                plain = opened.plain[first * length : (first + count) * length]
                if plain[0] == wire.DATA and heard_at == LISTEN:
                    self._handle_data(session, plain, length, count)
                    continue
                for start in range(0, len(plain), length):
                    message = wire.decode(plain[start : start + length])
                    self._handle_control(heard_at, session, sender, message, now - age)

    def _thin_out(self, data: memoryview, size: int) -> memoryview:
        context = self.context
        kept = [
            data[start : start + size]
            for start in range(0, len(data), size)
            if context.random.random() >= context.options.add_loss
        ]
        context.drops.injected += len(data) // size - len(kept)
        return memoryview(b"".join(kept))

    def _handle_data(self, session: Session, plain: memoryview, length: int, count: int) -> None:
        prefix = wire.DATA_PREFIX.size
        if length <= prefix:
            self.context.drops.malformed += count
            return
        _, name, index, symbols = wire.DATA_PREFIX.unpack_from(plain)
        if transfer := self.incoming.open.get(name):
            self.data_heard += count
            transfer.handle_data(session, index, symbols, Packets(plain, length - prefix, count, length, prefix))
        else:
            self.context.drops.unexpected += count

    def _handle_control(
        self, port: int, session: Session, remote: Hashable, message: wire.Control | None, at: float
    ) -> None:
        if isinstance(message, wire.Probe):
            self._handle_probe(port, session, remote, message, at)
        elif port == DIRECT:  # It is only for senders that are heard in the group, so it lets nobody else in.
            self.context.drops.unexpected += 1
        elif message is None or isinstance(message, wire.Announcement | wire.Advert) != (port == LISTEN):
            self.context.drops.malformed += 1
        elif isinstance(message, wire.Advert):
            session.note_copying(message.copying)
            if self.room:
                self.room.handle_advert(session, remote, message)
        elif isinstance(message, wire.Announcement):
            session.remote = remote
            session.note_copying(message.copying)
            self._handle_announcement(session, remote, message)
        elif not (sender := self._sender(self.links[port], message)):
            self.context.drops.unexpected += 1
        elif isinstance(message, wire.Hello):
            sender.handle_hello(session.id, message)
        else:
            sender.handle_feedback(session.id, remote, message, at)

    def _handle_probe(self, port: int, session: Session, remote: Hashable, probe: wire.Probe, at: float) -> None:
        context = self.context
        if port not in (LISTEN, DIRECT):
            self.links[port].prober.handle_echo(session.id, probe, at)
        elif not (context.direct_port and self.opener.knows(probe.session)):
            context.drops.unexpected += 1
        elif (
            probe.asks and len(probe.padding) >= probes.KNOCK_PADDING and (port == DIRECT or probe.called == context.id)
        ):
            self._out.append(probes.echo(probe, session, remote, self._replies, at, context.now))

    def _sender(self, link: Link, message: wire.Hello | wire.Feedback) -> Sender | None:
        if message.session != link.sealer.id:
            return None
        if self.room and link is self.room.link:
            transfer = self.room.transfer_for(message.transfer, hailed=isinstance(message, wire.Hello))
        else:
            transfer = self.outgoing.get(message.transfer) or self.incoming.open.get(message.transfer)
        if transfer is None:
            return None
        if isinstance(message, wire.Feedback) and message.top >= link.sealer.counter:
            return None
        return next((sender for sender in transfer.downstream.open if sender.link is link), None)

    def _handle_announcement(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        from_peer = isinstance(announcement, wire.PeerAnnouncement)
        if announcement.transfer != announcement.offer.transfer_id() or not announcement.offer.is_consistent():
            self.context.drops.malformed += 1
        elif announcement.transfer in self.outgoing:
            self.context.drops.unexpected += 1
        elif not (self.room.screen(session, remote, announcement) if self.room else not from_peer):
            return
        elif hello := self.incoming.handle_announcement(session, remote, announcement):
            if self.room and from_peer and hello.refusal:
                self.room.note_refusal(announcement)
            data = self._replies.seal(hello)
            self._out.append(Transmit(LISTEN, remote, data, len(data)))

    def poll(self, now: float) -> tuple[list[Transmit], float]:
        """What to send now, and when to poll again at the latest."""
        self._advance(now)
        out, self._out, transfers = self._out, [], self.transfers
        deadline = min([transfer.poll(self._replies, out) for transfer in transfers], default=NEVER)
        if self.room:
            deadline = min(deadline, self.room.poll(self._replies, out))
        senders = [sender for transfer in transfers for sender in transfer.downstream.open]
        self._deadline = min(deadline, self._transmitter.poll(senders, out))
        for transfer in transfers:
            transfer.finish_if_due()
            if transfer.state is TransferState.CLOSED:
                self._retire(transfer)
        return out, self._deadline

    @property
    def latest(self) -> float:
        """While data comes in, a driver may miss the deadline by some milliseconds, but should poll by this time."""
        return self._transmitter.latest

    def _retire(self, transfer: Transfer) -> None:
        self._history.append(transfer.status())
        if transfer.source:
            del self.outgoing[transfer.id]
        elif transfer.receiver:
            self.incoming.retire(transfer)
        if self.room:
            self.room.retire(transfer)

    @property
    def settled(self) -> bool:
        """No receipt of ours waits to be seen, and no relaying is left to do for a transfer that has ended here."""
        return all(transfer.settled for transfer in self.transfers)

    def stop(self, now: float) -> list[Transmit]:
        """Ends everything, and returns the last datagrams."""
        self._advance(now)
        self.incoming.stop()
        if self.room:
            self.room.stop()
        for transfer in self.outgoing.values():
            transfer.stop("the source was stopped")
        return self.poll(now)[0]

    def status(self, now: float) -> NodeStatus:
        self._advance(now)
        context = self.context
        return NodeStatus(
            id=context.id.hex(),
            name=shown(context.name),
            accepted=self.opener.accepted,
            drops=replace(context.drops),
            links=[link.status() for link in (self.links if context.options.share else self.destinations)],
            transfers=[*self._history, *(transfer.status() for transfer in self.transfers)],
            totals={name: context.totals[name] for name in TOTALS},
        )
