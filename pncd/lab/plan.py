"""Recommends a code for a link, and says what it will cost."""

import math

from msgspec import Struct

from pncd.coding import Code, analysis
from pncd.coding.encoder import Mode
from pncd.lab import bench
from pncd.protocol import wire
from pncd.protocol.options import SendOptions
from pncd.protocol.transfer.offer import choose_shape

UDP_AND_IP = 48  # bytes, on IPv6; IPv4 takes 20 fewer
RANDOM_WIDTH = 2.12  # times sqrt(g): the narrowest widths at which the paper's table reaches the floor
REPAIR_WIDTH = 2.5  # times g / sqrt(symbols missing), after an uncoded pass
SLACK = 5  # beyond log2(g), so that the chance of a symbol that no packet holds is about 2^-5
LEAST_LOSS = 0.05  # planned for, since no radio link stays clean


class Plan(Struct, frozen=True):
    generation_size: int
    field: int
    mode: Mode
    loss: float
    mtu: int
    width: int
    mu: int
    delta: int
    symbol_size: int
    datagram_size: int  # with UDP and IP
    overhead: float  # mean packets received beyond g, simulated
    overhead_error: float
    least_overhead: float  # that of dense RLNC
    packets_sent: float  # for each generation
    efficiency: float  # data, as a share of the bytes sent


def recommend_width(g: int, mode: Mode, loss: float) -> int:
    """The narrowest that keeps the overhead near the floor, with a margin."""
    if mode == "sequential":  # a gap is closed only when the pivots next come by, unless every packet reaches it
        return g - 1
    if mode == "systematic":
        width = REPAIR_WIDTH * g / math.sqrt(max(g * loss, 1))
    elif mode == "random":
        width = RANDOM_WIDTH * math.sqrt(g) + SLACK
    else:  # spread pivots are as uneven as loss makes them
        width = RANDOM_WIDTH * math.sqrt(g * max(loss, LEAST_LOSS)) + math.log2(g) + SLACK
    return min(g - 1, math.ceil(width))


def fit_symbol(g: int, width: int, field: int, mtu: int, symbol_size: int | None) -> int:
    """The symbol size that `pncd send` takes on such a link."""
    options = SendOptions(generation_size=g, width=width, field=2 if field == 2 else 256, symbol_size=symbol_size)
    return choose_shape(options, mtu - UDP_AND_IP).symbol_size


def make_plan(
    g: int, field: int, mode: Mode, loss: float, mtu: int, width: int | None, symbol_size: int | None
) -> Plan:
    width = recommend_width(g, mode, loss) if width is None else width
    code = Code(g, width, field, fit_symbol(g, width, field, mtu, symbol_size))
    counts = bench.count(code, mode, loss)
    mu = analysis.least_mu(max(loss, LEAST_LOSS), g)
    datagram = code.packet_size() + wire.DATA_OVERHEAD + UDP_AND_IP
    sent = (g + counts.overhead) / (1 - loss)
    saved = g * (code.packet_size() - code.packet_size(0)) if mode == "systematic" else 0
    return Plan(
        *(g, field, mode, loss, mtu, width),
        mu=mu,
        delta=min(2 * mu, g),
        symbol_size=code.symbol_size,
        datagram_size=datagram,
        overhead=counts.overhead,
        overhead_error=counts.overhead_error,
        least_overhead=analysis.overhead_lower_bound(g, field),
        packets_sent=sent,
        efficiency=g * code.symbol_size / (sent * datagram - saved),
    )
