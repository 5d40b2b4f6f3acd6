"""The challenge that tells a live sender from a recording of one.

An announcement from a stranger draws a hello with a token, and nothing more happens until that
token comes back in an announcement. The token is a keyed hash, so a hello leaves no state behind
but its time. It is bound to the sender's address, so feedback cannot be aimed at a third party.
"""

from collections.abc import Hashable

from blake3 import blake3

from pncd.protocol import wire
from pncd.protocol.crypto.sessions import Session

EPOCH = 30.0  # seconds; a token lasts for one or two
FIRST_GAP, LONGEST_GAP = 0.006, 0.25  # seconds between hellos to one sender
BACKOFF = 1.2
BACKLOG = 32  # tokens in one announcement, which mean that ours may be waiting its turn
MOST_HELLOS = 16  # transfers of one session that are timed


class Admission:
    def __init__(self, secret: bytes) -> None:
        self._secret = secret

    def _token(self, session: Session, remote: Hashable, transfer: bytes, now: float) -> bytes:
        when_where = f"{int(now // EPOCH)} {remote}".encode()
        return blake3(session.id + transfer + when_where, key=self._secret).digest(wire.ID_SIZE)

    def is_answered(self, session: Session, remote: Hashable, announcement: wire.Announcement, now: float) -> bool:
        tokens, transfer = announcement.welcomed, announcement.transfer
        return bool(tokens) and any(self._token(session, remote, transfer, at) in tokens for at in (now, now - EPOCH))

    def forget(self, session: Session, transfer: bytes) -> None:
        """The sender has been admitted."""
        session.hellos.pop(transfer, None)

    def hail(self, session: Session, remote: Hashable, transfer: bytes, now: float) -> wire.Hello:
        """A hello that no announcement has called for, to a neighbour that would serve the transfer."""
        return wire.Hello(transfer, session.id, self._token(session, remote, transfer, now))

    def hello(
        self, session: Session, remote: Hashable, announcement: wire.Announcement, now: float, refusal: str = ""
    ) -> wire.Hello | None:
        """The reply to an announcement, unless the last was too recent."""
        transfer = announcement.transfer
        due, gap = session.hellos.get(transfer, (now, FIRST_GAP))
        queued = transfer in session.hellos and len(announcement.welcomed) >= BACKLOG
        if (now < due or queued) and not refusal:
            return None
        if len(session.hellos) >= MOST_HELLOS and transfer not in session.hellos:
            del session.hellos[next(iter(session.hellos))]
        soonest = announcement.round_trip / 1e6  # that an answer can be here
        session.hellos[transfer] = (now + min(max(gap, soonest), LONGEST_GAP), min(BACKOFF * gap, LONGEST_GAP))
        return wire.Hello(transfer, session.id, self._token(session, remote, transfer, now), wire.clip(refusal, 96))
