"""What makes a sink a sharer: it serves those who hail it, first as it receives and then from the shelf.

It has no sender until somebody asks. It wants nothing from upstream on their behalf, since its sink wants it all.
"""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.link.link import Link
from pncd.protocol.options import Recoding
from pncd.protocol.receive.selection import Selection
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.send.peer_sender import PeerSender
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.shelf import Shelf
from pncd.protocol.transfer.sink import Sink
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.transfer.testdata import TestData
from pncd.protocol.wire import bitmap


class Stage(Enum):
    RECEIVING = auto()
    SHELVING = auto()
    SHELVED = auto()
    OVER = auto()


class Written(NamedTuple):
    """What a sink has stored so far."""

    manifest: bytes
    read_into: Callable[[int, memoryview], bytes]


class Sharer:
    def __init__(
        self, context: Context, link: Link, shelf: Shelf, downstream: Downstream, supply: Supply, recoding: Recoding
    ) -> None:
        self.stage = Stage.RECEIVING
        self._context = context
        self._link = link
        self._shelf = shelf
        self._downstream = downstream
        self._supply = supply
        self._recoding = recoding
        self._offer = downstream.info.offer
        self._expires: float | None = None
        self._recalled = b""  # a send
        self._stored = 0  # generations that the supply knows of
        self._sent, self._sent_at = 0, -NEVER

    @property
    def needed(self) -> bool:
        """It has sent something lately."""
        return bool(self._downstream.open) and self._context.now < self._sent_at + 2

    @property
    def busy(self) -> bool:
        return bool(self._downstream.open) or self.stage is Stage.SHELVING

    @property
    def _send(self) -> wire.Send | None:
        """The one that it may hand on."""
        info = self._downstream.info
        return info.newest if info.sends and info.newest.id != self._recalled else None

    @property
    def holding(self) -> wire.Holding | None:
        info, send = self._downstream.info, self._send
        if self.stage is Stage.OVER or not send:
            return None
        listeners = sum(sender.listeners for sender in self._downstream.open)
        standing = replace(info.standing, group=True, listeners=listeners)
        return wire.Holding(info.id, send.id, send.recall, info.depth, standing)

    def serve(self) -> None:
        if self.holding and not self._downstream.open:
            if self.stage is Stage.SHELVED:
                self._supply.set_disk(self._shelf.content(self._offer), bitmap.below(self._offer.layout.generations))
            self._downstream.detach_closed()
            self._downstream.attach(self._link, "auto", self._recoding, PeerSender)

    def end(self) -> None:
        self.stage = Stage.OVER
        self._fall_silent()

    def recall(self) -> None:
        """It shares again if the source is run again and takes this transfer up."""
        self._recalled = self._downstream.info.newest.id
        self._fall_silent()

    def _fall_silent(self) -> None:
        for sender in self._downstream.open:
            sender.close()

    def follow(self, sink: Sink) -> None:
        """Serves from disk what the sink has stored, and shelves it once it has landed."""
        if self.stage is not Stage.RECEIVING:
            return
        if sink.state == wire.FAILED:
            self.end()
        elif sink.repeats:
            self.stage = Stage.SHELVED
        elif sink.stored != self._stored and (read := sink.reader):
            self._stored = sink.stored
            read = TestData(0).read_into if self._offer.trial else read
            self._supply.set_disk(Written(sink.manifest, read), self._stored)
        if self.stage is Stage.RECEIVING and sink.state == wire.DONE and not self._offer.trial and self._send:
            self.stage = Stage.SHELVING
            self._shelf.put(self._offer, self._send, sink.manifest, self._left(), self._shelved)

    def _shelved(self) -> None:
        if self.stage is Stage.SHELVING:
            self.stage = Stage.SHELVED

    def _left(self) -> float:
        return self._context.options.share_for if self._expires is None else self._expires - self._context.now

    def review(self, selection: Selection | None, whole: bool) -> TransferInfo:
        """What to announce from now on. Without a `selection` it serves from the shelf alone."""
        info, now = self._downstream.info, self._context.now
        if self._downstream.sent.packets != self._sent:
            self._sent, self._sent_at = self._downstream.sent.packets, now
        if self._supply.error and self.stage is not Stage.OVER:
            self._shelf.remove(self._offer, self._supply.error)
            self.end()
        standing = selection.standing if selection else wire.Standing(reach=wire.ALONE)
        parent = selection.parent if selection else None
        self._follow_time(standing)
        depth, ancestors = (parent.depth + 1, parent.ancestors) if parent else (1, ())
        if whole and standing.reach != wire.LIVE:
            standing, depth, ancestors = wire.Standing(reach=wire.FED), 1, ()
        left = max(int(self._left()) - 1, 0)  # Rounded down, so that time on the way is not gained.
        standing = replace(standing, whole=whole, cost=0 if whole else standing.cost, seconds_left=left)
        return replace(info, standing=standing, depth=depth, ancestors=[wire.tag(self._context.id), *ancestors][:depth])

    def _follow_time(self, standing: wire.Standing) -> None:
        """The time to share runs from when the source was last in reach. A neighbour hands on what it has left."""
        now, most = self._context.now, self._context.options.share_for
        if standing.reach == wire.LIVE:
            self._expires = now + most
        elif self._expires is None and standing.seconds_left is not None:
            self._expires = now + min(most, standing.seconds_left)
        if self.stage is Stage.SHELVED:
            entry = self._shelf.entries.get(self._downstream.info.id)
            self._expires = entry.expires if entry else -NEVER
        if self._left() <= 0:
            self._expires = now
            self.end()
