"""A whole node without I/O: datagrams and the time go in, datagrams, a deadline and events come out.

node.handle_datagrams(port, data, size, remote, now)    for whatever arrives
transmits, deadline = node.poll(now)                    after that, after a lane's job, and at the deadline
"""

from collections import OrderedDict, deque
from collections.abc import Hashable, Sequence

from msgspec.structs import replace

from pncd.coding import Packets
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.admission import Admission
from pncd.protocol.crypto.sessions import Opener, Sealer, Session
from pncd.protocol.link.link import Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import LISTEN, Content, Inbox, Reader, Route, Transmit
from pncd.protocol.send.sender import Outbound
from pncd.protocol.send.transmitter import Transmitter
from pncd.protocol.status import KINDS, NodeStatus, TransferStatus
from pncd.protocol.transfer.offer import Shape
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.transfer import Reception
from pncd.protocol.wire.limits import MAX_DECODER_MEMORY, MAX_DEPTH, MAX_TRANSFERS

ASLEEP = 1.0  # seconds past a deadline, which mean that the process was stopped
REMEMBERED = 64  # receptions that are over, so that a source that missed their end gets the same answer
HISTORY = 8  # transfers that status still shows after their end
TOTALS = ("done", "failed", "bytes", "innovative", "dependent", *KINDS)


class Node:
    def __init__(self, context: Context, routes: Sequence[Route] = (), inbox: Inbox | None = None) -> None:
        self.context = context
        self.links = [Link(context, port, route) for port, route in enumerate(routes)]
        self.opener = Opener(context.options.key, context.drops)
        self.opener.own = {context.id, *(link.sealer.id for link in self.links)}
        self.sources: dict[bytes, Source] = {}
        self.receptions: dict[bytes, Reception] = {}
        self._inbox = inbox
        self._replies = Sealer(context.options.key, context.id)
        self._admission = Admission(context)
        self._transmitter = Transmitter(context, self.links)
        self._remembered: OrderedDict[bytes, Reception] = OrderedDict()
        self._history: deque[TransferStatus] = deque(maxlen=HISTORY)
        self._out: list[Transmit] = []
        self._deadline = NEVER

    def _advance(self, now: float) -> None:
        if now > self._deadline + ASLEEP:
            self.context.awake_since, self._deadline = now, NEVER
        self.context.now = now

    def send(self, data: Content | Reader, options: SendOptions, shape: Shape, stamp: int, now: float) -> Source:
        """Starts a transfer. `stamp` is the wall clock in ns."""
        self._advance(now)
        source = Source(self.context, self.links, data, options, shape, stamp)
        if source.bulletin.transfer in self.sources:
            source.conclude()
            raise PncdError(f"{shown(source.bulletin.offer.label)} is being sent already")
        self.sources[source.bulletin.transfer] = source
        return source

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
            taken, good = self.opener.open(data, size, now)
            data = data[taken * size :]
            if good is None:
                continue
            (session, opened), length = good, size - wire.ENVELOPE_SIZE
            if opened.gaps:
                for reception in self.receptions.values():
                    if upstream := reception.feeders.by_session.get(session.id):
                        upstream.handle_gaps(opened.gaps)
            for first, count in opened.runs:
                plain = opened.plain[first * length : (first + count) * length]
                if plain[0] == wire.DATA and port == LISTEN:
                    self._handle_data(session, plain, length, count)
                    continue
                for start in range(0, len(plain), length):
                    self._handle_control(port, session, remote, wire.decode(plain[start : start + length]), now - age)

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
        _, transfer, index, symbols = wire.DATA_PREFIX.unpack_from(plain)
        if reception := self.receptions.get(transfer):
            reception.handle_data(session, index, symbols, Packets(plain, length - prefix, count, length, prefix))
        else:
            self.context.drops.unexpected += count

    def _handle_control(
        self, port: int, session: Session, remote: Hashable, message: wire.Control | None, at: float
    ) -> None:
        if message is None or isinstance(message, wire.Announcement) != (port == LISTEN):
            self.context.drops.malformed += 1
        elif isinstance(message, wire.Announcement):
            self._handle_announcement(session, remote, message)
        elif not (outbound := self._outbound(self.links[port], message)):
            self.context.drops.unexpected += 1
        elif isinstance(message, wire.Hello):
            outbound.handle_hello(session.id, message)
        else:
            outbound.handle_feedback(session.id, remote, message, at)

    def _outbound(self, link: Link, message: wire.Hello | wire.Feedback) -> Outbound | None:
        owner = self.sources.get(message.transfer) or self.receptions.get(message.transfer)
        if owner is None or message.session != link.sealer.id:
            return None
        if isinstance(message, wire.Feedback) and message.top >= link.sealer.counter:
            return None
        return next((outbound for outbound in owner.outbounds if outbound.link is link), None)

    def _handle_announcement(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        transfer, offer = announcement.transfer, announcement.offer
        if transfer != offer.layout.transfer_id(offer.one_way is not None) or not _is_consistent(offer):
            self.context.drops.malformed += 1
            return
        reception = self.receptions.get(transfer) or self._remembered.get(transfer)
        upstream = reception.feeders.by_session.get(session.id) if reception else None
        live = upstream is not None and upstream.session is session and upstream.remote == remote
        renewed = reception and reception.concluded and any(s.id not in reception.known for s in announcement.sends)
        closing = announcement.phase == wire.CLOSED
        if reception and upstream and live and (closing or not renewed):
            reception.handle_announcement(upstream, announcement)
        elif closing or wire.tag(self.context.id) in announcement.ancestors or transfer in self.sources:
            self.context.drops.unexpected += 1
        elif offer.one_way:
            if renewed or not (reception and reception.over):
                self._admit(session, remote, announcement, reception, bool(renewed))
        elif live or self._admission.is_answered(session, remote, announcement):
            self._admit(session, remote, announcement, reception, bool(renewed))
        else:
            self._reply(remote, self._admission.hello(session, remote, announcement))

    def _admit(
        self,
        session: Session,
        remote: Hashable,
        announcement: wire.Announcement,
        reception: Reception | None,
        renewed: bool,
    ) -> None:
        transfer, known = announcement.transfer, reception.known if reception else []
        self._remembered.pop(transfer, None)
        if reception and (renewed or reception.closing):
            reception.stop("sent again")
            self.receptions.pop(transfer, None)
            reception = None
        if reception is None:
            try:
                reception = self._open(announcement)
            except PncdError as error:
                self.context.drops.refused += 1
                self.context.notice("warning", "transfer refused", f"refused a transfer from {remote}: {error}")
                if not announcement.offer.one_way:
                    self._reply(remote, self._admission.hello(session, remote, announcement, str(error)))
                return
            reception.known = known if renewed else []
        self.receptions[transfer] = reception
        session.hellos.pop(transfer, None)
        reception.adopt(session, remote, announcement)

    def _open(self, announcement: wire.Announcement) -> Reception:
        memories = [reception.memory for reception in self.receptions.values() if reception.memory]
        if len(memories) >= MAX_TRANSFERS or len(self.receptions) >= 4 * MAX_TRANSFERS:
            raise PncdError(f"{len(self.receptions)} transfers are open there already")
        if self.links and announcement.depth >= MAX_DEPTH - 1:
            raise PncdError(f"the path is longer than {MAX_DEPTH - 1} hops")
        reception = Reception(self.context, announcement, self.links, self._inbox, MAX_DECODER_MEMORY - sum(memories))
        label, sender = shown(announcement.offer.label), shown(announcement.name)
        self.context.notice(
            "info", "transfer opened", f"{'relaying' if self.links else 'receiving'} {label} from {sender}"
        )
        return reception

    def _reply(self, remote: Hashable, hello: wire.Hello | None) -> None:
        if hello:
            data = self._replies.seal(hello)
            self._out.append(Transmit(LISTEN, remote, data, len(data)))

    def poll(self, now: float) -> tuple[list[Transmit], float]:
        """What to send now, and when to poll again at the latest."""
        self._advance(now)
        out, self._out, deadline = self._out, [], NEVER
        outbounds: list[Outbound] = []
        for transfer, reception in list(self.receptions.items()):
            due = reception.poll(self._replies, out)
            if reception.over:
                self._retire(transfer, reception)
            else:
                deadline = min(deadline, due)
                outbounds += reception.outbounds
        for source in self.sources.values():
            deadline = min(deadline, source.poll())
            outbounds += source.outbounds
        if outbounds:
            deadline = min(deadline, self._transmitter.poll(outbounds, out))
        for transfer, source in list(self.sources.items()):
            if all(outbound.closed for outbound in source.outbounds):
                del self.sources[transfer]
                self._finish(source)
        self._deadline = deadline
        return out, deadline

    def _finish(self, source: Source) -> None:
        status = source.conclude().report.transfer
        self._history.append(status)
        self.context.totals[status.state] += 1

    def _retire(self, transfer: bytes, reception: Reception) -> None:
        del self.receptions[transfer]
        self._history.append(reception.status())
        if reception.worth_remembering:
            self._remembered[transfer] = reception
            if len(self._remembered) > REMEMBERED:
                self._remembered.popitem(last=False)

    @property
    def settled(self) -> bool:
        """No receipt of ours waits to be seen, and no relaying is left to do for a transfer that has ended here."""
        ended = (reception for reception in self.receptions.values() if reception.concluded)
        return all(not r.outbounds and (r.offer.one_way or all(u.settled for u in r.feeders)) for r in ended)

    def stop(self, now: float) -> list[Transmit]:
        """Ends everything, and returns the last datagrams. A relay says nothing: it may be back in a moment."""
        for reception in self.receptions.values():
            reception.stop("stopped")
        self.receptions.clear()
        for source in self.sources.values():
            source.stop("the source was stopped")
        return self.poll(now)[0]

    def status(self, now: float) -> NodeStatus:
        self._advance(now)
        context = self.context
        transfers: list[Source | Reception] = [*self.sources.values(), *self.receptions.values()]
        return NodeStatus(
            id=context.id.hex(),
            name=shown(context.name),
            accepted=self.opener.accepted,
            drops=replace(context.drops),
            links=[link.status() for link in self.links],
            transfers=[*self._history, *(transfer.status() for transfer in transfers)],
            totals={name: context.totals[name] for name in TOTALS},
        )


def _is_consistent(offer: wire.Offer) -> bool:
    """Files have a manifest, streams and field tests none, and a field test has a size and feedback."""
    layout = offer.layout
    if offer.trial:
        return layout.size is not None and not layout.manifest_size and not offer.one_way
    return layout.size is None or layout.manifest_size > 0
