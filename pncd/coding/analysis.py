"""The formulas of section 4 of "Perpetual Codes for Network Coding", in its letters.

g is the generation size, w the width, q the field size and r a rank. They assume random pivots.
"""

import math
from typing import NamedTuple


def harmonic(n: int) -> float:
    return math.fsum(1 / i for i in range(1, n + 1))


def overhead_lower_bound(g: int, q: int = 2) -> float:
    """Mean packets beyond g that dense RLNC needs: the paper's alpha."""
    return math.fsum(1 / (q**lacking - 1) for lacking in range(1, min(g, 64) + 1))  # later terms vanish in a float


def overhead_upper_bound(g: int, w: int, q: int = 2) -> float:
    """alpha + beta, where beta is the mean wait, after g packets, until every symbol is covered."""
    missed = 1 - (1 + w / harmonic(g)) / g  # the chance that one packet does not cover a given symbol
    beta, uncovered = 0.0, missed**g
    while g * uncovered > 1e-12:
        beta -= math.expm1(g * math.log1p(-uncovered))
        uncovered *= missed
    return overhead_lower_bound(g, q) + beta


def encode_operations(w: int, q: int = 2) -> float:
    """Mean row operations for one packet."""
    return 1 + w * (1 - 1 / q)


def on_the_fly_operations(g: int, q: int = 2) -> float:
    """The paper's bound on the row operations for each symbol as packets arrive.

    It takes the pivots found so far to be scattered. They form runs, so the true figure grows as sqrt(g).
    """
    return q / (q - 1) * harmonic(g)


def final_operations(g: int, w: int, q: int = 2) -> float:
    """The bound on the row operations for each symbol in final decoding, forward and backward."""
    return (q - 1) / (q * g) * w * (2 * g - w - 1)


def decode_operations(g: int, w: int, q: int = 2) -> float:
    """The bound on all row operations for each decoded symbol: the paper's delta."""
    return on_the_fly_operations(g, q) + final_operations(g, w, q)


def unseen_probability(loss: float, mu: int) -> float:
    """The chance that mu forwarded symbols include one that the next hop lost."""
    return 1 - (1 - loss) ** mu


def least_mu(loss: float, g: int, probability: float = 0.985) -> int:
    """The fewest symbols to combine, from 2 to g - 1. The default is the paper's "about 0.99": 12 at 30% loss."""
    most = max(g - 1, 1)
    return next((mu for mu in range(2, most) if unseen_probability(loss, mu) >= probability), most)


def passive_probability(g: int, r: int, mu: int) -> float:
    """The chance that a packet arriving at rank r has mu rows substituted into it."""
    return math.comb(r, mu) / math.comb(g, mu) if mu <= r else 0.0


def active_probability(g: int, r: int, mu: int, delta: int) -> float:
    """The chance that some range of delta pivots holds mu rows, at rank r."""
    delta = min(delta, g)
    # The paper chooses the r pivots; choosing the range's columns instead is the same count in smaller numbers.
    enough = sum(math.comb(r, j) * math.comb(g - r, delta - j) for j in range(mu, delta + 1))
    return 1 - (1 - enough / math.comb(g, delta)) ** g


class Mix(NamedTuple):
    """Shares of a relay's own packets, which sum to 1."""

    passive: float
    active: dict[int, float]  # by the narrowest range that was enough
    reencoded: float


def recoding_mix(g: int, mu: int, most_delta: int) -> Mix:
    """Over all ranks, for a relay that prefers passive recoding, then the narrowest range, then to wait."""
    passive, active = 0.0, dict.fromkeys(range(mu, most_delta + 1), 0.0)
    for r in range(1, g + 1):
        chance, narrower = passive_probability(g, r, mu), 0.0
        passive += chance / g
        for delta in active:
            within = active_probability(g, r, mu, delta)
            active[delta] += (1 - chance) * (within - narrower) / g
            narrower = within
    return Mix(passive, active, 1 - passive - sum(active.values()))
