import csv
import html
import json
import re
from html.parser import HTMLParser

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from pncd.cli.results import channel_lines, link_lines, verdict
from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.page import render
from pncd.lab.report.sheet import to_csv
from pncd.service.results import Run
from pncd.service.units import format_rate, format_share
from tests.lab.records import node, pncd, refusal, simulated, with_radio, write

HOSTILE = '=1+1;@x</style></title><script>alert(1)</script>"><img src=x onerror=y>{{7*7}}\x1b[2J\u202e\n'


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.attributes = set(), []
        self.feed(source)
        self.text = " ".join(html.unescape(re.sub(r"(?s)<style>.*?</style>|<[^>]*>", " ", source)).split())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.attributes += attrs


def report(tmp_path, runs, kind="fieldtest"):
    page, sheet = tmp_path / "out.html", tmp_path / "out.csv"
    assert pncd("report", write(tmp_path / "in.json", runs, kind), "-o", page, "--csv", sheet) == 0
    return page.read_text(), list(csv.DictReader(sheet.read_text().splitlines()))


def sweep():
    good = simulated()
    plain = replace(good, setting=replace(good.setting, recode="forward").settled(), seconds=good.seconds * 2)
    return [plain, good, replace(good, repeat=2, seconds=good.seconds * 1.1), replace(plain, repeat=2, **FAILURE)]


FAILURE = {"error": "the relay is dead", "nodes": [], "seconds": None}


def test_the_page_shows_the_path_the_limits_the_ranks_the_mix_and_the_sweep(tmp_path):
    runs = sweep()
    runs[1].nodes[1].add_loss = 0.25
    source, _ = report(tmp_path, runs)
    page, median = Page(source), Outcome(runs[2])
    for expected in [
        "Best setting: hybrid",
        "Artificial loss. Arriving packets were dropped on purpose: 25.0% at R.",
        "1 of 4 failed. The last: the relay is dead",
        *(f"{format_share(hop.loss)} loss" for hop in median.graph.hops),
        f"Min-cut {format_rate(median.min_cut)}",
        f"Min-cut on one channel {format_rate(median.one_channel)}",
        f"This transfer {format_rate(median.goodput)}",
        f"Plain forwarding, measured {format_rate(Outcome(runs[0]).goodput)}",
        f"{format_share(median.sent('relay')['active'] / median.sent('relay').total())} active",
        "± 6.7%",
    ]:
        assert expected in page.text
    assert source.split("<details>")[0].count("<polyline") == 3


def test_the_page_needs_nothing_else_and_says_when_it_is_simulated(tmp_path):
    source, _ = report(tmp_path, [simulated()], "simulation")
    page = Page(source)
    assert source.startswith("<!doctype html>")
    assert not page.tags & {"script", "link", "img", "iframe"}
    assert not re.search(r"url\(|@import|https?:", source)
    assert "Simulated." in page.text
    assert "Artificial" not in page.text


def test_a_crowd_of_sinks_makes_a_small_page_that_shows_the_one_that_failed(tmp_path):
    sinks = [node(f"B{n}", "sink", {"A": n / 2000}, state="failed" if n == 7 else "done") for n in range(1000)]
    source, (row,) = report(tmp_path, [Run(nodes=[node("A", "source", links=[(1e7, "")]), *sinks])], "transfers")
    assert len(source) < 100_000
    assert "B7 sink, failed" in Page(source).text
    assert "997 more" in Page(source).text
    assert float(row["worst_loss"]) == float(row["loss A>B999"]) == 0.4995


def test_the_spreadsheet_has_a_row_for_each_run(tmp_path):
    runs = sweep()
    _, rows = report(tmp_path, runs)
    assert [(row["recode"], row["repeat"], row["state"]) for row in rows] == [
        ("forward", "1", "done"),
        ("hybrid", "1", "done"),
        ("hybrid", "2", "done"),
        ("forward", "2", "failed"),
    ]
    assert float(rows[1]["goodput"]) == pytest.approx(8 * 100_000 / runs[1].seconds)
    assert float(rows[1]["loss R>B2"]) == pytest.approx(runs[1].nodes[3].transfer.upstreams[0].loss, abs=1e-6)
    assert (rows[3]["goodput"], rows[3]["detail"]) == ("", "the relay is dead")


def test_several_places_open_the_page_side_by_side(tmp_path):
    near = [replace(run, label="40 m", notes="Dry.\nIn sight.") for run in sweep()[:3]]
    far = replace(simulated(), label="80 m", seconds=1.0)
    far.nodes[3].transfer.upstreams[0].loss = 0.625
    source, rows = report(tmp_path, [*near, far])
    first, second = (Page(part).text for part in source.split("</article>")[0].split('<div class="place">')[1:])
    forwarded, *recoded = (Outcome(run).goodput for run in near)
    assert first.startswith("40 m Dry. In sight. A \u2192 R")
    assert f"hybrid with recoding {format_rate(sum(recoded) / 2)} without {format_rate(forwarded)}" in first
    assert "R \u2192 B2 62.5%" in second
    assert f"with recoding 800 kbit/s without, calculated {format_rate(Outcome(far).forwarding)}" in second
    assert "not all tested with the same settings" in second
    assert [(row["label"], row["notes"]) for row in rows] == [("40 m", "Dry. In sight.")] * 3 + [("80 m", "")]


def test_places_without_labels_go_by_their_files_and_one_place_is_not_compared(tmp_path):
    files = [write(tmp_path / f"{n}.json", [replace(simulated(), seconds=n)]) for n in (1, 2)]
    assert pncd("report", *files, "-o", tmp_path / "both.html") == 0
    assert Page((tmp_path / "both.html").read_text()).text.count(f"{files[1]} A \u2192 R") == 1
    assert "compared" not in Page(report(tmp_path, sweep())[0]).text


def test_no_link_counts_more_packets_than_its_sender_is_said_to_have_sent(tmp_path):
    run = simulated()
    text = Page(report(tmp_path, [run])[0]).text
    for hop in Outcome(run).graph.hops:
        said = re.search(rf"{hop.sender.name} (\d+) packets, (\d+) of them coded", text)
        assert int(said[1]) >= hop.count.packets + hop.count.lost
        assert int(said[2]) == sum(sent.packets for sent in hop.sender.report.transfer.sent.values())


@pytest.mark.parametrize("kind", ["fieldtest", "transfers"])
def test_text_from_the_nodes_stays_text(tmp_path, kind):
    run = replace(
        with_radio(simulated(), HOSTILE), ended=HOSTILE, network=HOSTILE, label=HOSTILE, notes=f"{HOSTILE}=2+2"
    )
    for each in run.nodes:
        each.name = each.transfer.label = each.transfer.detail = HOSTILE
        each.transfer.state = "failed"
        each.transfer.sent[HOSTILE] = each.transfer.sent.get("active") or run.nodes[0].transfer.sent["encoded"]
    source, rows = report(tmp_path, [run, replace(run, repeat=2, error=HOSTILE), replace(run, label="-")], kind)
    page = Page(source)
    assert "<script>alert(1)</script>" in page.text
    assert "{{7*7}}\\x1b[2J\\u202e\\n" in page.text
    assert not page.tags & {"script", "img"}
    assert not [name for name, _ in page.attributes if name.startswith("on")]
    cells = [part for row in rows for cell in (*row, *row.values()) for part in cell.split(";")]
    assert any("1+1" in cell for cell in cells)
    assert all(cell.isprintable() for cell in cells)
    assert {cell for cell in cells if cell.startswith(("=", "+", "-", "@"))} == {"-71.5"}  # the signal, a number


def places(value, path=()):
    """Where the numbers, ids and lists of a document are."""
    if isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value[:4]):
            yield from places(item, (*path, key))
    if type(value) in (int, float, list) or path[-1:] in [("id",), ("sender",), ("listener",)]:
        yield path


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.randoms(use_true_random=True), st.sampled_from(["fieldtest", "transfers"]))
def test_absurd_records_still_make_a_page(tmp_path_factory, random, kind):
    run = json.loads(msgspec.json.encode(with_radio(simulated())))
    ids = [each["id"] for each in run["nodes"]]
    choices = {int: [0, 1, -5, 10**30], float: [0.0, 1.0, -1.0, 1 - 1e-16, 1e-320, 1e308], list: [[]], str: ids}
    chosen = random.sample(list(places(run)), random.choice([10, 40, 150]))
    for *parents, last in sorted(chosen, key=len, reverse=True):
        holder = run
        for key in parents:
            holder = holder[key]
        if not (
            parents[-1:] in (["ranks"], ["signals"]) or (parents, last) == (["setting"], "field")
        ):  # the decoder refuses those
            holder[last] = random.choice(choices[type(holder[last])])
    other = {**run, "setting": {**run["setting"], "generation_size": 64}, "label": random.choice(["", "far"])}
    runs = [run, other] if kind == "fieldtest" else [{"nodes": [each]} for each in run["nodes"]]
    studies = read_studies([write(tmp_path_factory.mktemp("absurd") / "in.json", runs, kind)])
    studies = [(study, [Outcome(each) for each in study.runs]) for study in studies]
    outcomes = [outcome for _, found in studies for outcome in found]
    shown = [render(studies), to_csv(outcomes).decode(), *map(verdict, outcomes), *map(str, map(link_lines, outcomes))]
    shown += [line for outcome in outcomes for line in channel_lines(outcome)]
    assert not re.search(r"\b(nan|inf)\b", "\n".join(shown))


def test_a_slip_of_the_arguments_destroys_nothing(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "a.json", [simulated()])
    write(tmp_path / "empty.json", [])
    (tmp_path / "plan.yaml").write_text("to: somewhere\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for words, cause in [
        ("a.json -o a.json", "is not a .html file"),
        ("a.json --csv plan.yaml", "is not a .csv file"),
        ("a.json -o x --csv x", "a file each"),
        ("a.json -o no/page.html", "no directory"),
        ("plan.yaml", "not a pncd results file"),
        ("b.json", "cannot read b.json"),
        ("empty.json", "no runs"),
    ]:
        assert cause in refusal(capsys, "report", *words.split())
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
