"""Field tests in several places, side by side. Bars of one kind have one scale for all the places."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import fmean

from msgspec import Struct

from pncd.lab.report.charts import Bar
from pncd.lab.report.graph import Hop
from pncd.lab.report.join import Study
from pncd.lab.report.ranking import Ranking

LINKS_DRAWN = 6  # of one place: the lossiest


class MeanLink(Struct):
    """A link over all the runs of one place."""

    name: str
    loss: float
    signal: float | None  # dBm, at the receiver


class Place:
    """`part` is the number of its own part of the page."""

    def __init__(self, part: int, study: Study, ranking: Ranking) -> None:
        self.part, self.study, self.ranking = part, study, ranking
        self.name = study.label or study.path
        outcomes = [outcome for entry in ranking.entries for outcome in entry.outcomes]
        self.runs, self.failed = len(outcomes), sum(not outcome.done for outcome in outcomes)
        self.artificial = any(outcome.added_loss for outcome in outcomes)
        hops: dict[str, list[Hop]] = defaultdict(list)
        for hop in (hop for outcome in outcomes for hop in outcome.graph.hops):
            hops[hop.name].append(hop)
        links = [_mean_link(name, each) for name, each in hops.items()]
        lossiest = sorted(links, key=lambda link: -link.loss)[:LINKS_DRAWN]
        self.links = [link for link in links if link in lossiest]
        self.more_links = len(links) - len(self.links)
        self.bars = _goodputs(ranking)


class Comparison:
    def __init__(self, tests: Sequence[tuple[int, Study, Ranking]]) -> None:
        self.places = [Place(*test) for test in tests]
        names = Counter(place.name for place in self.places)
        fastest = max((bar.rate for place in self.places for bar in place.bars), default=0.0)
        for place in self.places:
            if names[place.name] > 1:
                place.name += f" ({place.study.path if place.study.label else place.study.runs[0].network})"
            for bar in place.bars:
                bar.length = round(100 * bar.rate / fastest, 2)
        self.same_settings = len({frozenset(e.setting for e in place.ranking.entries) for place in self.places}) == 1


def _mean_link(name: str, hops: list[Hop]) -> MeanLink:
    """The receivers' counts are better than the senders' estimates, and a long run weighs more than a short one."""
    counted = [(hop.loss, hop.count.packets + hop.count.lost) for hop in hops if hop.count and hop.count.packets]
    losses, weights = zip(*(counted or [(hop.loss, 1) for hop in hops]), strict=True)
    signals = [radio.signal for hop in hops if (radio := hop.radio) and radio.signal is not None]
    return MeanLink(name, fmean(losses, weights), fmean(signals) if signals else None)


def _goodputs(ranking: Ranking) -> list[Bar]:
    """Of the best setting that recodes and the best that does not. If none of the latter was run, it is calculated."""
    entries = [entry for entry in ranking.entries if entry.mean]
    if not any(entry.typical.has_relays for entry in entries):
        return [Bar("without a relay", entry.mean, "ours") for entry in entries[:1]]
    recoding = [entry for entry in entries if not entry.typical.only_forwards][:1]
    forwarding = [entry for entry in entries if entry.typical.only_forwards][:1]
    bars = [Bar("with recoding", entry.mean, "ours") for entry in recoding]
    bars += [Bar("without", entry.mean, "plain") for entry in forwarding]
    if not forwarding and (calculated := recoding[0].typical.forwarding):
        bars.append(Bar("without, calculated", calculated, "plain calculated"))
    return bars
