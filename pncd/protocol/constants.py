"""What both ends of a hop must agree on, beside the messages. Tuning constants stand beside the code that uses them."""

from collections.abc import Iterable

NEVER = float("inf")
ENVELOPE_SIZE = 32  # bytes of a datagram's header, counter and tag
SMALL_GROUP = 16  # receivers; up to here each says at once when a bit is set
QUICKEST = 0.010  # seconds between routine feedback, at least
WINDOW_BYTES = 48 << 20  # that a receiver has open; at the defaults some 30 generations, or a second at 300 Mbit/s
GIVE_UP = 120.0  # seconds without progress or enough sinks, if no timeout is given
LEAVE_BEHIND = 10.0  # seconds for which a silent sink or a dead link may hold up the others


def leader_interval(interval: float, group: int) -> float:
    """The rate follows one receiver, which gives as much feedback as half of all the others."""
    return max(QUICKEST, interval * min(1.0, 2 / max(group, 1)))


def median_low(values: Iterable[float]) -> float:
    """As in `statistics`, which takes a short send 2% of its time to load."""
    ordered = sorted(values)
    return ordered[(len(ordered) - 1) // 2]
