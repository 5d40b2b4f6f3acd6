"""A run's cost in the paper's measures: dependent packets for each generation, and transmissions for each symbol."""

from collections.abc import Sequence
from functools import cache

from pncd.coding import MAX_GENERATION_SIZE, analysis
from pncd.protocol.status import TransferStatus


def overhead(receivers: Sequence[TransferStatus]) -> float | None:
    """Dependent packets that a generation took before it had full rank. Nodes of version 0.1 do not count them."""
    counted = [receiver for receiver in receivers if receiver.generations]
    return sum(r.overhead_packets for r in counted) / sum(r.generations for r in counted) if counted else None


def dependent(receivers: Sequence[TransferStatus]) -> float | None:
    """For each generation, with the packets that were sent before the sender had heard of its full rank."""
    generations = sum(r.generations or -(-r.symbols // max(r.generation_size, 1)) for r in receivers)
    return sum(receiver.dependent for receiver in receivers) / generations if generations else None


def transmissions(source: TransferStatus, senders: Sequence[TransferStatus]) -> float | None:
    """Coded packets that all `senders` together sent for each of the source's symbols. Each copy counts."""
    packets = sum(sent.packets for sender in senders for sent in sender.sent.values())
    packets += sum(delivery.repeats for sender in senders for delivery in sender.deliveries)
    return packets / source.symbols if source.symbols else None


def overhead_bounds(transfer: TransferStatus) -> tuple[float, float] | None:
    """The paper's bounds on the mean overhead, for packets with random pivots from one encoder."""
    size = min(transfer.generation_size, transfer.symbols)
    if not (0 < size <= MAX_GENERATION_SIZE and transfer.field in (2, 256)):
        return None
    return _bounds(size, min(transfer.width, size - 1), transfer.field)


@cache
def _bounds(size: int, width: int, field: int) -> tuple[float, float]:
    return analysis.overhead_lower_bound(size, field), analysis.overhead_upper_bound(size, width, field)
