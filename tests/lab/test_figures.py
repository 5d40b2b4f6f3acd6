"""Limits and rankings, against values worked out by hand."""

import pytest
from msgspec.structs import replace

from pncd.lab.report.graph import Graph
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.ranking import Ranking, labels
from pncd.service.results import Run
from tests.lab.records import SETTING, node, simulated

CHAIN = [
    node("A", "source", links=[(100.0, "R")]),
    node("R", "relay", {"A": 0.2}, [(100.0, "B")]),
    node("B", "sink", {"R": 0.5}),
]
SLOW_RELAY = [CHAIN[0], node("R", "relay", {"A": 0.2}, [(10.0, "B")]), CHAIN[2]]
SINKS = [node("B", "sink", {"A": 0.2}), node("C", "sink", {"A": 0.5})]
STAR = [node("A", "source", links=[(100.0, "B C")]), *SINKS]
FAN_OUT = [node("A", "source", links=[(100.0, "B"), (100.0, "C")]), *SINKS]
OVERHEARD = [
    node("A", "source", links=[(100.0, "R B")]),
    node("R", "relay", {"A": 0.5}, [(100.0, "B")]),
    node("B", "sink", {"R": 0.2, "A": 0.8}),
]
DIAMOND = [
    node("A", "source", links=[(100.0, "P Q")]),
    node("P", "relay", {"A": 0.9}, [(100.0, "B")]),
    node("Q", "relay", {"A": 0.1}, [(100.0, "B")]),
    node("B", "sink", {"P": 0.1, "Q": 0.8}),
]
SHARED = {"shared_channel": True, "capacity": 100.0}


@pytest.mark.parametrize(
    ("nodes", "facts", "min_cut", "forwarding"),
    [
        (CHAIN, {}, 50, 40),
        (CHAIN, {"capacity": 10.0}, 5, 4),
        (SLOW_RELAY, {}, 5, 5),
        (CHAIN, SHARED, 100 / (1 / 0.8 + 1 / 0.5), 40 / 1.8),
        (STAR, {}, 50, 50),
        (FAN_OUT, {}, 100 / (1 / 0.8 + 1 / 0.5), 25),  # the node's rate is for both
        (FAN_OUT, {"setting": replace(SETTING, rate=100.0)}, 50, 50),  # a field test's is for each
        (OVERHEARD, {}, 100 * (1 - 0.5 * 0.8), 40),
        (OVERHEARD, SHARED, 100 * 0.6 / (1 + 0.4 / 0.8), 40 / 1.5),  # R takes on the 0.4 that only it hears
        (DIAMOND, {}, 10 + 20, 18),  # the least cut parts the two relays
    ],
)
def test_the_min_cut_and_plain_forwarding(nodes, facts, min_cut, forwarding):
    outcome = Outcome(Run(nodes=nodes, **facts))
    content = outcome.limit / outcome.min_cut
    assert 0.9 < content < 0.95
    assert (outcome.min_cut, outcome.forwarding / content) == pytest.approx((min_cut, forwarding))


@pytest.mark.parametrize(
    ("nodes", "one_channel", "transmissions"),
    [
        (CHAIN, 100 / (1 / 0.8 + 1 / 0.5), 1 / 0.8 + 1 / 0.5),
        (SLOW_RELAY, 1 / (1 / 80 + 1 / 5), 1 / 0.8 + 1 / 0.5),
        (STAR, 50, 2),
        (OVERHEARD, 100 * 0.6 / 1.5, 1.5 / 0.6),
    ],
)
def test_the_bounds_for_senders_that_take_turns(nodes, one_channel, transmissions):
    outcome = Outcome(Run(nodes=nodes))
    assert (outcome.one_channel, outcome.least_transmissions) == pytest.approx((one_channel, transmissions))


def test_a_missing_record_gives_the_senders_estimate_or_no_limit():
    without_relay = Outcome(Run(nodes=[CHAIN[0], CHAIN[2]]))
    assert without_relay.min_cut is None
    assert "There is no record from R." in without_relay.notes()
    assert [(hop.name, hop.loss, hop.count) for hop in without_relay.graph.hops[:1]] == [("A → R", 0.5, None)]


def test_relays_that_fed_each_other_are_still_put_in_order():
    ring = [
        node("A", "source", links=[(100.0, "P")]),
        node("Q", "relay", {"P": 0.1}, [(100.0, "P B")]),
        node("P", "relay", {"A": 0.1, "Q": 0.1}, [(100.0, "Q")]),
        node("B", "sink", {"Q": 0.1}),
    ]
    outcome = Outcome(Run(nodes=ring))
    assert [station.name for station in outcome.graph.stations] == ["A", "P", "Q", "B"]
    assert outcome.min_cut == pytest.approx(90)


def test_nodes_of_one_name_are_told_apart():
    nodes = [replace(each, name="desk") for each in STAR]
    assert [s.name for s in Outcome(Run(nodes=nodes)).graph.stations] == ["desk (source)", "desk #B", "desk #C"]


def ranked(**seconds):
    """By policy, the time of each run; None fails."""
    return Ranking(
        Outcome(
            Run(
                setting=replace(SETTING, recode=policy).settled(),
                nodes=[node("A", "source", state="done" if each else "failed", seconds=each or 9.0)],
            )
        )
        for policy, times in seconds.items()
        for each in times
    )


def test_a_fast_setting_that_sometimes_fails_is_not_the_best():
    ranking = ranked(forward=[4.0, 4.0, 4.0], active=[0.5, None, 0.5], hybrid=[1.0, 2.0, 1.6])
    assert [entry.label for entry in ranking.entries] == ["hybrid", "forward", "active"]
    assert (ranking.best.mean, ranking.best.typical.seconds) == (pytest.approx(17e6 / 3), 1.6)
    assert ranking.forwarding_for(ranking.best.setting).mean == 2e6
    assert ranking.doubt() == ""


def test_a_lead_that_may_be_chance_is_called_so():
    assert "overlap" in ranked(hybrid=[1.0, 2.0], active=[1.9, 2.1]).doubt()
    assert "spread is unknown" in ranked(hybrid=[1.0], active=[2.0]).doubt()
    assert ranked(hybrid=[None]).best is None


def test_settings_are_named_by_what_differs():
    settings = [replace(SETTING, generation_size=g, width=w) for g, w in ((64, 8), (128, None))]
    assert list(labels(settings).values()) == ["g=64, w=8", "g=128, w=auto"]


def test_a_sender_without_a_record_is_known_for_a_source_or_a_relay():
    relay, sink = (
        next(report for report in simulated().nodes if report.transfer.role == role) for role in ("relay", "sink")
    )
    assert [Graph(Run(nodes=[report])).stations[0].role for report in (relay, sink)] == ["source", "relay"]
