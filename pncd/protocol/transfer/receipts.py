"""Receipts: how the word of each sink and relay reaches the source, hop by hop."""

import zlib

import msgspec
from blake3 import blake3
from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.status import NodeReport, ReceiverStatus, State
from pncd.protocol.wire.limits import MAX_RECEIPTS

Key = tuple[bytes, bytes, int]
MAX_REPORT = 1 << 20  # bytes, unpacked
_STATES: tuple[State, ...] = ("active", "done", "failed")


def key(receipt: wire.Receipt) -> Key:
    return receipt.send, receipt.identity, receipt.part


def is_final(receipt: wire.Receipt) -> bool:
    """Such a receipt is repeated until it is seen. Mere progress is sent once: there will be more."""
    return receipt.state != wire.ACTIVE or receipt.part > 0


def tag(receipt: wire.Receipt) -> bytes:
    return blake3(receipt.send + receipt.identity + receipt.node + bytes([receipt.state, receipt.part])).digest(4)


def split_report(receipt: wire.Receipt, report: NodeReport) -> list[wire.Receipt]:
    packed = zlib.compress(wire.pack(report))
    pieces = [packed[start : start + wire.PART_SIZE] for start in range(0, len(packed), wire.PART_SIZE)]
    return [replace(receipt, detail=b"", part=n, parts=len(pieces), piece=p) for n, p in enumerate(pieces, 1)]


class Ledger:
    """The latest receipt of every node downstream."""

    def __init__(self, context: Context) -> None:
        self.receipts: dict[Key, wire.Receipt] = {}
        self.heard: dict[Key, float] = {}
        self.fresh: dict[Key, wire.Receipt] = {}  # those that the owner has yet to act on
        self._context = context

    def add(self, receipt: wire.Receipt) -> None:
        name = key(receipt)
        known = self.receipts.get(name)
        if known is None and len(self.receipts) >= MAX_RECEIPTS:
            self._context.drops.refused += 1
            return
        if known and known.node == receipt.node and is_final(known) and (receipt.part or receipt.state != wire.DONE):
            return  # It was overtaken on the way.
        if known and known.state == wire.DONE:
            return
        self.receipts[name] = self.fresh[name] = receipt
        self.heard[name] = self._context.now

    def keep_only(self, sends: set[bytes]) -> None:
        for name in [name for name in self.receipts if name[0] not in sends]:
            del self.receipts[name], self.heard[name]

    def nodes(self) -> list[wire.Receipt]:
        return [receipt for receipt in self.receipts.values() if not receipt.part]

    def silence(self, receipt: wire.Receipt) -> float:
        return self._context.silence(self.heard[key(receipt)])

    def report(self, receipt: wire.Receipt) -> NodeReport | None:
        """That node's report of a field test, once all its pieces are here."""
        first = self.receipts.get((receipt.send, receipt.identity, 1))
        pieces = [
            self.receipts.get((receipt.send, receipt.identity, n + 1)) for n in range(first.parts if first else 1)
        ]
        if None in pieces:
            return None
        try:
            packed = zlib.decompressobj().decompress(b"".join(p.piece for p in pieces if p), MAX_REPORT)
            return msgspec.msgpack.decode(packed, type=NodeReport)
        except (zlib.error, msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return None

    def status(self) -> list[ReceiverStatus]:
        latest = {receipt.identity: receipt for receipt in self.nodes()}
        return [
            ReceiverStatus(
                id=receipt.node.hex(),
                name=shown(receipt.name),
                role="sink" if receipt.sink else "relay",
                state=_STATES[receipt.state],
                done=receipt.done,
                loss=receipt.loss / 1000,
                heard_ago=self._context.now - self.heard[key(receipt)],
                detail=shown(receipt.detail),
                skipped=receipt.skipped,
            )
            for receipt in latest.values()
        ]
