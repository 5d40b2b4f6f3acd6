"""The HTML page. It has no script and loads nothing, and the templates escape all that they are given."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import jinja2

from pncd import __version__
from pncd.lab.report import charts, costs, curves
from pncd.lab.report.join import Study
from pncd.lab.report.outcome import Outcome, some
from pncd.lab.report.places import Comparison
from pncd.lab.report.plots import Axis
from pncd.lab.report.ranking import Ranking, in_full
from pncd.lab.report.timelines import OverTime
from pncd.service import units

RUNS_DRAWN = 40  # of one study; each takes about 15 kB of the page
ROWS_LISTED = 40  # links or nodes of one run
_TITLES = {"fieldtest": "Field test", "simulation": "Simulation", "transfers": "Transfers"}
_DASH = "\u2013"


class Section:
    """One study. Its `lead` is the run that is shown first: the best setting's median, or the latest."""

    def __init__(self, study: Study, outcomes: list[Outcome]) -> None:
        self.study, self.outcomes = study, outcomes
        self.ranking = ranking = Ranking(outcomes)
        self.title = "Transfer" if study.kind == "transfers" and len(outcomes) == 1 else _TITLES[study.kind]
        self.heading = f"{self.title}: {study.label}" if study.label else self.title
        self.lead = ranking.entries[0].typical if ranking.entries else outcomes[-1]
        self._entries = {entry.setting: entry for entry in ranking.entries}
        self.axis = Axis(max((outcome.goodput or 0.0 for outcome in outcomes), default=0.0), "rate")
        others = [entry.typical for entry in ranking.entries] or outcomes[::-1]
        self.others = [outcome for outcome in others if outcome is not self.lead]
        self.failed = [outcome for outcome in outcomes if not outcome.done]
        self.dates = sorted(run.ended.replace("T", " ").replace("Z", " UTC") for run in study.runs if run.ended)
        added = (item for outcome in outcomes for item in outcome.added_loss.items())
        self.added_loss = some([f"{units.format_share(share)} at {name}" for name, share in dict.fromkeys(added)])

    def name(self, outcome: Outcome) -> str:
        if setting := outcome.run.setting:
            return self._entries[setting].label
        return outcome.transfer.label if outcome.transfer else ""

    def goodput(self, outcome: Outcome) -> float | None:
        """The mean of its setting, if it has one."""
        return self._entries[outcome.run.setting].mean if outcome.run.setting else outcome.goodput


def render(studies: Sequence[tuple[Study, list[Outcome]]]) -> str:
    sections = [Section(study, outcomes) for study, outcomes in studies]
    tests = [(number, s.study, s.ranking) for number, s in enumerate(sections, 1) if s.study.kind == "fieldtest"]
    comparison = Comparison(tests) if len(tests) > 1 else None
    return _template().render(sections=sections, comparison=comparison, version=__version__)


@cache
def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pncd.lab.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    formats: dict[str, Callable[[Any], str]] = {
        "rate": units.format_rate,
        "size": units.format_size,
        "share": units.format_share,
        "duration": units.format_duration,
        "percent": "{:.0%}".format,
        "number": "{:,}".format,
        "tenths": "{:,.1f}".format,
        "hundredths": "{:,.2f}".format,
        "dbm": "{:.0f} dBm".format,
        "in_full": in_full,
    }
    environment.filters |= {name: _or_dash(show) for name, show in formats.items()}
    environment.globals |= {
        "charts": charts,
        "costs": costs,
        "curves": curves,
        "OverTime": OverTime,
        "plural": units.plural,
        "some": some,
    }
    environment.globals |= {"RUNS_DRAWN": RUNS_DRAWN, "ROWS_LISTED": ROWS_LISTED}
    return environment.get_template("page.html")


def _or_dash(show: Callable[[Any], str]) -> Callable[[Any], str]:
    return lambda value: _DASH if value is None else show(value)
