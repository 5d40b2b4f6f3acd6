"""Which of the neighbours' offers a sink takes up, given what has become of each send here before."""

from collections.abc import Callable
from enum import IntEnum

from pncd.errors import Stale
from pncd.protocol import wire
from pncd.protocol.room.backoff import Backoff, Recent
from pncd.protocol.transfer.transfer import Transfer

REMEMBERED = 1024  # sends
PAUSE = 2.0  # seconds before a transfer that ran out of senders is taken up again


class Needs(IntEnum):
    """The least reach that makes an offer worth a hello."""

    ANYBODY = wire.ALONE
    FULL_RANK = wire.FED  # Two who cannot finish would otherwise wake each other for ever.
    SOURCE = wire.LIVE  # It is here already, but the source may lack our receipt.


class Past:
    def __init__(self) -> None:
        self.needs = Needs.ANYBODY
        self.is_barred: Callable[[], bool] = lambda: False
        self.retry = Backoff(5.0, 600.0)


class Appetite:
    def __init__(self) -> None:
        self._past: Recent[bytes, Past] = Recent(REMEMBERED)

    def _of(self, send: bytes) -> Past:
        return self._past.keep(send, self._past.get(send) or Past())

    def could_take(self, holding: wire.Holding) -> bool:
        past = self._past.get(holding.send)
        return past is None or holding.standing.reach >= (Needs.SOURCE if past.is_barred() else past.needs)

    def takes(self, holding: wire.Holding, now: float) -> bool:
        past = self._past.get(holding.send)
        return self.could_take(holding) and (past is None or now >= past.retry.until)

    def note_barred(self, send: bytes, still: Callable[[], bool]) -> None:
        """Neighbours may not bring it for now. A later send of what is here is news once another version lands."""
        self._of(send).is_barred = still

    def note_refused(self, send: bytes, now: float) -> None:
        if now >= (retry := self._of(send).retry).until:
            retry.wait(now)

    def note_closed(self, transfer: Transfer, now: float) -> None:
        sink, receiver = transfer.sink, transfer.receiver
        if not (sink and receiver):
            return
        here = sink.state == wire.DONE or isinstance(sink.error, Stale)
        for past in map(self._of, receiver.known):
            past.needs = max(past.needs, Needs.SOURCE if here else Needs.FULL_RANK)
            if (here and transfer.sharer and sink.state == wire.DONE) or (
                transfer.starved and not receiver.window.hash_failures
            ):
                past.retry.until = now + PAUSE
            else:
                past.retry.wait(now)
