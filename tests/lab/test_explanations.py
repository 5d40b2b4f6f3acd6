"""What a report says of why: the paper's measures, each link over time, overhearing and the radio."""

import pytest
from msgspec.structs import replace

from pncd.cli.results import channel_lines
from pncd.coding import analysis
from pncd.lab.report.curves import against_each_number
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.ranking import Ranking
from pncd.lab.report.timelines import OverTime
from pncd.lab.sim import topology
from pncd.lab.sim.scenario import simulate
from pncd.protocol.status import FeedbackStatus, Timeline
from pncd.service.results import Run
from tests.lab.records import SETTING, node, simulated, with_radio
from tests.lab.test_report import Page, report


def test_a_sweep_of_the_width_is_plotted_within_the_papers_bounds(tmp_path):
    paper = replace(SETTING, size=150_000, symbol_size=128, mode="random", recode="forward")
    runs = [simulate(topology.build("chain", 2, [0.1, 0.1]), replace(paper, width=width)) for width in (4, 24)]
    (against,) = against_each_number(Ranking(map(Outcome, runs)))
    (goodput,), (lower, upper, overhead), (fewest, sent) = (
        [dict(line.points) for line in plot.lines] for plot in against.plots
    )
    assert lower[4] == pytest.approx(analysis.overhead_lower_bound(32, 2), abs=0.001)
    assert upper[24] == pytest.approx(analysis.overhead_upper_bound(32, 24, 2), abs=0.001)
    assert lower[4] < overhead[4] < upper[4]
    assert overhead[24] < overhead[4]
    assert goodput[24] > goodput[4]
    assert sent[4] > sent[24] > fewest[24] == pytest.approx(2 / 0.9, rel=0.03)

    source, rows = report(tmp_path, runs)
    assert "Against the width w" in Page(source).text
    assert [float(row["overhead"]) for row in rows] == pytest.approx([overhead[4], overhead[24]])
    assert [float(row["transmissions"]) for row in rows] == pytest.approx([sent[4], sent[24]])


def test_the_papers_bounds_are_not_shown_where_they_do_not_apply():
    run = simulated()
    for mode, recode, applies in [("random", "forward", True), ("random", "hybrid", False), ("auto", "forward", False)]:
        outcome = Outcome(replace(run, setting=replace(run.setting, mode=mode, recode=recode)))
        assert bool(outcome.overhead_bounds) == applies


def test_a_fade_shows_in_the_loss_and_goodput_of_its_link():
    source, sink = node("A", "source", links=[(1e7, "B")]), node("B", "sink", {"A": 0.3}, seconds=2.0)
    sink.transfer.innovative = 1000
    sink.transfer.upstreams[0].timeline = Timeline(0.0, 0.5, [200, 50, 200, 7], [0, 150, 0, 0], [190, 50, 180, 7])
    back = Timeline(0.0, 0.5, [30, 6, 27, 1], [0, 24, 3, 0], [0] * 4)
    source.transfer.feedback_from = [FeedbackStatus(id="B", packets=64, lost=27, timeline=back)]
    outcome = Outcome(Run(nodes=[source, sink]))
    assert {plot.title: plot.lines[0].points for plot in OverTime(outcome).plots} == {
        "Loss": [(0.25, 0), (0.75, 0.75), (1.25, 0)],
        "Goodput": [(0.25, 3.04e6), (0.75, 0.8e6), (1.25, 2.88e6)],
        "Feedback loss": [(0.25, 0), (0.75, 0.8), (1.25, 0.1)],
    }
    assert outcome.graph.hops[0].feedback_loss == 27 / 91


def test_what_the_sink_overheard_from_the_source_is_counted(tmp_path):
    sink = node("B", "sink", {"A": 0.45, "R": 0.1})
    sink.transfer.innovative = 1000
    for count, innovative in zip(sink.transfer.upstreams, (600, 400), strict=True):
        count.coded, count.innovative = innovative + 10, innovative
    run = Run(nodes=[node("A", "source", links=[(1e7, "R B")]), node("R", "relay", {"A": 0.1}, [(1e7, "B")]), sink])
    source, (row,) = report(tmp_path, [run], "simulation")
    assert "B overheard 610 packets from A. Of those, 600 were innovative: 60% of its rank." in Page(source).text
    assert row["overheard"] == "600"
    assert channel_lines(Outcome(run)) == [
        "The min-cut is 9.55 Mbit/s, or 6.59 Mbit/s on one channel.",  # 0.955, and that over 1 + 0.405 / 0.9
        "B overheard 600 innovative packets from A.",
    ]


def test_the_radio_reaches_the_page_and_the_spreadsheet_and_a_wire_adds_nothing(tmp_path):
    source, (row,) = report(tmp_path, [with_radio(simulated())])
    assert "B1 wlan0 R -72 dBm -83 dBm \u2013 6 2437 MHz 42% 6.50 Mbit/s" in Page(source).text
    figures = [row[f"{name} R>B1"] for name in ("channel", "signal", "busy", "bit_rate", "retries")]
    assert figures == ["6", "-71.5", "0.42", "13000000", "654"]
    assert "signal R>B2" not in row
    assert "dBm" not in report(tmp_path, [simulated()])[0]


def test_a_node_too_old_for_a_setting_is_named():
    run = simulated()
    run.nodes[1].version = ""
    assert Outcome(run).notes() == []
    (note,) = Outcome(replace(run, setting=replace(run.setting, share=False))).notes()
    assert note.startswith("Upgrade R: ")
