"""What makes a node a sink: it takes whole generations from the receive window and has them stored.

It gathers the manifest, opens a delivery (which finds what the disk holds already), writes the rest,
and commits. Only then is it done. One lane does all disk work, in that order.
"""

from collections.abc import Callable
from functools import partial

from blake3 import blake3
from msgspec.structs import replace

from pncd.errors import Mismatch, PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.generation import Generation
from pncd.protocol.ports import Delivery, Inbox
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.limits import MAX_GENERATIONS


class Discard:
    """The delivery of a field test: generations are checked like any others, and kept nowhere."""

    held = skipped = files = zeros = 0

    def matches(self, index: int, digest: bytes) -> bool | None:
        return None

    def write(self, index: int, data: memoryview, digest: bytes) -> None:
        pass

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        raise PncdError("test data is not kept")

    def commit(self, opened: float) -> list[str]:
        return []

    def lacking(self, held: int) -> str:
        return "part of the test data"

    def suspend(self) -> None:
        pass


class Sink:
    def __init__(self, context: Context, inbox: Inbox, first: wire.Announcement) -> None:
        offer, peer = first.offer, isinstance(first, wire.PeerAnnouncement)
        self.live = first.expects_feedback and not peer  # a source that is no recording sends what we ask for
        self.manifest = b""  # once it has been checked
        self.reader: Callable[[int, memoryview], bytes] | None = None  # of the chunks that are stored
        self._second_hand = peer and not first.is_live
        self.state = wire.ACTIVE
        self.error: PncdError | None = None
        self.paths: list[str] = []
        self.done = 0  # bytes
        self.found = self.zeros = 0  # bytes of `done` that did not have to travel
        self.files = self.skipped = 0
        self.repeats = False  # it only repeats what an earlier run of this receiver confirmed
        self.ordered = inbox.ordered or offer.layout.size is None
        self.resumable = first.expects_feedback and not (self.ordered or offer.trial)
        self._context = context
        self._inbox = inbox
        self._offer = offer
        self._extent = offer.first_extent()
        self._stamp = max(send.stamp for send in first.sends)
        self._opened_at = context.now
        self._first = offer.layout.first_content
        self._manifest: dict[int, Generation] = {}
        self._delivery: Delivery | None = None
        self._opening = self._committing = self._ready = False
        self.stored = 0  # generations
        self._writing = 0
        self._lane = context.new_lane()

    def pass_over(self, sends: list[bytes], size: int) -> None:
        """It is done at once if this receiver has confirmed these sends before. Its receipt may have been lost."""
        if (skipped := self._inbox.receiver.confirmed(sends)) is not None:
            self.state, self.repeats, self.done, self.skipped = wire.DONE, True, size, skipped
            self.found = size
            self._lane.close()

    @property
    def wanted(self) -> int:
        return bitmap.below(self._extent.count) & ~self.stored if self.state == wire.ACTIVE else 0

    @property
    def busy(self) -> bool:
        """It has disk work under way, which may yet complete the transfer."""
        return self.state == wire.ACTIVE and bool(self._writing or self._committing or self._opening)

    def extend(self, extent: wire.Extent) -> None:
        self._extent = extent

    def horizon(self, slots: int) -> int:
        """Generations from here on would crowd out those that must be written first."""
        if not self.ordered or self.state != wire.ACTIVE:
            return MAX_GENERATIONS
        return max(bitmap.lowest(~self.stored), self._first) + slots

    def limit(self, slots: int) -> int:
        """How far it knows what it lacks, and is ready for it."""
        return self.horizon(slots) if self._ready or self.state != wire.ACTIVE else self._first

    def take(self, window: ReceiveWindow, sends: list[bytes]) -> None:
        """Starts whatever disk work has become possible. A commit confirms the `sends`."""
        if self.state != wire.ACTIVE:
            return
        for index in bitmap.members(window.whole & ~self.stored & ~self._writing):
            generation = window.get(index)
            assert generation is not None
            if index < self._first:
                self._manifest[index] = generation
                self.stored |= 1 << index
            elif self._ready and (not self.ordered or index == bitmap.lowest(~(self.stored | self._writing))):
                self._write(generation, window)
        if not self._ready:
            if not self._opening and len(self._manifest) == self._first:
                self._open(window)
        elif bitmap.lowest(~self.stored) < self._extent.floor and self.live:
            self.fail(PncdError("the stream began before this sink joined, and its start is gone"))
        elif bitmap.lowest(~self.stored) + 2 * window.slots < self._extent.floor:  # past what a relay may still hold
            self.fail(PncdError(f"a part was lost on the way; {self.lacking()}"))
        elif self._extent.final and not self.wanted and not self._committing and self._delivery:
            self._committing = True
            self._lane.submit(partial(self._commit, self._delivery, sends), self._committed, self.fail)

    def _open(self, window: ReceiveWindow) -> None:
        self._opening = True
        parts = [self._manifest.pop(index) for index in range(self._first)]
        manifest = b"".join(part.chunk for part in parts)

        def begin() -> int:
            # Kept from the lane, so that `_stop` finds it there even if nobody waits for this result any more.
            self._delivery = self._begin(manifest, lambda: self.state != wire.ACTIVE)
            return self._delivery.held

        def failed(error: PncdError) -> None:
            if not isinstance(error, Mismatch):
                self.fail(error)
                return
            self._opening, self.stored = False, 0
            for part in parts:  # One hash covers them all, so any of them may be the wrong one.
                window.reject(part)

        def opened(held: int) -> None:
            for part in parts:
                part.vouched = True
            self.manifest = manifest
            self._opened(held)

        self._lane.submit(begin, opened, failed)

    def _begin(self, manifest: bytes, cancelled: Callable[[], bool]) -> Delivery:
        offer, layout = self._offer, self._offer.layout
        # Any holder of the shared key can offer an old signed send again, live. Only its stamp gives it away.
        live = self.live and self._context.options.trust is None
        if offer.trial:
            return Discard()
        if layout.size is None:
            return self._inbox.begin_stream(wire.text(offer.label), self._stamp, live)
        if blake3(manifest).digest() != layout.digest:
            raise Mismatch("the manifest does not match its announced hash")
        return self._inbox.begin(
            manifest, layout.size, layout.chunk_size, self._stamp, live, cancelled, self._second_hand
        )

    def _opened(self, held: int) -> None:
        layout = self._offer.layout
        self._opening, self._ready = False, True
        self.stored |= held << self._first
        assert self._delivery is not None
        self.reader = self._delivery.read_into
        self.files, self.zeros = self._delivery.files, self._delivery.zeros
        if held:
            self.done = (held.bit_count() - 1) * layout.chunk_size + layout.length(self.stored.bit_length() - 1)
            self.found = max(self.done - self.zeros, 0)

    def _write(self, generation: Generation, window: ReceiveWindow) -> None:
        delivery, bit, chunk, digest = self._delivery, 1 << generation.index, generation.chunk, generation.digest
        position = generation.index - self._first
        assert delivery is not None
        if delivery.matches(position, digest) is False:  # Any sender can give wrong bytes a trailer that fits them.
            window.reject(generation)
            return
        generation.vouched = True

        def written(_: None) -> None:
            self._writing &= ~bit
            self.stored |= bit
            self.done += len(chunk)
            self._context.totals["bytes"] += len(chunk)

        self._writing |= bit
        self._lane.submit(lambda: delivery.write(position, chunk, digest), written, self.fail)

    def _commit(self, delivery: Delivery, sends: list[bytes]) -> list[str]:
        paths = delivery.commit(self._opened_at)
        if not self._offer.trial:
            self._inbox.receiver.confirm(sends, delivery.skipped)
        return paths

    def _committed(self, paths: list[str]) -> None:
        assert self._delivery is not None
        self.skipped = self._delivery.skipped
        self.state, self.paths, self._delivery = wire.DONE, paths, None
        self._lane.close()

    def receipt(self, own: wire.Receipt) -> wire.Receipt:
        """The node's receipt, made out as a sink's."""
        identity = self._inbox.receiver.id
        own = replace(own, found=self.found, zeros=self.zeros)
        detail = wire.clip(str(self.error or ""), wire.DETAIL_SIZE)
        return replace(
            own, identity=identity, sink=True, state=self.state, done=self.done, detail=detail, skipped=self.skipped
        )

    def lacking(self) -> str:
        layout = self._offer.layout
        if layout.size is None:
            return f"the stream is cut short after {self.done} bytes"
        if not (self._ready and self._delivery):
            return "lacks the manifest, and so everything"
        return f"lacks {self._delivery.lacking(self.stored >> self._first)}"

    def fail(self, error: PncdError) -> None:
        """Ends it. What is on the disk stays for another attempt."""
        if self.state == wire.ACTIVE:
            self.state, self.error = wire.FAILED, error
            self._manifest.clear()
            self._lane.close(self._stop)

    def forget(self) -> None:
        """Frees what only a sharer needs. A sink that is done may be remembered for long."""
        self.manifest, self.reader = b"", None

    def _stop(self) -> None:
        delivery, self._delivery = self._delivery, None
        if delivery:
            delivery.suspend()
