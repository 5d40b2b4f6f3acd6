"""Receipts: how the word of each sink and relay reaches the source, hop by hop."""

import zlib
from collections.abc import Iterator

import msgspec
from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.status import NodeReport, ReceiverStatus, State
from pncd.protocol.wire.limits import MAX_RECEIPTS

MAX_REPORT = 1 << 20  # bytes, unpacked
_STATES: tuple[State, ...] = ("active", "done", "failed")


def split_report(receipt: wire.Receipt, report: NodeReport) -> list[wire.Receipt]:
    packed = zlib.compress(wire.pack(report))
    pieces = [packed[start : start + wire.PART_SIZE] for start in range(0, len(packed), wire.PART_SIZE)]
    return [replace(receipt, detail=b"", part=n, parts=len(pieces), piece=p) for n, p in enumerate(pieces, 1)]


class ReceiptTable:
    """The latest receipt of every node downstream."""

    def __init__(self, context: Context) -> None:
        self._receipts: dict[wire.ReceiptKey, wire.Receipt] = {}
        self._heard: dict[wire.ReceiptKey, float] = {}
        self._fresh: dict[wire.ReceiptKey, wire.Receipt] = {}
        self._context = context

    def __iter__(self) -> Iterator[wire.Receipt]:
        return iter(self._receipts.values())

    def take_fresh(self) -> list[wire.Receipt]:
        """Those that have come since the last call."""
        fresh = list(self._fresh.values())
        self._fresh.clear()
        return fresh

    def add(self, receipt: wire.Receipt) -> None:
        if receipt.node == self._context.id:
            return  # A sharer has handed it back, and it would be passed up in place of a later one.
        name = receipt.key
        known = self._receipts.get(name)
        if known is None and len(self._receipts) >= MAX_RECEIPTS:
            self._context.drops.refused += 1
            return
        if known and known.node == receipt.node and known.final and (receipt.part or receipt.state != wire.DONE):
            return  # It was overtaken on the way.
        if known and known.state == wire.DONE:
            return
        if known and known.done:  # What a sink finds after a restart has still travelled in this send.
            receipt = replace(receipt, found=known.found, zeros=known.zeros)
        self._receipts[name] = self._fresh[name] = receipt
        self._heard[name] = self._context.now

    def keep_only(self, sends: set[bytes]) -> None:
        for name in [name for name in self._receipts if name[0] not in sends]:
            del self._receipts[name], self._heard[name]

    def nodes(self) -> list[wire.Receipt]:
        return [receipt for receipt in self._receipts.values() if not receipt.part]

    def silence(self, receipt: wire.Receipt) -> float:
        return self._context.silence(self._heard[receipt.key])

    def report(self, receipt: wire.Receipt) -> NodeReport | None:
        """That node's report of a field test, once all its pieces are here."""
        first = self._receipts.get((receipt.send, receipt.identity, 1))
        pieces = [
            self._receipts.get((receipt.send, receipt.identity, n + 1)) for n in range(first.parts if first else 1)
        ]
        if None in pieces:
            return None
        try:
            packed = zlib.decompressobj().decompress(b"".join(p.piece for p in pieces if p), MAX_REPORT)
            return msgspec.msgpack.decode(packed, type=NodeReport)
        except (zlib.error, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return None

    def reports(self) -> list[NodeReport]:
        return [report for receipt in self.nodes() if (report := self.report(receipt))]

    def status(self) -> list[ReceiverStatus]:
        latest = {receipt.identity: receipt for receipt in self.nodes()}
        names = {wire.tag(receipt.node): shown(receipt.name) for receipt in latest.values()}
        return [
            ReceiverStatus(
                id=receipt.node.hex(),
                name=shown(receipt.name),
                role="sink" if receipt.sink else "relay",
                state=_STATES[receipt.state],
                done=receipt.done,
                loss=receipt.loss / 1000,
                heard_ago=self._context.now - self._heard[receipt.key],
                detail=shown(receipt.detail),
                skipped=receipt.skipped,
                served_by=names.get(receipt.via or b"", ""),
                found=receipt.found,
                zeros=receipt.zeros,
            )
            for receipt in latest.values()
        ]
