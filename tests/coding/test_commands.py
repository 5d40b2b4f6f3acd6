"""`pncd plan` and `pncd bench`."""

import json
import sys

import pytest

from pncd.cli.group import invoke
from pncd.coding import kernel_path
from pncd.errors import PncdError
from pncd.lab import bench, bench_plots


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.setattr(bench, "TIMING_SECONDS", 0.002)
    monkeypatch.setattr(bench, "RUNS", 100)

    def run(line):
        assert invoke(line.split()) == 0
        out = capsys.readouterr().out
        return json.loads(out) if "--json" in line else out

    return run


@pytest.mark.parametrize("mode", ["spread", "random", "systematic", "sequential"])
@pytest.mark.parametrize("loss", ["0%", "30%", "70%"])
def test_a_plan_stays_near_the_floor(run, mode, loss):
    plan = run(f"plan -g 128 --mode {mode} --loss {loss} --json")
    assert plan["overhead"] < 2.5 and plan["width"] < 128
    assert plan["efficiency"] < 1 - plan["loss"] and plan["packets_sent"] >= 128 / (1 - plan["loss"])


def test_more_loss_needs_more_width_and_fewer_rows(run):
    light, heavy = (run(f"plan -g 256 --loss {loss} --json") for loss in ("10%", "30%"))
    assert light["width"] < heavy["width"] and light["mu"] > heavy["mu"] == 12


def test_a_plan_fits_the_mtu_and_shows_what_a_narrow_width_costs(run):
    plan = run("plan -g 128 -w 6 --field 256 --mtu 576 --json")
    assert plan["version"] == 1
    assert 500 < plan["datagram_size"] <= 576 and plan["overhead"] > 3
    assert "pncd send ... -g 1 -w 0 " in run("plan -g 1")


def test_bench_measures_a_code_beside_dense(run):
    report = run("bench -g 128 -w 24 --mode random --loss 0% --symbol-size 64 --runs 20 --json")
    ours, dense = report["results"]
    assert report["kernel"] == kernel_path() and (ours["width"], dense["width"]) == (24, 127)
    assert ours["counts"]["runs"] == 20 and ours["published"]["overhead"] == 1.65
    assert ours["decode_gain"] == pytest.approx(ours["speeds"]["decode"] / dense["speeds"]["decode"])
    assert dense["counts"]["encode_operations"] == pytest.approx(64.5, rel=0.05)


@pytest.mark.parametrize("flags", ["-g 1", "-g 20 --mode systematic --field 256", "-g 20 -w 0 --mtu 300"])
def test_bench_prints_a_table(run, flags):
    assert " dense " in run(f"bench --runs 2 {flags}")


def test_the_papers_table_and_figures(run, tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.setattr(bench_plots, "MIX_RUNS", 1)
    table = run(f"bench --plot {tmp_path}/new --runs 2 --symbol-size 16")
    assert table.count("±") == 24 and "36.01" in table
    assert {path.name for path in tmp_path.glob("new/*.png")} == {"overhead.png", "operations.png", "recoding.png"}


def test_plotting_without_matplotlib_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(PncdError, match="pip install matplotlib"):
        invoke(["bench", "--plot", str(tmp_path)])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("bench -g 8 -w 8", "from 0 to 7"),
        ("plan -g 8 -w 8", "from 0 to 7"),
        ("plan --loss 99%", "at most 95%"),
        ("plan --mtu 600 --symbol-size 1280", "do not fit the MTU"),
    ],
)
def test_impossible_requests_name_the_cause(line, words):
    with pytest.raises(PncdError, match=words):
        invoke(line.split())


@pytest.mark.parametrize(("line", "words"), [("bench --paper -g 32", "-g cannot go"), ("plan --loss 30", "30%?")])
def test_misuse_costs_one_line(line, words, capsys):
    assert invoke(line.split()) == 2
    error = capsys.readouterr().err
    assert words in error and error.count("\n") == 1
