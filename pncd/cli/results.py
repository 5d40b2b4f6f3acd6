"""Runs and sweeps as lines of text."""

from pncd.cli.tables import columns
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.ranking import Ranking
from pncd.service.units import format_duration, format_rate, format_share, plural

LINKS_LISTED = 12
LINKS_IN_A_LINE = 4


def verdict(outcome: Outcome) -> str:
    if not outcome.done:
        return f"failed: {outcome.detail}"
    share = "" if outcome.of_min_cut is None else f", {outcome.of_min_cut:.0%} of the min-cut"
    return f"{format_duration(outcome.seconds)}, {format_rate(outcome.goodput or 0)}{share}"


def losses(outcome: Outcome) -> str:
    hops = outcome.graph.hops
    if len(hops) > LINKS_IN_A_LINE:
        shares = [hop.loss for hop in hops]
        return f"loss {format_share(min(shares))} to {format_share(max(shares))}"
    return f"loss {' / '.join(format_share(hop.loss) for hop in hops)}" if hops else ""


def link_lines(outcome: Outcome) -> list[str]:
    """The lossiest links, in the order of the path."""
    hops = outcome.graph.hops
    listed = set(sorted(hops, key=lambda hop: -hop.loss)[:LINKS_LISTED])
    rows = [
        (
            f"{hop.sender.name} > {hop.receiver.name}",
            format_share(hop.loss),
            "-" if hop.feedback_loss is None else format_share(hop.feedback_loss),
            "-" if hop.mean_burst is None else f"{hop.mean_burst:.1f}",
            format_duration(hop.round_trip),
            format_rate(hop.transmitter.rate) if hop.transmitter.rate else "-",
        )
        for hop in hops
        if hop in listed
    ]
    head = ("link", "loss", "feedback loss", "mean burst", "round trip", "rate")
    lines = columns([head, *rows], right=range(1, 6)) if rows else []
    return lines + ([f"and {len(hops) - len(rows):,} links that lost less"] if len(hops) > len(rows) else [])


def ranking_lines(ranking: Ranking) -> list[str]:
    rows = [
        (
            entry.label,
            format_rate(entry.mean) if entry.goodputs else "-",
            "-" if entry.deviation is None or not entry.mean else format_share(entry.deviation / entry.mean),
            "-" if entry.of_min_cut is None else f"{entry.of_min_cut:.0%}",
            "-" if entry.overhead is None else f"{entry.overhead:.2f}",
            "-" if entry.transmissions is None else f"{entry.transmissions:.2f}",
            f"{len(entry.goodputs)} of {len(entry.outcomes)}",
        )
        for entry in ranking.entries
    ]
    head = ("setting", "goodput", "deviation", "of min-cut", "overhead", "sent/symbol", "done")
    return columns([head, *rows], right=range(1, 7))


def channel_lines(outcome: Outcome) -> list[str]:
    """What the nodes' sharing of a channel has to do with the result."""
    lines = []
    if outcome.takes_turns and outcome.min_cut and outcome.one_channel:
        lines.append(
            f"The min-cut is {format_rate(outcome.min_cut)}, or {format_rate(outcome.one_channel)} on one channel."
        )
    for hop in outcome.graph.hops[:LINKS_LISTED]:
        if hop.overheard and hop.count and hop.count.innovative:
            packets = plural(hop.count.innovative, "innovative packet")
            lines.append(f"{hop.receiver.name} overheard {packets} from {hop.sender.name}.")
        if (radio := hop.radio) and radio.signal is not None:
            channel = f" on channel {radio.channel}" if radio.channel else ""
            busy = "" if radio.busy is None else f" ({radio.busy:.0%} busy)"
            lines.append(f"{hop.sender.name} > {hop.receiver.name} arrived at {radio.signal:.0f} dBm{channel}{busy}.")
    return lines
