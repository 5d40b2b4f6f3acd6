"""The landed transfers that a sink still shares. The inbox keeps a record of each, so they outlast the process."""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import msgspec
from msgspec import Struct

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context, shown
from pncd.protocol.ports import Content, Inbox

REFRESH = 1.0  # seconds between looks at the inbox, which drops what has expired or been replaced


class Record(Struct, frozen=True, array_like=True):
    """What it takes to announce a transfer again, signature and all."""

    version: Literal[1]
    offer: wire.Offer
    send: wire.Send


class Shelved(NamedTuple):
    offer: wire.Offer
    send: wire.Send
    expires: float


class Landed:
    """A shelved transfer's files. They are opened by the first read, which is in a lane."""

    def __init__(self, inbox: Inbox, key: bytes) -> None:
        self._inbox, self._key = inbox, key

    @cached_property
    def _content(self) -> Content:
        return self._inbox.open_share(self._key)

    @property
    def manifest(self) -> bytes:
        return self._content.manifest

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        return self._content.read_into(index, buffer)


class Shelf:
    def __init__(self, context: Context, inbox: Inbox) -> None:
        self._context = context
        self._inbox = inbox
        self._lane = context.new_lane()
        self._entries: dict[bytes, Shelved] = {}
        self._withdrawn: set[bytes] = set()  # keys that the inbox has yet to hear of
        self._refreshed = -NEVER

    @property
    def entries(self) -> dict[bytes, Shelved]:
        """By transfer. It is the same object for as long as it has the same sends."""
        now = self._context.now
        if now >= self._refreshed + REFRESH and self._context.options.share:
            self._refreshed, entries = now, {}
            for share in self._inbox.shares():
                if share.key not in self._withdrawn and (record := _decode(share.record)):
                    left = min(share.seconds_left, self._context.options.share_for)
                    entries[record.offer.transfer_id()] = Shelved(record.offer, record.send, now + left)
            if [entry.send for entry in entries.values()] != [entry.send for entry in self._entries.values()]:
                self._entries = entries
            self._entries.update(entries)
        return self._entries

    def content(self, offer: wire.Offer) -> Landed:
        return Landed(self._inbox, offer.layout.digest)

    def put(
        self, offer: wire.Offer, send: wire.Send, manifest: bytes, seconds: float, done: Callable[[], None]
    ) -> None:
        layout, record = offer.layout, wire.pack(Record(1, offer, send))
        size = layout.size or 0
        self._change(lambda: self._inbox.share(layout.digest, manifest, size, layout.chunk_size, record, seconds), done)

    def remove(self, offer: wire.Offer, cause: PncdError) -> None:
        self._context.notice("info", "sharing ended", f"{shown(offer.label)} is no longer shared: {cause}")
        self._withdraw(offer.layout.digest, lambda: self._inbox.unshare(offer.layout.digest))

    def recall(self, offer: wire.Offer, send: wire.Send, secret: bytes) -> None:
        self._withdraw(offer.layout.digest, lambda: self._inbox.recall(offer.layout.digest, send.stamp, secret))

    def recalls(self) -> dict[bytes, bytes]:
        """The secrets that earlier runs have heard, by their hashes."""
        return {wire.recall_hash(secret): secret for secret in self._inbox.recall_proofs()}

    def refuses(self, offer: wire.Offer, send: wire.Send, live: bool) -> bool:
        """Whether a neighbour may not bring this. Only a running source can have a transfer land a second time."""
        key = offer.layout.digest
        return self._inbox.is_recalled(key, send.stamp) or (not live and self._inbox.has_landed(key, send.stamp))

    def _withdraw(self, key: bytes, job: Callable[[], None]) -> None:
        self._withdrawn.add(key)
        self._refreshed = -NEVER
        self._change(job, lambda: self._withdrawn.discard(key))

    def _change(self, job: Callable[[], None], done: Callable[[], None]) -> None:
        def changed(error: PncdError | None) -> None:
            if error:
                self._context.notice("warning", "sharing", f"cannot keep track of what is shared: {error}")
            self._refreshed = -NEVER
            done()

        self._lane.submit(job, changed, changed)


def _decode(data: bytes) -> Record | None:
    """None for a later release's."""
    try:
        return msgspec.msgpack.decode(data, type=Record)
    except msgspec.DecodeError:
        return None
