"""A transfer's figures, and the words for them that logs and the terminal share."""

from math import ceil

from msgspec import Struct

from pncd.protocol.status import LinkStatus, ReceiverStatus, TransferStatus
from pncd.service.units import format_duration, format_rate, format_share, format_size, plural

SILENCE = 3.0  # seconds; receipts come far more often than this from a receiver that is alive
NAMED = 3  # receivers in a sentence; more are counted


class Figures(Struct, frozen=True):
    goodput: float  # bits a second of the content that had to travel
    loss: float | None  # on the worst link next to this node; None if nothing told us
    overhead: float  # packets that arrived and were not needed, as a share of those that were
    packets: int  # sent by a source, and received by the others
    symbols: int  # that were needed; a receiver may have held the rest


def moved(transfer: TransferStatus) -> int:
    """The bytes of content that had to travel."""
    spared = 0 if transfer.role == "relay" else transfer.found + transfer.zeros
    # A sink of release 0.1 does not say what it had, but no more can have travelled than the packets hold.
    packets = transfer.innovative or sum(sent.packets for sent in transfer.sent.values())
    return max(min(transfer.size - spared, packets * transfer.symbol_size or transfer.size), 0)


def figures(transfer: TransferStatus, links: list[LinkStatus]) -> Figures:
    if transfer.role == "source":
        packets = sum(sent.packets for sent in transfer.sent.values())
        loss = max((peer.loss for link in links for peer in link.peers), default=None)
        arrived = packets * _share_arriving(links)
        needed = transfer.symbols - (transfer.size - moved(transfer)) // transfer.symbol_size
    else:
        packets = transfer.innovative + transfer.dependent
        loss = max((upstream.loss for upstream in transfer.upstreams), default=None)
        arrived, needed = packets, transfer.innovative
    goodput = moved(transfer) * 8 / transfer.seconds if transfer.seconds else 0.0
    return Figures(goodput, loss, max(arrived / needed - 1, 0.0) if needed else 0.0, packets, needed)


def _share_arriving(links: list[LinkStatus]) -> float:
    """Of all packets sent, the share that reached the worst neighbour of a link, as a mean over the links."""
    arrived = sum(link.packets * (1 - max((peer.loss for peer in link.peers), default=0.0)) for link in links)
    return arrived / sum(link.packets for link in links) / len(links) if arrived else 0.0


def sinks(transfer: TransferStatus) -> list[ReceiverStatus]:
    return [receiver for receiver in transfer.receivers if receiver.role == "sink"]


def confirmed(transfer: TransferStatus) -> list[ReceiverStatus]:
    return [sink for sink in sinks(transfer) if sink.state == "done"]


def was_already_there(transfer: TransferStatus) -> bool:
    return transfer.role != "relay" and transfer.found > 0 and transfer.found + transfer.zeros >= transfer.size


def is_silent(receiver: ReceiverStatus) -> bool:
    return receiver.state == "active" and receiver.heard_ago > SILENCE


def awaited(transfer: TransferStatus) -> str:
    """Whom a source is waiting for, apart from those who are at work; empty if nobody."""
    joined = sinks(transfer)
    missing, silent = transfer.expected - len(joined), [sink.name for sink in joined if is_silent(sink)]
    parts = [f"{_some(silent)} to answer again"] if silent else []
    if missing > 0:
        parts.append(f"{plural(missing, 'more receiver' if joined else 'receiver')} to join")
    return f"waiting for {' and '.join(parts)}" if parts else ""


def patience(transfer: TransferStatus) -> str:
    """For how long; empty if there is no end to it."""
    return "" if transfer.gives_up_in is None else f"giving up in {format_countdown(transfer.gives_up_in)}"


def tally(transfer: TransferStatus) -> str:
    """How a source that is still running stands with its sinks."""
    parts = [f"{len(confirmed(transfer))} of {max(transfer.expected, len(confirmed(transfer)))} confirmed"]
    if waiting := awaited(transfer):
        parts += filter(None, [waiting, patience(transfer)])
    return "; ".join(parts)


def format_countdown(seconds: float) -> str:
    return f"{ceil(seconds)} s" if seconds < 99 else format_duration(ceil(seconds))


def _some(names: list[str]) -> str:
    return ", ".join(sorted(names)) if 0 < len(names) <= NAMED else plural(len(names), "receiver")


def headline(transfer: TransferStatus) -> str:
    """How the transfer ended, in a sentence without its capital and full stop."""
    verb = {"source": "send", "relay": "relay", "sink": "receive"}[transfer.role]
    if transfer.state != "done":
        return f"could not {verb} {transfer.label}: {transfer.detail or 'stopped before it was complete'}"
    parts = [transfer.label, *([plural(transfer.files, "file")] if transfer.files > 1 else [])]
    if was_already_there(transfer):
        opening = f"no need to {verb}"
        parts.append(f"{format_size(transfer.size)}: already there")
    else:
        opening = {"source": "sent", "relay": "relayed", "sink": "received"}[transfer.role]
        parts.append(f"{format_size(transfer.size)} in {format_duration(transfer.seconds)}")
        if transfer.found and transfer.role != "relay":
            parts.append(f"resumed with {format_size(transfer.found)} already there")
    if transfer.publisher:
        parts.append(f"signed by {transfer.publisher}")
    if transfer.role == "source":
        names = [sink.name for sink in confirmed(transfer)]
        parts.append(f"confirmed by {_some(names)}" if transfer.feedback else "one way: nothing was confirmed")
    if transfer.given_up:
        parts.append(f"gave up on {_some(transfer.given_up)}")
    return f"{opening} {', '.join(parts)}"


def measures(transfer: TransferStatus, links: list[LinkStatus]) -> str:
    """Empty if no content travelled."""
    if was_already_there(transfer):
        return ""
    found = figures(transfer, links)
    zeros = f"; {format_size(transfer.zeros)} of zeros did not have to travel" if transfer.zeros else ""
    loss = "unknown" if found.loss is None else format_share(found.loss)
    return (
        f"goodput {format_rate(found.goodput)}, loss {loss}, overhead {format_share(found.overhead)} "
        f"({plural(found.packets, 'packet')} for {plural(found.symbols, 'symbol')}){zeros}"
    )
