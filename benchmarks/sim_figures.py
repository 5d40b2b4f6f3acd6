"""The simulated figures of docs/simulator.md, as Markdown tables.

    .venv/bin/python -m benchmarks.sim_figures [hops|receivers|nodes] [--write]

They are in virtual time, so they do not depend on the machine. Each cell is what `pncd sim` gives with --seed 0.
Each table takes some minutes, and that of nodes about an hour.
"""

import argparse
import re
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import get_args

from pncd.lab.report.outcome import Outcome
from pncd.lab.sim import topology, wifi_scenario
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.scenario import RATE, simulate
from pncd.protocol.options import Policy, SendOptions
from pncd.service.results import Setting
from pncd.service.units import format_rate

PAGE = Path(__file__).parents[1] / "docs/simulator.md"
LOSS = 0.25
HOPS, CHAIN_SIZE = range(1, 9), 10_000_000
# Every sink really decodes, so a crowd's file is smaller: four generations.
RECEIVERS, STAR_SIZE = (1, 3, 10, 30, 100, 300, 1000), 5_000_000
NODES, MESH_SIZE, MESH_LOSS, SPANS = (10, 30, 100, 300), 2_000_000, 0.1, (1.2, 3.0)
MESH_PATIENCE = 60.0  # seconds
MOST_RELAYS = 30  # the work of simulating them grows with their square, and more would take hours


def run(network: topology.Topology, size: int, policy: Policy = "hybrid") -> Outcome:
    setting = Setting(size=size, generation_size=SendOptions().generation_size, rate=RATE, recode=policy)
    return Outcome(simulate(network, setting))


def time_of(outcome: Outcome) -> str:
    """With its multiple of the min-cut's."""
    return f"{outcome.seconds:.2f} s ({1 / outcome.of_min_cut:.2f})" if outcome.done else "failed"


def hops() -> Iterator[list[str]]:
    policies = get_args(Policy)
    yield ["Hops", *(f"`{policy}`" for policy in policies)]
    for count in HOPS:
        chain = topology.build("chain", count, [LOSS])
        yield [str(count), *(time_of(run(chain, CHAIN_SIZE, policy)) for policy in policies)]


def receivers() -> Iterator[list[str]]:
    yield ["Receivers", "Time", "Goodput", "Packets a symbol"]
    for count in RECEIVERS:
        outcome = run(topology.build("star", 1, [LOSS], receivers=count), STAR_SIZE)
        packets = outcome.sent("source").total() / outcome.transfer.symbols
        yield [f"{count:,}", time_of(outcome), format_rate(outcome.goodput or 0), f"{packets:.2f}"]


def on_a_mesh(mesh: topology.Topology, share: bool = False, all_relay: bool = False) -> str:
    """The time, the coded packets for each symbol, and the nodes that sent any."""
    setting = Setting(size=MESH_SIZE, generation_size=SendOptions().generation_size, share=share)
    outcome = Outcome(wifi_scenario.simulate(mesh, setting, Radio(), timeout=MESH_PATIENCE, all_relay=all_relay))
    if not outcome.done:
        return f"unfinished; {sum(sink.state == 'done' for sink in outcome.sinks)} get it"
    packets = sum(outcome.sent(role).total() for role in ("source", "relay", "sink")) / outcome.transfer.symbols
    return f"{outcome.seconds:.1f} s, {packets:.1f} by {outcome.senders}"


def nodes() -> Iterator[list[str]]:
    yield ["Nodes", "Span", "Sharing", "The source alone", "Every node relays"]
    for span, count in product(SPANS, NODES):
        mesh = topology.build_mesh(count, [MESH_LOSS], span, seed=0)
        flood = on_a_mesh(mesh, all_relay=True) if count <= MOST_RELAYS else ""
        yield [str(count), f"{span:g}", on_a_mesh(mesh, share=True), on_a_mesh(mesh), flood]


def markdown(rows: Iterator[list[str]]) -> Iterator[str]:
    for number, cells in enumerate(rows):
        yield f"| {' | '.join(cells)} |"
        if not number:
            yield "|---:" * len(cells) + "|"


def main() -> None:
    tables = {"hops": hops, "receivers": receivers, "nodes": nodes}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", nargs="?", choices=list(tables), help="by default all")
    parser.add_argument("--write", action="store_true", help="put them in the page too")
    arguments = parser.parse_args()
    for name in [arguments.table] if arguments.table else tables:
        table = ""
        for line in markdown(tables[name]()):
            print(line, flush=True)
            table += f"{line}\n"
        print()
        if arguments.write:
            page, found = re.subn(rf"(?m)^\| {name.title()} \|.*\n(\|.*\n)*", table, PAGE.read_text())
            assert found == 1, f"{PAGE} has no table of {name}"
            PAGE.write_text(page)


if __name__ == "__main__":
    main()
