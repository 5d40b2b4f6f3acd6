"""The receipts that a relay or sink sends up: its own word, and its report of a field test."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.status import NodeReport
from pncd.protocol.transfer.receipts import ReceiptTable, split_report

if TYPE_CHECKING:
    from pncd.protocol.receive.receiver import Receiver
    from pncd.protocol.receive.upstreams import Upstreams
    from pncd.protocol.transfer.relay import Relay
    from pncd.protocol.transfer.sink import Sink

PROGRESS_EVERY = 3  # feedback intervals
REPORTED_PEERS = 64


class Reporter:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._next_progress = context.now
        self._pieces: list[wire.Receipt] = []

    @property
    def has_report(self) -> bool:
        return bool(self._pieces)

    def words(self, receiver: Receiver, sink: Sink | None, relay: Relay | None, fault: str) -> list[wire.Receipt]:
        """This node's own word, for no send yet: as a sink, and as a relay if it is no sink or has trouble."""
        node, name = self._context.id, self._context.name
        loss = round(1000 * min((upstream.loss for upstream in receiver.upstreams), default=0))
        own = wire.Receipt(
            b"", node, node, name, False, wire.ACTIVE, receiver.window.verified, loss, via=receiver.served_by
        )
        words = [sink.receipt(own)] if sink else []
        if relay and ((word := relay.receipt(own, fault)).detail or not words):
            words.append(word)
        return words

    def is_progress_due(self, upstreams: Upstreams) -> bool:
        now = self._context.now
        if now < self._next_progress:
            return False
        self._next_progress = now + PROGRESS_EVERY * max(upstream.announcement.interval for upstream in upstreams) / 1e6
        return True

    def post(self, upstreams: Upstreams, words: list[wire.Receipt], passed_up: ReceiptTable | None) -> None:
        """Posts our words. With `passed_up`, for an upstream that has heard nothing yet, all other receipts too."""
        for send in upstreams.sends():
            for receipt in words if passed_up is None else (*words, *self._pieces):
                upstreams.post(replace(receipt, send=send.id))
        for receipt in passed_up or ():
            upstreams.post(receipt)

    def set_report(self, word: wire.Receipt, report: NodeReport) -> None:
        """Makes it small enough to go up as receipts. The source hears of the receivers from themselves."""
        states = {receiver.state for receiver in report.transfer.receivers if receiver.role == "sink"}
        if not word.sink and states and "active" not in states:  # A sink may have confirmed past this relay.
            report.transfer.state = "done" if states == {"done"} else "failed"
        report.transfer.receivers = []
        for link in report.links:
            del link.peers[REPORTED_PEERS:]
        self._pieces = split_report(word, report)
