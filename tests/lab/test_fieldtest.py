"""Field tests against real relays and sinks."""

import csv
import signal

import pytest

from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.service.results import load
from tests.cli.processes import PATIENCE, PNCD, free_address, wait_for

WILLING = "--allow-fieldtest"


def plan(site, to, text):
    (site / "plan.yaml").write_text(f"to: {to}\nkey_file: pncd.key\nname: A\n{text}")


def outcomes(*paths):
    return [Outcome(run) for study in read_studies(map(str, paths)) for run in study.runs]


def test_a_sweep_goes_on_where_it_stopped_and_keeps_to_each_nodes_ceiling(site):
    sink = site.sink(WILLING, "--name", "B", "--add-loss", "20%")
    relay = site.relay(sink.address, WILLING, "--name", "R", "--max-rate", "4mbit")
    sweep = "sweep:\n  g: [32, 64]\n  recode: [active, forward]\n"
    plan(site, relay.address, f"size: 200kB\nrate: 8mbit\ntimeout: {PATIENCE}\n{sweep}")
    first = site.start("fieldtest", "plan.yaml")
    wait_for(lambda: b"1/4" in first.out, "the first run")
    first.send_signal(signal.SIGINT)
    assert "the same command goes on" in first.refusal(128 + signal.SIGINT)
    saved = load(str(site / "plan.json")).runs

    text = site.start("fieldtest", "plan.yaml", "--csv", "plan.csv").finish().out.decode()
    runs = load(str(site / "plan.json")).runs
    assert saved
    assert runs[: len(saved)] == saved
    assert [(run.nodes[0].transfer.generation_size, run.setting.recode) for run in runs] == [
        (g, policy) for g in (32, 64) for policy in ("active", "forward")
    ]
    for outcome in map(Outcome, runs):
        assert [(station.name, station.state) for station in outcome.graph.stations] == [(n, "done") for n in "ARB"]
        assert [hop.transmitter.rate for hop in outcome.graph.hops] == [8e6, 4e6]
        assert outcome.goodput < 4e6
        assert (set(outcome.sent("relay")) == {"forwarded"}) == (outcome.run.setting.recode == "forward")
    assert "Artificial loss was added: 20.0% at B" in text
    assert "ceiling held R at 4.00 Mbit/s" in text
    assert "Best: g=" in text
    rows = list(csv.DictReader((site / "plan.csv").read_text().splitlines()))
    assert [(row["rate_in_force"], row["artificial_loss"]) for row in rows] == [("4000000", "0.2")] * 4
    assert [path.name for path in (site / "out").iterdir() if not path.name.startswith(".")] == []

    elsewhere = site.start("fieldtest", "plan.yaml", "--to", sink.address)
    assert f"holds a field test to {relay.address}" in elsewhere.refusal()


def test_a_new_label_is_a_new_place_in_the_same_file(site):
    plan(site, site.sink(WILLING).address, f"size: 10kB\ntimeout: {PATIENCE}\nlabel: near\nnotes: dry\n")
    site.start("fieldtest", "plan.yaml").finish()
    site.start("fieldtest", "plan.yaml", "--label", "far", "--notes", "wet", "--csv", "plan.csv").finish()
    rows = csv.DictReader((site / "plan.csv").read_text().splitlines())
    assert [(row["label"], row["notes"]) for row in rows] == [("near", "dry"), ("far", "wet")]
    assert [study.label for study in read_studies([str(site / "plan.json")])] == ["near", "far"]


def test_a_dead_node_gives_failed_rows_which_can_be_tried_again(site):
    address = free_address()
    plan(site, address, "size: 10kB\nrepeats: 2\ntimeout: 0.3\n")
    assert "2 of 2 runs failed" in site.start("fieldtest", "plan.yaml").refusal()
    assert [f"no answer from {address}" in outcome.detail for outcome in outcomes(site / "plan.json")] == [True, True]

    site.sink(WILLING, at=address)
    plan(site, address, f"size: 10kB\nrepeats: 2\ntimeout: {PATIENCE}\n")
    site.start("fieldtest", "plan.yaml", "--retry-failed").finish()
    assert [outcome.done for outcome in outcomes(site / "plan.json")] == [True, True]


def test_a_node_takes_part_only_if_it_is_willing_and_has_the_key(site):
    unwilling, willing = site.sink("--name", "B"), site.sink(WILLING, out="other")
    plan(site, unwilling.address, f"size: 10kB\ntimeout: {PATIENCE}\n")
    site.start("fieldtest", "plan.yaml").finish(1)
    (refused,) = outcomes(site / "plan.json")
    assert "B failed: field tests are not allowed here" in refused.detail

    willing.status()
    plan(site, willing.address, "size: 10kB\ntimeout: 0.5\n")
    site.start("fieldtest", "plan.yaml", "--no-key", "-o", "keyless.json").finish(1)
    assert willing.status().node.transfers == []


def test_the_reports_of_an_ordinary_transfer_make_one_page(site):
    sink = site.sink("--name", "B", "--once", "--report", "b.json", "--add-loss", "20%")
    relay = site.relay(sink.address, "--name", "R", "--report", "r.json")
    site.send(relay.address, site.file("photo", 500_000), "--name", "A", "--report", "a.json").finish()
    sink.finish()
    wait_for(lambda: load(str(site / "r.json")).runs, "the relay's record")
    (outcome,) = outcomes(site / "b.json", site / "a.json", site / "r.json")
    assert [hop.name for hop in outcome.graph.hops] == ["A → R", "R → B"]
    assert all(hop.round_trip and hop.receiver.report.transfer.ranks for hop in outcome.graph.hops)
    assert all(node.cpu_seconds for node in outcome.run.nodes)
    site.start("report", "a.json", "r.json", "b.json").finish()
    assert "20.0% at B" in (site / "report.html").read_text()


def test_each_links_loss_is_measured_to_within_two_points(network, nodes):
    a, r, b = network.hosts("a r b")
    near, far = network.lan("near", a, r, loss=0.1), network.lan("far", r, b, loss=0.3)
    nodes.sink(b, far.ipv4(b), WILLING)
    nodes.relay(r, near.ipv4(r), far.ipv4(b), WILLING)
    nodes.settle()
    # Some 13,000 packets: two points are five standard deviations. Small ones, so that no socket overflows.
    text = f"to: {near.ipv4(r)}\nkey_file: key\nsize: 2400kB\nsymbol_size: 256\nrate: 8mbit\ntimeout: 50\n"
    (network.directory / "plan.yaml").write_text(text)
    assert a.start(*PNCD, "fieldtest", "plan.yaml").wait(PATIENCE) == 0
    (outcome,) = outcomes(network.directory / "plan.json")
    assert [hop.loss for hop in outcome.graph.hops] == pytest.approx([0.1, 0.3], abs=0.02)
    assert all(hop.count for hop in outcome.graph.hops)
    assert outcome.added_loss == {}


def test_a_plan_sweeps_delivery_and_sharing_whatever_the_nodes_own_settings(network, nodes):
    a, near, far = network.hosts("a near far")
    network.lan("air", a, near, far).lose(far, 0.7, sender=a)
    nodes.sink(near, "239.9.9.9", WILLING, "--interface", "air")
    nodes.sink(far, "239.9.9.9", WILLING, "--interface", "air", "--share")
    nodes.settle()
    text = "to: 239.9.9.9\ninterface: air\nkey_file: key\nreceivers: 2\nsize: 400kB\nrate: 8mbit\ntimeout: 50\n"
    (network.directory / "plan.yaml").write_text(text + "sweep:\n  delivery: [group, unicast]\n  share: [no, yes]\n")
    assert a.start(*PNCD, "fieldtest", "plan.yaml").wait(PATIENCE) == 0
    runs = {(o.run.setting.delivery, o.run.setting.share): o for o in outcomes(network.directory / "plan.json")}
    assert len(runs) == 4
    for (delivery, share), outcome in runs.items():
        # Where all of its knocks are lost, the far sink is served by the group.
        assert outcome.transfer.deliveries[0].way in {"group": ["group"], "unicast": ["unicast", "mixed"]}[delivery]
        assert share or not outcome.sent("sink")
        assert [hop.loss < 0.05 for hop in outcome.graph.hops if hop.receiver.name == "near"] == [True]
    assert runs["group", True].sent("sink")
    assert runs["group", True].transmissions < min(runs[way, False].transmissions for way in ("group", "unicast"))
