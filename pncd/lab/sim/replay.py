"""The network of a recorded run: its nodes, rates and round trips, and each link's own pattern of loss."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from msgspec.structs import replace

from pncd.errors import PncdError, printable
from pncd.lab.report.graph import Hop, Transmitter
from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.lab.sim.topology import Group, Reach, Topology
from pncd.service.results import Setting
from pncd.service.units import MIN_RATE, plural

LONGEST_TRACE = 5_000_000  # packets; a longer one is from a link that lost next to nothing, or from no link at all


def replay(paths: Sequence[str], number: int | None = None) -> tuple[Topology, Setting]:
    """Run `number` of these files, counted from 1, or else the last one that succeeded and shows its whole path."""
    outcomes = [Outcome(run) for study in read_studies(paths) for run in study.runs]
    files = printable(", ".join(paths))
    good = [(outcome.min_cut is not None, n) for n, outcome in enumerate(outcomes, 1) if outcome.done]
    number = number or max(good, default=(False, 0))[1]
    if not number:
        raise PncdError(f"no run in {files} succeeded; choose one with --run")
    if number > len(outcomes):
        raise PncdError(f"there is no run {number} in {files}, which has {plural(len(outcomes), 'run')}")
    outcome, what = outcomes[number - 1], f"run {number} of {files}"
    if not (outcome.source and outcome.transfer and outcome.min_cut):
        raise PncdError(f"{what} does not show the whole path; give --trace for each node's file, or another --run")

    reached, hops = {outcome.source}, defaultdict[Transmitter, list[Hop]](list)
    for hop in outcome.graph.hops:
        if hop.sender in reached and hop.transmitter.rate:
            reached.add(hop.receiver)
            hops[hop.transmitter].append(hop)
    links = Counter(transmitter.sender for transmitter in hops)
    groups = [
        Group(
            transmitter.sender.name,
            [_reach(hop) for hop in heard],
            max((transmitter.rate or 0) / (links[transmitter.sender] if transmitter.shares_rate else 1), MIN_RATE),
        )
        for transmitter, heard in hops.items()
    ]
    sinks = [sink.name for sink in outcome.sinks if sink in reached and sink is not outcome.source]
    transfer = outcome.transfer
    setting = outcome.run.setting or Setting(
        size=transfer.size,
        generation_size=transfer.generation_size,
        width=transfer.width,
        field=256 if transfer.field == 256 else 2,
        symbol_size=transfer.symbol_size,
    )
    # How the nodes delivered and shared is in the links that were measured, and is not decided again.
    return Topology(f"the links of {what}", groups, sinks), replace(setting, delivery=None, share=None)


def _reach(hop: Hop) -> Reach:
    trace = hop.count.trace if hop.count and sum(hop.count.trace) <= LONGEST_TRACE else ()
    return Reach(hop.receiver.name, hop.loss, hop.round_trip / 2, trace=trace)
