"""Loss, goodput and signal through one run, so that a fade or a scan shows."""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import NamedTuple

from pncd.lab.report.graph import Hop
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.plots import COLOURS, Axis, LevelAxis, Line, Plot, Point, highest
from pncd.protocol.status import Timeline

# Steps are joined until the mean one has this many packets, which give its loss to within about five points.
PACKETS_A_POINT = 100
FEEDBACK_A_POINT = 20  # There is far less of it, so it has to do with about ten points.
FEWEST_PACKETS = 10  # a stretch with fewer has no loss to speak of, unless it lost them all


class OverTime:
    """A link has one colour in all of the `plots`. Of many links, the lossiest are drawn."""

    def __init__(self, outcome: Outcome) -> None:
        timed = [hop for hop in outcome.graph.hops if hop.count and hop.count.timeline]
        lossiest = set(sorted(timed, key=lambda hop: -hop.loss)[:COLOURS])
        hops = [hop for hop in timed if hop in lossiest]
        self.left_out = len(timed) - len(hops)
        losses, goodputs, returns, signals = (
            [Line(hop.name, f"line{n}", points) for n, hop in enumerate(hops, 1) if len(points := figure(hop)) > 1]
            for figure in (_loss, _goodput, _feedback_loss, _signal)
        )
        self.legend = losses
        lines = (*losses, *returns, *signals)
        x = Axis(max((when for line in lines for when, _ in line.points), default=0.0), "time")
        shares = Axis(highest([*losses, *returns]), "share")
        self.plots = [Plot("Loss", x, shares, losses), Plot("Goodput", x, Axis(highest(goodputs), "rate"), goodputs)]
        if returns:
            self.plots.append(Plot("Feedback loss", x, shares, returns))
        if levels := [level for line in signals for _, level in line.points if level is not None]:
            self.plots.append(Plot("Signal", x, LevelAxis(levels), signals))


class _Stretch(NamedTuple):
    middle: float
    seconds: float
    arrived: int
    lost: int
    innovative: int

    @property
    def loss(self) -> float | None:
        sent = self.arrived + self.lost
        return self.lost / sent if sent >= FEWEST_PACKETS or (self.lost and not self.arrived) else None


def _stretches(timeline: Timeline | None, until: float, packets_each: int) -> Iterator[_Stretch]:
    """The last step is unfinished and is left out, as are those after `until`, when no more data came."""
    if not (timeline and timeline.step):
        return
    steps = list(zip(timeline.arrived, timeline.lost, timeline.innovative, strict=False))
    del steps[max(0, min(len(steps) - 1, int((until - timeline.start) / timeline.step))) :]
    packets = sum(arrived + lost for arrived, lost, _ in steps)
    count = min(len(steps), max(packets // packets_each, 1)) if packets else 0
    for number in range(count):
        first, end = ceil(number * len(steps) / count), ceil((number + 1) * len(steps) / count)
        middle, seconds = timeline.start + (first + end) / 2 * timeline.step, (end - first) * timeline.step
        yield _Stretch(middle, seconds, *map(sum, zip(*steps[first:end], strict=True)))


def _data(hop: Hop) -> Iterator[_Stretch]:
    assert hop.count and hop.receiver.report
    return _stretches(hop.count.timeline, hop.receiver.report.transfer.seconds, PACKETS_A_POINT)


def _loss(hop: Hop) -> Sequence[Point]:
    return [(stretch.middle, stretch.loss) for stretch in _data(hop)]


def _goodput(hop: Hop) -> Sequence[Point]:
    """A relay that only forwards has no rank, so all that reaches it counts."""
    assert hop.receiver.report
    transfer = hop.receiver.report.transfer
    bits = 8 * transfer.symbol_size
    return [(s.middle, bits * (s.innovative if transfer.innovative else s.arrived) / s.seconds) for s in _data(hop)]


def _feedback_loss(hop: Hop) -> Sequence[Point]:
    assert hop.receiver.report
    timeline, until = hop.feedback.timeline if hop.feedback else None, hop.receiver.report.transfer.seconds
    return [(stretch.middle, stretch.loss) for stretch in _stretches(timeline, until, FEEDBACK_A_POINT)]


def _signal(hop: Hop) -> Sequence[Point]:
    return hop.radio.signals if hop.radio else []
