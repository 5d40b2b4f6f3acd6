"""Which of the senders on one channel a listener should ask: the one that costs the least air.

A sender's cost is what it takes to bring a packet to it, plus what it must add for us. It need add nothing for the
packets that we overhear from its own parent, so where all hear the source alike nobody is cheaper than the source.
"""

from collections.abc import Hashable, Mapping, Sequence

from msgspec import Struct

from pncd.protocol import wire
from pncd.protocol.crypto.sessions import Session

# Transmissions for each packet. A sender nearer to the source wins within the first, and the present one stays within
# the second. Counting 600 datagrams gives a cost to about 0.03.
MARGIN, LOYALTY = 0.06, 0.12
# The same among senders at one depth, as shares of the cost. An idle one is judged by a handful of datagrams.
SIBLING_MARGIN, SIBLING_LOYALTY = 0.1, 0.2
UPKEEP = 0.4  # for a sharer's announcements, feedback and collisions, which its listeners divide among them
SHARED = 0.4  # of its cost for us, which a sender that is sending anyway is let off


class Candidate(Struct, eq=False):
    """A neighbour that sends a transfer, or would."""

    node: bytes
    session: Session
    remote: Hashable
    standing: wire.Standing
    depth: int
    heard: float
    peer: bool = True  # it is a sharing sink
    ancestors: Sequence[bytes] = ()


def overlap(candidate: Candidate, heard: Mapping[bytes, Candidate]) -> float:
    """The share of what the candidate gets from its parent that we get too. `heard` has all senders by their tags."""
    standing = candidate.standing
    parent = heard.get(standing.parent) if standing.parent and not standing.whole else None
    if parent is None or parent.session.copying:  # Unicast is not overheard.
        return 0.0
    return min(1.0, 1000 * parent.session.survival() / max(standing.survival, 1))


def last_hop(candidate: Candidate, heard: Mapping[bytes, Candidate]) -> float:
    return (1 - overlap(candidate, heard)) / candidate.session.sure_survival()


def cost(candidate: Candidate, heard: Mapping[bytes, Candidate]) -> float:
    return candidate.standing.cost / 100 + last_hop(candidate, heard)


def price(candidate: Candidate, heard: Mapping[bytes, Candidate], ours: bool, busy: int) -> float:
    """Its cost, with our part of what a sharer costs by sending at all. It is `ours` if it serves us now.

    That grows with the sharers in earshot that are `busy` already, since each collides with all the others.
    """
    full = cost(candidate, heard)
    if not candidate.peer:
        return full
    others = max(candidate.standing.listeners - ours, 0)
    rivals = busy - bool(candidate.standing.listeners)
    full += UPKEEP * (1 + rivals) / (1 + others) - SHARED * last_hop(candidate, heard) * others / (1 + others)
    return full * (1 - SIBLING_LOYALTY * ours)


def choose(pool: Sequence[Candidate], heard: Mapping[bytes, Candidate], present: bytes | None) -> Candidate:
    """The nearest to the source among the cheap, and of those the most used. `present` serves us now."""
    busy = sum(bool(candidate.peer and candidate.standing.listeners) for candidate in heard.values())
    prices = {candidate: price(candidate, heard, candidate.node == present, busy) for candidate in pool}
    least = min(prices.values())
    depth = min(c.depth for c in pool if prices[c] <= least + (LOYALTY if c.node == present else MARGIN))
    level = [candidate for candidate in pool if candidate.depth == depth]
    cheapest = min(prices[candidate] for candidate in level)

    def is_cheap(candidate: Candidate) -> bool:
        ours, rebate, margin = candidate.node == present, 0.0, SIBLING_MARGIN
        if not candidate.peer:  # A sharer's price has these in it.
            rebate = SHARED * last_hop(candidate, heard) if candidate.standing.listeners > ours else 0.0
            margin = SIBLING_LOYALTY if ours else SIBLING_MARGIN
        return prices[candidate] - rebate <= cheapest * (1 + margin)

    # One packet serves all who hear it, so listeners gather. All rank the senders alike, or two would swap for ever.
    return min(filter(is_cheap, level), key=lambda c: (-max(c.standing.listeners, c.node == present), c.node))
