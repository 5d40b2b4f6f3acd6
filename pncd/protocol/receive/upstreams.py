"""All the upstreams of one transfer, and the rule that keeps relays from feeding each other in a ring.

Each announcement lists the relays that the transfer has come through. A relay takes no upstream that
lists it. If two take each other at the same moment, the one nearer to the source lets go.
"""

from collections.abc import Hashable, Iterator

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.receive.upstream import Upstream
from pncd.protocol.status import UpstreamStatus
from pncd.protocol.wire.limits import MAX_DEPTH, MAX_UPSTREAMS

RECENT = 1.5  # seconds within which an upstream counts as sending


class Upstreams:
    def __init__(self, context: Context) -> None:
        self._by_session: dict[bytes, Upstream] = {}
        self.cause = ""  # why the last one went
        self.finished = False  # it closed the transfer with nothing to complain of
        self.left = self._joined = context.now
        self._context = context
        self._gone: list[UpstreamStatus] = []

    def __iter__(self) -> Iterator[Upstream]:
        return iter(self._by_session.values())

    def __bool__(self) -> bool:
        return bool(self._by_session)

    def of(self, session: Session) -> Upstream | None:
        return self._by_session.get(session.id)

    def adopt(self, session: Session, remote: Hashable, announcement: wire.Announcement) -> Upstream:
        if session.id not in self._by_session and len(self._by_session) >= MAX_UPSTREAMS:
            self.remove(min(self, key=lambda upstream: upstream.heard), "")
        upstream = self._by_session[session.id] = Upstream(self._context, session, remote, announcement, self._joined)
        return upstream

    def remove(self, upstream: Upstream, cause: str) -> None:
        del self._by_session[upstream.session.id]
        self._gone = [*self._gone[1 - MAX_UPSTREAMS :], upstream.status()]
        self.left = self._context.now
        if not (upstream.peer and self.cause):  # How the source went says more than how a sharer did.
            self.cause, self.finished = cause, False

    def close(self, upstream: Upstream) -> None:
        reason = upstream.announcement.reason
        self.remove(upstream, shown(reason) or "the source has finished")
        self.finished = not reason

    def remove_silent(self) -> None:
        patience = self._context.options.patience
        for upstream in [upstream for upstream in self if self._context.silence(upstream.heard) > patience]:
            self.remove(upstream, f"nothing heard from {upstream.remote} for {patience:g} s")

    def recent(self) -> list[Upstream]:
        return [upstream for upstream in self if self._context.silence(upstream.heard) < RECENT]

    def closes_ring(self, announcement: wire.Announcement) -> bool:
        """For an upstream that we have: whether it is ours to let go."""
        me = self._context.id
        if isinstance(announcement, wire.PeerAnnouncement):
            return False  # Sharers may help each other; selection.py keeps them out of rings.
        return wire.tag(me) in announcement.ancestors and (self.depth(), me) < (announcement.depth, announcement.node)

    def depth(self) -> int:
        return min(MAX_DEPTH, 1 + min((upstream.announcement.depth for upstream in self), default=0))

    def ancestors(self) -> list[bytes]:
        tags = [wire.tag(self._context.id), *(tag for upstream in self for tag in upstream.announcement.ancestors)]
        return list(dict.fromkeys(tags))[:MAX_DEPTH]

    def sends(self) -> list[wire.Send]:
        """The sends that receipts are owed to, those of upstreams that still speak first."""
        ordered = [*self.recent(), *self]
        sends = list(dict.fromkeys(send for upstream in ordered for send in upstream.announcement.sends))
        return sorted(sends[: wire.MAX_SENDS], key=lambda send: send.id)

    def post(self, receipt: wire.Receipt) -> None:
        """Others' receipts go only towards the source, or sharers would pass them round for ever."""
        own, me = receipt.node == self._context.id, wire.tag(self._context.id)
        for upstream in self:
            if (
                own
                or not upstream.peer
                or (upstream.announcement.is_live and me not in upstream.announcement.ancestors)
            ):
                upstream.feedback.post(receipt)

    def status(self) -> list[UpstreamStatus]:
        return [*self._gone, *(upstream.status() for upstream in self)]
