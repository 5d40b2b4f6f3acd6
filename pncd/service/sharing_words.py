"""What summaries and displays say of the help that receivers gave each other. Each is empty if there was none."""

from collections import Counter

from pncd.protocol.status import TransferStatus
from pncd.service.summary import NAMED, sinks
from pncd.service.units import format_share, plural


def sharing_lines(transfer: TransferStatus) -> list[str]:
    return list(filter(None, [_from_neighbours(transfer), served_by_others(transfer)]))


def _from_neighbours(transfer: TransferStatus) -> str:
    """At a receiver: how much came from sharers, and from which."""
    if not transfer.from_sharers:
        return ""
    gained = Counter[str]()
    for upstream in transfer.upstreams:
        gained[upstream.name] += (upstream.innovative or 0) * upstream.sharer
    names = _most([name for name, _ in (+gained).most_common()])
    share = format_share(transfer.from_sharers / max(transfer.innovative, transfer.from_sharers))
    return f"{share} came from neighbours that share{f': {names}' if names else ''}"


def served_by_others(transfer: TransferStatus) -> str:
    """At a source: which of its receivers serve how many of the others."""
    everybody = sinks(transfer) if transfer.role == "source" else []
    names = {sink.name for sink in everybody}
    served = Counter(sink.served_by for sink in everybody if sink.served_by in names)
    if not served:
        return ""
    servers = _most([f"{count} by {name}" for name, count in served.most_common()])
    return f"{served.total()} of {plural(len(everybody), 'receiver')} served by others: {servers}"


def _most(items: list[str]) -> str:
    return ", ".join(items[:NAMED]) + (", and more" if len(items) > NAMED else "")
