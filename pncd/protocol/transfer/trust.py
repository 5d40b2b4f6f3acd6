"""What a node with a list of publishers lets through, and how it refuses the rest.

Every announcement is screened before anything else sees it, so the rest of the node knows only sends that a publisher
has signed. A refused sender never becomes an upstream and opens no transfer. So it cannot disturb the publisher's
transfer of the same content, and it does not end a sink that waits for one transfer.
"""

from collections import OrderedDict
from collections.abc import Hashable

from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto import signatures
from pncd.protocol.crypto.admission import LONGEST_GAP, Admission
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.options import Publisher
from pncd.protocol.ports import Inbox

REMEMBERED = 256  # refused senders, so that each is logged and challenged once


def screen(announcement: wire.Announcement, trust: tuple[Publisher, ...]) -> wire.Announcement:
    """The announcement with only the sends that a publisher has signed. Raises PncdError if that leaves none."""
    offer, extent = announcement.offer, announcement.extent
    faults = [_fault(announcement, send, trust) for send in announcement.sends]
    sends = [send for send, fault in zip(announcement.sends, faults, strict=True) if not fault]
    if not sends:
        raise PncdError(faults[0])
    ends_stream = offer.layout.size is None and extent.final
    if ends_stream and not signatures.is_signed(
        sends[0].publisher, signatures.end_statement(offer, extent), extent.signature
    ):
        raise PncdError("the end of the stream is not signed by its publisher")
    return replace(announcement, sends=sends)


def publisher_of(send: wire.Send, trust: tuple[Publisher, ...]) -> Publisher | None:
    """Whom the send claims to be from, if they are trusted for its stamp."""
    return next((p for p in trust if p.key == send.publisher and p.valid_after <= send.stamp < p.valid_before), None)


def _fault(announcement: wire.Announcement, send: wire.Send, trust: tuple[Publisher, ...]) -> str:
    if not send.signature and announcement.depth:  # A relay of release 0.1 hands on only the fields that it knows.
        return f"not signed; send with --sign, or else upgrade relay {shown(announcement.name)} and any before it"
    if not send.signature:
        return "not signed, and this node takes only signed transfers; send with --sign"
    if not publisher_of(send, trust):
        listed = any(publisher.key == send.publisher for publisher in trust)
        why = "is not valid at this date" if listed else "is not in the trust file"
        return f"the signing key {why}: {signatures.fingerprint(send.publisher)}"
    if not signatures.is_signed(send.publisher, signatures.send_statement(announcement.offer, send), send.signature):
        return "the signature does not match the transfer"
    return ""


class Refusals:
    """Tells the log and the sender. The hello carries a failed receipt, which relays pass up to the source."""

    def __init__(self, context: Context, admission: Admission, inbox: Inbox | None) -> None:
        self._context = context
        self._admission = admission
        self._inbox = inbox
        self._next_reply: OrderedDict[Hashable, float] = OrderedDict()

    def refuse(
        self, session: Session, remote: Hashable, announcement: wire.Announcement, reason: str
    ) -> wire.Hello | None:
        context, admission, now = self._context, self._admission, self._context.now
        sender, answers = (session.id, remote, announcement.transfer), announcement.expects_feedback
        unasked = isinstance(announcement, wire.PeerAnnouncement) and not admission.is_answered(
            session, remote, announcement, now
        )
        if announcement.phase == wire.CLOSED or unasked:
            return None
        if sender not in self._next_reply:
            # A refusal may be larger than the announcement, so it goes only to an address that has met the challenge.
            if answers and not admission.is_answered(session, remote, announcement, now):
                return admission.hello(session, remote, announcement, now)
            self._next_reply[sender] = now
            if len(self._next_reply) > REMEMBERED:
                self._next_reply.popitem(last=False)
            what = f"{shown(announcement.offer.label)} from {shown(announcement.name)} at {remote}"
            context.notice("warning", "untrusted transfer", f"refused {what}: {reason}")
        context.drops.untrusted += 1
        if not answers or now < self._next_reply[sender]:
            return None
        self._next_reply[sender] = now + LONGEST_GAP
        hello = admission.hello(session, remote, announcement, now, reason)
        return hello and replace(hello, receipt=self._receipt(announcement.sends[0], reason))

    def _receipt(self, send: wire.Send, reason: str) -> wire.Receipt:
        node, name, inbox = self._context.id, self._context.name, self._inbox
        identity, detail = inbox.receiver.id if inbox else node, wire.clip(reason, wire.DETAIL_SIZE)
        return wire.Receipt(send.id, identity, node, name, inbox is not None, wire.FAILED, 0, 0, detail)
