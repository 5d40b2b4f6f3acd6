"""What it costs and saves to send most of a generation's symbols plain, in spread order, and the rest coded.

    python benchmarks/codec_plain.py [G]

Overhead is the mean of packets beyond g, over GF(2). Operations are the decoder's, for each symbol, at 5% loss.
Counts do not depend on the machine.
"""

import random
import statistics
import sys
from itertools import chain, count

import pncd
from pncd.cli.tables import columns
from pncd.coding import Uncoded, default_width
from pncd.lab.sim import loss as losses
from pncd.protocol.send.plain import LEFT_OUT, WIDENING

RUNS = 50
LOSSES = {"1%": (0.01, 1), "5%": (0.05, 1), "5%, bursts of 50": (0.05, 50), "15%": (0.15, 1), "30%": (0.3, 1)}


def one_generation(g: int, plain: int, width: int, loss: float, burst: int, seed: int) -> tuple[int, float]:
    code, rng = pncd.Code(g, width, 2, 1), random.Random(seed)
    lost = losses.bursts(rng, loss, burst) if burst > 1 else losses.independent(rng, loss)
    encoder, decoder = pncd.Encoder(code, bytes(g), "spread", seed), pncd.Decoder(code)
    coded = chain.from_iterable(encoder.encode(64) for _ in count())
    sent = chain(Uncoded(memoryview(bytes(g)), 1, 0, plain, spread=True), coded)
    overhead = decoder.add_many(packet for packet in sent if not lost()) - g
    decoder.data()
    return overhead, decoder.stats.row_operations / g


def main(g: int = 1024) -> None:
    usual = default_width(g)
    table = [["plain", "width", "operations", *LOSSES]]
    widened = [(1 - share * LEFT_OUT / WIDENING, WIDENING * usual) for share in (1, 2 / 3, 0)]
    for share, width in [(0, usual), *widened]:
        runs = {
            name: [one_generation(g, int(share * g), width, *loss, seed) for seed in range(RUNS)]
            for name, loss in LOSSES.items()
        }
        overheads = (statistics.mean(overhead for overhead, _ in results) for results in runs.values())
        operations = statistics.mean(operations for _, operations in runs["5%"])
        table.append([f"{share:.0%}", str(width), f"{operations:.1f}", *(f"{mean:.1f}" for mean in overheads)])
    print("\n".join(columns(table, right=range(len(table[0])))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
