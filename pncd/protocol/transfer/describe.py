"""A transfer's status and report."""

from __future__ import annotations

from typing import TYPE_CHECKING

from pncd import __version__
from pncd.errors import printable
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.signatures import fingerprint
from pncd.protocol.link.link import Link
from pncd.protocol.options import Publisher
from pncd.protocol.status import NodeReport, TransferStatus
from pncd.protocol.transfer.downstream import Downstream
from pncd.protocol.transfer.lifecycle import Verdict

if TYPE_CHECKING:
    from pncd.protocol.receive.receiver import Receiver
    from pncd.protocol.transfer.sink import Sink


def transfer_status(downstream: Downstream, verdict: Verdict | None, publisher: Publisher | None) -> TransferStatus:
    """What every role fills in alike."""
    info = downstream.info
    offer, layout = info.offer, info.offer.layout
    return TransferStatus(
        id=info.id.hex(),
        label=shown(offer.label),
        role="source",
        state="active" if verdict is None else "failed" if verdict.error else "done",
        detail=printable(verdict.error) if verdict else "",
        size=info.extent.size,
        stream=layout.size is None,
        feedback=offer.one_way is None,
        generation_size=layout.generation_size,
        width=offer.width,
        field=layout.field,
        symbol_size=layout.symbol_size,
        symbols=layout.total_symbols(info.extent.size),
        sent=downstream.sent.status(),
        receivers=downstream.receipts.status(),
        deliveries=[sender.delivery.status() for sender in downstream if sender.link.route.direct],
        serving=sum(sender.listeners for sender in downstream.open),
        feedback_from=[count for sender in downstream for count in sender.feedback_counts.status()],
        publisher=publisher.name if publisher else "",
        publisher_key=fingerprint(publisher.key) if publisher else "",
    )


def add_receiver(status: TransferStatus, receiver: Receiver, sink: Sink | None, relays: bool, seconds: float) -> None:
    window = receiver.window
    status.role, status.seconds = "relay" if relays else "sink", seconds
    status.done = sink.done if sink else min(window.verified, status.size)
    status.found, status.zeros = (sink.found, sink.zeros) if sink else (0, 0)
    status.innovative, status.dependent = window.innovative, window.dependent
    status.hash_failures, status.ranks = window.hash_failures, list(window.ranks)
    status.generations, status.overhead_packets = window.decoded, window.overhead
    status.upstreams, status.from_sharers = receiver.upstreams.status(), receiver.from_sharers


def node_report(
    context: Context, transfer: TransferStatus, links: list[Link], started: float, cpu_before: float
) -> NodeReport:
    statuses = [link.status() for link in links]
    neighbours = {peer.id: peer.address for link in statuses for peer in link.peers}
    neighbours |= {upstream.id: upstream.address for upstream in transfer.upstreams}
    return NodeReport(
        id=context.id.hex(),
        name=shown(context.name),
        add_loss=context.options.add_loss,
        cpu_seconds=context.cpu_time() - cpu_before,
        transfer=transfer,
        links=statuses,
        radios=context.radio.report(started, neighbours) if context.radio else [],
        version=__version__,
    )
