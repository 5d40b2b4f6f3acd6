"""How many of a whole generation's symbols go out as they are, and how wide the coded packets after them must be.

Coding costs by the symbols that a receiver lacks within a packet's width. So do its chances: it needs enough of them
there that chance losses leave no stretch of the circle short.
"""

from typing import NamedTuple

from pncd.coding import Code, default_width
from pncd.protocol.send.policy import CodingPolicy

CLEAN = 0.98  # the survival above which `auto` sends all symbols plain, if repair can be wide
SPOTLESS = 0.9995  # and if it cannot
# A fast link gets most symbols plain, in spread order, and the rest in packets of so many times the code's width.
WIDENING, LEAST_WIDENING = 2, 1.5
# So many times the code's width are left out, within each such packet. The overhead is then that of `spread`,
# for a third of the arithmetic; with two thirds as many it begins to rise (benchmarks/codec_plain.py).
LEFT_OUT = 0.3


class Opening(NamedTuple):
    plain: int  # symbols
    spread: bool  # their order
    width: int  # of the coded packets


def choose_opening(policy: CodingPolicy, code: Code, heard: int | None) -> Opening:
    """If receivers have packets of the generation already, `heard` is how many of those may be plain."""
    size, widest = code.generation_size, code.width if policy.narrow else code.widest(policy.packet_limit)
    fresh = heard is None and policy.mode == "auto" and not policy.narrow
    clean = policy.measured and policy.survival > (CLEAN if 2 * widest >= size else SPOTLESS)
    # After all the plain symbols the gaps are few and may lie anywhere, so only a wide packet is sure to meet one.
    if policy.mode == "systematic" or (fresh and clean):
        return Opening(size, False, widest)
    widened = min(WIDENING * code.width, widest)
    if policy.fast and code.width >= default_width(size, code.field) and widened >= LEAST_WIDENING * code.width > 0:
        most = int(size * (1 - LEFT_OUT * code.width / widened))
        if fresh and not policy.shared:  # Another sender would send the very same symbols.
            return Opening(most, True, widened)
        if heard and heard <= most:
            return Opening(0, False, widened)
    return Opening(0, False, widest if heard else min(code.width, widest))
