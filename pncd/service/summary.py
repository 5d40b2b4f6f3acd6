"""A transfer's figures, and the words for them that logs and the terminal share."""

from msgspec import Struct

from pncd.protocol.status import LinkStatus, ReceiverStatus, TransferStatus
from pncd.service.units import format_duration, format_rate, format_share, format_size, plural


class Figures(Struct, frozen=True):
    goodput: float  # bits of content a second
    loss: float | None  # on the worst link next to this node; None if nothing told us
    overhead: float  # packets that arrived and were not needed, as a share of those that were
    packets: int  # sent by a source, and received by the others
    symbols: int  # that were needed; a receiver may have held the rest


def figures(transfer: TransferStatus, links: list[LinkStatus]) -> Figures:
    if transfer.role == "source":
        packets = sum(sent.packets for sent in transfer.sent.values())
        loss = max((peer.loss for link in links for peer in link.peers), default=None)
        arrived = packets * _share_arriving(links)
        needed = transfer.symbols
    else:
        packets = transfer.innovative + transfer.dependent
        loss = max((upstream.loss for upstream in transfer.upstreams), default=None)
        arrived, needed = packets, transfer.innovative
    goodput = transfer.size * 8 / transfer.seconds if transfer.seconds else 0.0
    return Figures(goodput, loss, max(arrived / needed - 1, 0.0) if needed else 0.0, packets, needed)


def _share_arriving(links: list[LinkStatus]) -> float:
    """Of all packets sent, the share that reached the worst neighbour of a link, as a mean over the links."""
    arrived = sum(link.packets * (1 - max((peer.loss for peer in link.peers), default=0.0)) for link in links)
    return arrived / sum(link.packets for link in links) / len(links) if arrived else 0.0


def sinks(transfer: TransferStatus) -> list[ReceiverStatus]:
    return [receiver for receiver in transfer.receivers if receiver.role == "sink"]


def confirmed(transfer: TransferStatus) -> list[ReceiverStatus]:
    return [sink for sink in sinks(transfer) if sink.state == "done"]


def headline(transfer: TransferStatus) -> str:
    """How the transfer ended, in a sentence without its capital and full stop."""
    verb = {"source": "send", "relay": "relay", "sink": "receive"}[transfer.role]
    if transfer.state != "done":
        return f"could not {verb} {transfer.label}: {transfer.detail or 'stopped before it was complete'}"
    what = f"{transfer.label}, {format_size(transfer.size)} in {format_duration(transfer.seconds)}"
    if transfer.role != "source":
        signed = f", signed by {transfer.publisher}" if transfer.publisher else ""
        return f"{'relayed' if transfer.role == 'relay' else 'received'} {what}{signed}"
    if not transfer.feedback:
        return f"sent {what}, one way: nothing was confirmed"
    names = [sink.name for sink in confirmed(transfer)]
    return f"sent {what}, confirmed by {', '.join(names) if 0 < len(names) <= 3 else plural(len(names), 'receiver')}"


def measures(transfer: TransferStatus, links: list[LinkStatus]) -> str:
    found = figures(transfer, links)
    loss = "unknown" if found.loss is None else format_share(found.loss)
    return (
        f"goodput {format_rate(found.goodput)}, loss {loss}, overhead {format_share(found.overhead)} "
        f"({plural(found.packets, 'packet')} for {plural(found.symbols, 'symbol')})"
    )
