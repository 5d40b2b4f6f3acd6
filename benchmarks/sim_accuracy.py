"""A field test over network namespaces, beside the loss that was injected and the simulator's time for that path.

    sudo .venv/bin/python -m benchmarks.sim_accuracy

It fails if a link's loss is off by more than 2 points, or a simulated time by more than 10%. The last column
compares the packets sent. If they agree and the times do not, the real nodes were short of CPU time.
"""

import argparse
import statistics
import sys

from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.ranking import Entry, Ranking
from pncd.lab.sim import topology
from pncd.lab.sim.replay import replay
from pncd.lab.sim.scenario import simulate
from tests.netns.harness import Network, obstacle
from tests.netns.nodes import PNCD, Nodes

LOSSES = (0.1, 0.3)
LOSS_LIMIT, TIME_LIMIT = 0.02, 0.1


def field_test(network: Network, size: str, rate: str, repeats: int) -> str:
    """Returns the path of its results."""
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r, loss=LOSSES[0]), network.lan("far", r, b, loss=LOSSES[1])
    nodes = Nodes(network)
    nodes.sink(b, far.ipv4(b), "--allow-fieldtest")
    nodes.relay(r, near.ipv4(r), far.ipv4(b), "--allow-fieldtest")
    nodes.settle()
    (network.directory / "plan.yaml").write_text(
        f"to: {near.ipv4(r)}\nkey_file: key\nsize: {size}\nrate: {rate}\nrepeats: {repeats}\n"
        "recode: [hybrid, reencode, forward]\n"
    )
    if a.start(*PNCD, "fieldtest", "plan.yaml").wait():
        sys.exit(network.logs())
    return str(network.directory / "plan.json")


def packets(outcomes: list[Outcome]) -> int:
    return sum(outcome.sent(role).total() for outcome in outcomes for role in ("source", "relay"))


def compare(entry: Entry, numbers: list[int], path: str) -> bool:
    """Prints the row of one setting, whose runs have these numbers in the file. True if it is within the limits."""
    real = statistics.fmean(outcome.seconds for outcome in entry.outcomes)
    chain = topology.build("chain", len(LOSSES), LOSSES)
    simulated = [Outcome(simulate(chain, entry.setting, seed=number)) for number in numbers]
    stated = statistics.fmean(outcome.seconds for outcome in simulated)
    traced = statistics.fmean(simulate(*replay([path], number), seed=number).seconds for number in numbers)
    measured = zip(*([hop.loss for hop in outcome.graph.hops] for outcome in entry.outcomes), strict=True)
    worst = [max(found, key=lambda loss: abs(loss - true)) for true, found in zip(LOSSES, measured, strict=True)]
    times = [f"{seconds:.2f} s ({seconds / real - 1:+.1%})" for seconds in (stated, traced)]
    cells = [f"`{entry.setting.recode}`", *(f"{loss:.1%}" for loss in worst), f"{real:.2f} s", *times]
    print(f"| {' | '.join(cells)} | {packets(simulated) / packets(entry.outcomes) - 1:+.1%} |")
    losses_hold = all(abs(found - true) <= LOSS_LIMIT for found, true in zip(worst, LOSSES, strict=True))
    return losses_hold and all(abs(seconds / real - 1) <= TIME_LIMIT for seconds in (stated, traced))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--size", default="10MB")
    parser.add_argument("--rate", default="50mbit")
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    if reason := obstacle():
        sys.exit(reason)
    with Network() as network:
        path = field_test(network, arguments.size, arguments.rate, arguments.repeats)
        outcomes = [Outcome(run) for run in read_studies([path])[0].runs]
        print(
            f"| Policy | Loss, of {LOSSES[0]:.0%} | Loss, of {LOSSES[1]:.0%} | Real | `--loss` | `--trace` | Packets |"
        )
        print("|---|---:|---:|---:|---:|---:|---:|")
        held = [
            compare(entry, [outcomes.index(outcome) + 1 for outcome in entry.outcomes], path)
            for entry in Ranking(outcomes).entries
        ]
    sys.exit(0 if all(held) else "a figure is past its limit")


if __name__ == "__main__":
    main()
