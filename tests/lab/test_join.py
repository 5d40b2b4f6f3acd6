import shutil

import pytest
from msgspec.structs import replace

from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.protocol.options import SendOptions
from pncd.service.results import Run
from tests.lab.records import simulated, write
from tests.protocol.nets import SMALL, Net


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Through one relay to two sinks: a file, another, and the first again from a new run of the source."""
    net, directory = Net(), tmp_path_factory.mktemp("join")
    source, relay, sinks = net.host("a"), net.host("r"), [net.host(name, sink=True) for name in ("b", "c")]
    net.link(source, relay, loss=0.1)
    net.link(relay, *sinks, loss=0.2)
    net.start()
    first, second, sent = net.data(50_000), net.data(60_000), []
    for label, data in (("one", first), ("two", second), ("one", first)):
        source.start()
        sending = source.send(data, SendOptions(receivers=2, **SMALL), label)
        assert net.finish(sending).state == "done"
        sent.append(sending.result)
        net.run(30)
    records = {"a": sent} | {host.name: host.ended for host in (relay, *sinks)}
    years = {"a": 2026, "r": 1970, "b": 2099, "c": 1980}
    return {
        name: write(
            directory / name,
            [Run(ended=f"{years[name]}-01-01T00:00:0{n}Z", nodes=[each.report]) for n, each in enumerate(ended)],
            "transfers",
        )
        for name, ended in records.items()
    }


@pytest.mark.parametrize("given", ["arbc", "cbra", "ab", "bc", "rc", "b"])
def test_any_of_the_nodes_files_are_joined_whatever_their_clocks(files, given):
    (study,) = read_studies(files[name] for name in given)
    assert [run.nodes[0].transfer.label for run in study.runs] == ["one", "two", "one"]
    for run in study.runs:
        assert sorted(node.name for node in run.nodes) == sorted(given)
        assert Outcome(run).done
    assert all(node.transfer.innovative > 100 for node in study.runs[0].nodes if node.name != "a")
    assert all(node.transfer.innovative < 100 for node in study.runs[2].nodes)  # the sinks had it by then


def test_the_joined_path_has_each_links_loss(files):
    first, _, again = map(Outcome, read_studies(files.values())[0].runs)
    losses = {hop.name: hop.loss for hop in first.graph.hops}
    assert losses == pytest.approx({"a → r": 0.1, "r → b": 0.2, "r → c": 0.2}, abs=0.08)
    assert first.notes() == []
    assert "there already" in again.notes()[0]


def test_a_copy_of_a_file_does_not_count_twice(files, tmp_path):
    (study,) = read_studies([files["b"], shutil.copy(files["b"], str(tmp_path))])
    assert len(study.runs) == 3


def test_a_nodes_own_file_fills_a_gap_in_a_field_test(tmp_path):
    run = simulated()
    test = write(tmp_path / "test", [replace(run, nodes=run.nodes[:-1])])
    own = write(tmp_path / "own", [Run(nodes=[node]) for node in run.nodes[-2:]], "transfers")
    (study,) = read_studies([own, test])
    assert [node.name for node in study.runs[0].nodes] == ["A", "R", "B1", "B2"]


def test_a_run_that_was_tried_again_stands_for_the_failed_one(tmp_path):
    good = simulated()
    (study,) = read_studies([write(tmp_path / "test", [replace(good, error="dead", nodes=[]), good])])
    assert study.runs == [good]
