"""The transfers that come to a node: which announcements open one, and what is remembered of those that are over."""

from __future__ import annotations

from collections import OrderedDict
from collections.abc import Hashable
from typing import TYPE_CHECKING

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.admission import Admission
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Inbox
from pncd.protocol.transfer.lifecycle import TransferState
from pncd.protocol.transfer.transfer import Transfer
from pncd.protocol.transfer.trust import Refusals, screen
from pncd.protocol.wire.limits import MAX_DECODER_MEMORY, MAX_DEPTH, MAX_TRANSFERS

if TYPE_CHECKING:
    from pncd.protocol.transfer.roles import Sharing

REMEMBERED = 64  # transfers that are over, so that a source that missed their end gets the same answer


class Incoming:
    def __init__(self, context: Context, links: list[Link], inbox: Inbox | None, sharing: Sharing | None) -> None:
        self.open: dict[bytes, Transfer] = {}
        self.admitted = 0  # times that a sender has become an upstream
        self._context = context
        self._links = links
        self._inbox = inbox
        self._sharing = sharing
        self.admission = Admission(context.random.randbytes(32))
        self._refusals = Refusals(context, self.admission, inbox)
        self._remembered: OrderedDict[bytes, Transfer] = OrderedDict()

    def handle_announcement(
        self, session: Session, remote: Hashable, announcement: wire.Announcement
    ) -> wire.Hello | None:
        """Returns the reply, if it calls for one."""
        context, name = self._context, announcement.transfer
        if context.options.trust is not None:
            try:
                announcement = screen(announcement, context.options.trust)
            except PncdError as error:
                return self._refusals.refuse(session, remote, announcement, str(error))
        transfer = self.open.get(name) or self._remembered.get(name)
        receiver = transfer.receiver if transfer else None
        upstream = receiver.upstreams.of(session) if receiver else None
        live = upstream is not None and upstream.session is session and upstream.remote == remote
        renewed = transfer is not None and not transfer.answers_for(announcement.sends)
        closing, peer = announcement.phase == wire.CLOSED, isinstance(announcement, wire.PeerAnnouncement)
        if transfer and upstream and live and (closing or not renewed):
            transfer.handle_announcement(upstream, announcement)
        elif closing or (wire.tag(context.id) in announcement.ancestors and not peer):
            context.drops.unexpected += 1
        elif not announcement.expects_feedback:
            if renewed or not (transfer and transfer.state is TransferState.CLOSED):
                self._admit(session, remote, announcement, transfer, renewed)
        elif live or self.admission.is_answered(session, remote, announcement, context.now):
            if refusal := self._admit(session, remote, announcement, transfer, renewed):
                return self.admission.hello(session, remote, announcement, context.now, refusal)
        elif not (peer or (receiver and receiver.selection.can_spare(session))):  # The room hails chosen sharers.
            return self.admission.hello(session, remote, announcement, context.now)
        return None

    def _admit(
        self,
        session: Session,
        remote: Hashable,
        announcement: wire.Announcement,
        transfer: Transfer | None,
        renewed: bool,
    ) -> str:
        """Makes the sender an upstream, or says why not."""
        name = announcement.transfer
        known = transfer.receiver.known if renewed and transfer and transfer.receiver else []
        self._remembered.pop(name, None)
        if transfer and (renewed or transfer.spent):
            transfer.abandon("sent again")
            self.open.pop(name, None)
            transfer = None
        try:
            transfer = self.open[name] = transfer or self._open(announcement, known)
        except PncdError as error:
            self._context.drops.refused += 1
            self._context.notice("warning", "transfer refused", f"refused a transfer from {remote}: {error}")
            return str(error)
        self.admission.forget(session, name)
        self.admitted += 1
        transfer.adopt(session, remote, announcement)
        return ""

    def memories(self) -> list[int]:
        """The bytes that each transfer with open decoders may take."""
        return [t.receiver.window.memory for t in self.open.values() if t.receiver and t.receiver.window.slots]

    def _open(self, announcement: wire.Announcement, known: list[bytes]) -> Transfer:
        from pncd.protocol.transfer.roles import open_listener  # A source starts sooner without it.

        context, links, memories = self._context, self._links, self.memories()
        if len(memories) >= MAX_TRANSFERS or len(self.open) >= 4 * MAX_TRANSFERS:
            raise PncdError(f"{len(self.open)} transfers are open there already")
        if links and announcement.depth >= MAX_DEPTH - 1:
            raise PncdError(f"the path is longer than {MAX_DEPTH - 1} hops")
        transfer = open_listener(
            context, links, self._inbox, self._sharing, announcement, known, MAX_DECODER_MEMORY - sum(memories)
        )
        label, sender = shown(announcement.offer.label), shown(announcement.name)
        sender += f", signed by {transfer.publisher.name}" if transfer.publisher else ""
        if transfer.sink and transfer.sink.repeats and not links:
            context.notice(
                "info", "transfer passed over", f"already confirmed {label} to {sender}; waiting for another"
            )
        else:
            context.notice("info", "transfer opened", f"{'relaying' if links else 'receiving'} {label} from {sender}")
        return transfer

    def retire(self, transfer: Transfer) -> None:
        """It has closed. A sink remembers it if announcements of its sends must not open it again."""
        del self.open[transfer.id]
        sink, receiver = transfer.sink, transfer.receiver
        if transfer.relay or not (sink and receiver):
            return
        sink.forget()
        if sink.state == wire.DONE or (transfer.offer.one_way and receiver.upstreams.finished):
            self._remembered[transfer.id] = transfer
            if len(self._remembered) > REMEMBERED:
                self._remembered.popitem(last=False)

    def stop(self) -> None:
        for transfer in self.open.values():
            transfer.stop("stopped")
        self.open.clear()
