import json
import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.protocol.events import Ended
from pncd.service import results
from pncd.service.results import ReportFile, ResultsFile, load
from tests.lab.records import node, pncd, simulated

FIXTURES = Path(__file__).parents[1] / "fixtures/v1"


def names(path):
    return [run.nodes[0].name for run in load(str(path)).runs]


def test_a_restarted_node_keeps_its_earlier_transfers_and_the_files_mode(tmp_path):
    path = tmp_path / "r.json"
    ReportFile(str(path)).add(Ended(node("first", "sink")))
    path.chmod(0o640)
    ReportFile(str(path)).add(Ended(node("second", "sink")))
    assert names(path) == ["first", "second"]
    assert path.stat().st_mode & 0o777 == 0o640
    assert os.listdir(tmp_path) == ["r.json"]


@pytest.mark.parametrize(("limit", "value"), [("KEPT_RUNS", 3), ("KEPT_BYTES", 2000)])
def test_a_daemons_file_stays_bounded_and_counts_what_it_dropped(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(results, limit, value)
    report = ReportFile(str(tmp_path / "r.json"))
    for number in range(10):
        report.add(Ended(node(str(number), "sink")))
    kept = names(report.path)
    assert 0 < len(kept) <= 3
    assert kept[-1] == "9"
    assert load(report.path).dropped == 10 - len(kept)


def test_several_writers_of_one_file_lose_nothing(tmp_path):
    path = str(tmp_path / "r.json")
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda number: ReportFile(path).add(Ended(node(str(number), "sink"))), range(24)))
    assert sorted(map(int, names(path))) == list(range(24))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"my thesis", "not a pncd results file"),
        (b'{"format": "other", "version": 1}', "not a pncd results file"),
        (b"\xff\xfe" + bytes(9), "not a pncd results file"),
        (b"[" * 100_000, "not a pncd results file"),
        (b'{"format": "pncd-results", "version": 1, "kind": "transfers", "runs": [{', "damaged"),
        (b'{"format": "pncd-results", "version": 2, "runs": 0}', "version 2"),
        (b'{"format": "pncd-results", "version": 1, "kind": "fieldtest", "runs": []}', "holds a field test"),
    ],
    ids=range(7),
)
def test_another_file_is_refused_at_once_and_left_alone(tmp_path, content, cause):
    path = tmp_path / "r.json"
    path.write_bytes(content)
    with pytest.raises(PncdError, match=cause):
        ReportFile(str(path))
    assert path.read_bytes() == content


def test_a_path_that_cannot_be_written_is_refused_at_once(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for path, cause in [("pipe", "not a regular file"), (".", "not a regular file"), ("no/r.json", "No such file")]:
        with pytest.raises(PncdError, match=cause):
            ReportFile(str(tmp_path / path))


def test_a_failed_write_leaves_the_file_as_it_was(tmp_path, monkeypatch):
    report = ReportFile(str(tmp_path / "r.json"))
    report.add(Ended(node("first", "sink")))

    def full(_descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(PncdError, match="No space left"):
        report.add(Ended(node("second", "sink")))
    assert names(report.path) == ["first"]
    assert os.listdir(tmp_path) == ["r.json"]


def test_one_nodes_absurd_numbers_do_not_spoil_the_file(tmp_path):
    run, file = simulated(), ResultsFile(str(tmp_path / "r.json"), "fieldtest")
    sink = run.nodes[-1]
    sink.name, sink.cpu_seconds, sink.add_loss, sink.transfer.seconds = "\x1b[2J", float("nan"), 7.0, float("inf")
    file.append(run)
    sink = load(file.path).runs[0].nodes[-1]
    assert (sink.name, sink.cpu_seconds, sink.add_loss, sink.transfer.seconds) == ("\\x1b[2J", 0, 1, results.LARGEST)


def test_fields_from_a_later_release_are_passed_over(tmp_path):
    document = json.loads((FIXTURES / "fieldtest.json").read_text())
    document["runs"][0]["nodes"][0]["signal"] = document["weather"] = "fair"
    (tmp_path / "later.json").write_text(json.dumps(document, indent=2), encoding="utf-8-sig")
    assert load(str(tmp_path / "later.json")) == load(str(FIXTURES / "fieldtest.json"))


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_results_that_were_saved_in_another_encoding_are_read_and_added_to(tmp_path, encoding):
    path = tmp_path / "copy.json"
    path.write_text((FIXTURES / "report.json").read_text().replace('"R"', '"R\u00f8"'), encoding=encoding)
    before = load(str(path)).runs
    assert "R\u00f8" in names(path)
    ReportFile(str(path)).add(Ended(node("later", "sink")))
    assert load(str(path)).runs[:-1] == before


def test_results_of_version_1_are_still_read(tmp_path):
    files = [str(FIXTURES / name) for name in ("fieldtest.json", "report.json")]
    test, transfers = read_studies(files)
    recoded, forwarded = map(Outcome, test.runs)
    (ordinary,) = map(Outcome, transfers.runs)
    assert (recoded.run.setting.recode, forwarded.run.setting.recode) == ("hybrid", "forward")
    for outcome in (recoded, forwarded, ordinary):
        assert outcome.done
        assert [hop.name for hop in outcome.graph.hops] == ["A → R", "R → B"]
        assert [hop.loss for hop in outcome.graph.hops] == pytest.approx([0.1, 0.3], abs=0.05)
        assert outcome.added_loss == {"R": 0.1, "B": 0.3}
        assert 0.3 < outcome.of_min_cut < 1
    assert recoded.sent("relay")["active"] > 0
    assert pncd("report", *files, "-o", tmp_path / "page.html") == 0
    assert pncd("sim", "--trace", files[0]) == 0
