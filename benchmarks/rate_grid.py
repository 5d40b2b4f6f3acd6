"""The rate controller on a seeded grid of simulated paths: python -m benchmarks.rate_grid [PART...] [--seeds N]

It prints each path that it does badly on, and the table of docs/rate-control.md. Time is virtual, so the figures do
not depend on the machine.
"""

import argparse
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from statistics import median, quantiles
from typing import NamedTuple

from tests.protocol.congestion.grid import Cell, Wire


def used(seed):
    wire = Wire.draw(seed)
    return wire, wire.alone().used


def held(seed):
    cell = Cell.draw(seed)
    return cell, cell.time()


def cubic(seed):
    wire = Wire.draw_shared(seed)
    return wire, wire.beside_cubic(first=bool(seed % 2))


def itself(seed):
    wire = Wire.draw_shared(seed)
    return wire, wire.beside_itself()


def policed(seed):
    wire = Wire.draw_policed(seed)
    return wire, wire.alone().waste


class Part(NamedTuple):
    title: str
    measure: Callable
    least: float
    most: float
    form: str = ".0%"


PARTS = {
    "alone": Part("Alone: the share of the bottleneck that is used", used, 0.85, 1.05),
    "cell": Part("Behind an access point: time, as a multiple of the least", held, 0, 1.4, ".2f"),
    "itself": Part("Beside an earlier transfer: our share", itself, 0.4, 0.6),
    "cubic": Part("Beside CUBIC: our share", cubic, 0.35, 0.65),
    "policer": Part("Behind a policer: the share that it drops", policed, 0, 0.1),
}


def row(part, results):
    figures = [figure for _, figure in results]
    misses = [(path, figure) for path, figure in results if not part.least <= figure <= part.most]
    for path, figure in misses:
        print(f"{part.title}: {figure:{part.form}} at {path}, seed {path.seed}", flush=True)
    low, *_, high = quantiles(figures, n=10, method="inclusive")
    cells = [f"{figure:{part.form}}" for figure in (min(figures), low, median(figures), high, max(figures))]
    return f"| {' | '.join([part.title, *cells])} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=int, default=60, help="paths for each part (default: 60)")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"no part is called {unknown[0]}; choose from {', '.join(PARTS)}")
    if arguments.seeds < 2:
        parser.error("--seeds must be at least 2")
    with ProcessPoolExecutor() as pool:
        parts = [PARTS[name] for name in arguments.parts or PARTS]
        rows = [row(part, list(pool.map(part.measure, range(arguments.seeds)))) for part in parts]
    print("| | Least | 10% | Median | 90% | Most |\n|---|--:|--:|--:|--:|--:|", *rows, sep="\n")


if __name__ == "__main__":
    main()
