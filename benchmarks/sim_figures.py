"""The simulated figures of docs/simulator.md, as Markdown tables.

    .venv/bin/python -m benchmarks.sim_figures [hops|receivers]

They are in virtual time, so they do not depend on the machine. Each cell is what `pncd sim` gives with --seed 0.
"""

import argparse
from typing import get_args

from pncd.lab.report.outcome import Outcome
from pncd.lab.results import Setting
from pncd.lab.sim import topology
from pncd.lab.sim.scenario import RATE, simulate
from pncd.protocol.options import Policy, SendOptions

LOSS = 0.25
HOPS, CHAIN_SIZE = range(1, 9), 20_000_000
# Every sink really decodes, so a crowd's file is smaller: four generations.
RECEIVERS, STAR_SIZE = (1, 3, 10, 30, 100, 300, 1000), 5_000_000
BURST = 8


def run(network: topology.Topology, size: int, policy: Policy = "hybrid") -> Outcome:
    setting = Setting(size=size, generation_size=SendOptions().generation_size, rate=RATE, recode=policy)
    return Outcome(simulate(network, setting))


def time_of(outcome: Outcome) -> str:
    """With its multiple of the min-cut's."""
    return f"{outcome.seconds:.2f} s ({1 / outcome.of_min_cut:.2f})" if outcome.done else "failed"


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def head(*titles: str) -> None:
    row(*titles)
    print("|---:" * len(titles) + "|")


def hops() -> None:
    policies = get_args(Policy)
    head("Hops", *(f"`{policy}`" for policy in policies))
    for count in HOPS:
        chain = topology.build("chain", count, [LOSS])
        row(count, *(time_of(run(chain, CHAIN_SIZE, policy)) for policy in policies))


def receivers() -> None:
    head("Receivers", "Independent loss", "Packets a symbol", f"Bursts of {BURST}", "Packets a symbol")
    for count in RECEIVERS:
        cells = []
        for burst in (None, BURST):
            outcome = run(topology.build("star", 1, [LOSS], receivers=count, burst=burst), STAR_SIZE)
            cells += [time_of(outcome), f"{outcome.sent('source').total() / outcome.transfer.symbols:.2f}"]
        row(f"{count:,}", *cells)


def main() -> None:
    tables = {"hops": hops, "receivers": receivers}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=list(tables), help="by default both")
    chosen = parser.parse_args().table
    for name in [chosen] if chosen else tables:
        tables[name]()
        print()


if __name__ == "__main__":
    main()
