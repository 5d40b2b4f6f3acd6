"""Files and directories between `send`, `relay` and `receive` as real processes."""

import json
import os
import re
import signal

import pytest

from tests.cli.processes import free_address, wait_for

SYMBOL, GENERATION = 1280, 32 * 1280
LOSSY = ("--add-loss", "30%")
FAST = ("--rate", "50mbit")


def tree(root):
    return {
        path.relative_to(root): path.is_file()
        and (path.read_bytes(), path.stat().st_mtime_ns, os.access(path, os.X_OK))
        for path in root.rglob("*")
    }


def test_every_awkward_size_crosses_two_lossy_hops(site):
    sink = site.sink("--name", "B", *LOSSY)
    relay = site.relay(sink.address, *FAST, *LOSSY)
    for size in (0, 1, SYMBOL - 1, SYMBOL, SYMBOL + 1, GENERATION - 1, GENERATION, GENERATION + 1):
        file = site.file(f"file{size}", size)
        source = site.send(relay.address, file, "-g", 32, "--symbol-size", SYMBOL, *FAST).finish()
        assert (site / "out" / file.name).read_bytes() == file.read_bytes()  # already, since B has confirmed it
        assert b"confirmed by B" in source.out
    relay.stop()
    sink.stop()


@pytest.mark.parametrize("plain_node", [None, "source", "sink"])
def test_fast_nodes_agree_on_a_cipher(site, plain_node):
    env = {role: {"PNCD_AEAD": "python"} if role == plain_node else {} for role in ("source", "sink")}
    sink, file = site.sink(env=env["sink"]), site.file("data", 5_000_000)
    site.send(sink.address, file, "--rate", "300mbit", env=env["source"]).finish()
    assert (site / "out/data").read_bytes() == file.read_bytes()
    drops = sink.status().node.drops
    assert (drops.other_version, drops.wrong_key) == (0, 0)


@pytest.mark.parametrize("order", ["ARB", "ABR", "RAB", "BAR"])  # the other tests start A last
def test_nodes_start_in_any_order(site, order):
    file, at_relay, at_sink = site.file("data", 300_000), free_address(), free_address()
    starters = {
        "A": lambda: site.send(at_relay, file),
        "R": lambda: site.relay(at_sink, at=at_relay),
        "B": lambda: site.sink("--once", at=at_sink),
    }
    nodes = {}
    for name in order:
        nodes[name] = starters[name]()
        if name != order[-1]:
            nodes[name].status()
    nodes["A"].finish()
    assert nodes["B"].finish().out.startswith(b"Received data, 300 kB")
    assert (site / "out/data").read_bytes() == file.read_bytes()


def test_the_summary_gives_goodput_loss_and_overhead(site):
    sink = site.sink("--name", "B", *LOSSY)
    sink.status()
    source = site.send(sink.address, site.file("data", 4_000_000), *FAST, "--field", 256, "-g", 256, "-w", 32).finish()
    headline, measures, receiver = source.out.decode().splitlines()
    assert re.fullmatch(r"Sent data, 4\.00 MB in .*, confirmed by B\.", headline)
    found = re.match(r"  goodput ([\d.]+) (.)bit/s, loss ([\d.]+)%, overhead [\d.]+% \(([\d,]+) packets", measures)
    assert float(found[1]) <= 50 or found[2] == "k"
    assert float(found[3]) > 20
    assert int(found[4].replace(",", "")) > 4_000_000 / SYMBOL / 0.75
    assert receiver.split()[:2] == ["B", "100%"]
    (seen,) = sink.status().node.transfers
    assert (seen.field, seen.generation_size, seen.width) == (256, 256, 32)


def test_a_directory_reaches_two_sinks_and_a_relays_copy(site):
    for number, name in enumerate(["a b/c", "a b/empty", "-rf", "new\nline", "\udcff\udcfe", "日本/語"]):
        site.file(f"album/{name}", 0 if "empty" in name else 50_000, seed=number)
    (site / "album/hollow/inside").mkdir(parents=True)
    (site / "album/-rf").chmod(0o755)
    os.utime(site / "album/a b/c", (0, 1_000_000_000))
    note = site.file("note", 10)
    near, far = site.sink("--name", "near", out="near"), site.sink("--name", "far", *LOSSY, out="far")
    relay = site.relay(far.address, "--name", "keeper", "--out", "keeper")
    source = site.send(near.address, "album/", note, "--to", relay.address, "--receivers", 3).finish()
    for name in ("near", "far", "keeper"):
        assert tree(site / name / "album") == tree(site / "album")
        assert (site / name / "note").read_bytes() == note.read_bytes()
        via = "via keeper +" if name == "far" else ""
        assert re.search(rf"(?m)^  {name} +100%  loss [\d.]+% +{via}done$", source.out.decode())


@pytest.mark.parametrize(("existing", "kept"), [("replace", ["new"]), ("skip", ["old"]), ("backup", ["new", "old"])])
def test_an_existing_file_is_treated_as_asked(site, existing, kept):
    (site / "out").mkdir()
    (site / "out/data").write_text("old")
    (site / "data").write_text("new")
    source = site.send(site.sink("--existing", existing).address, "data").finish()
    assert (b"skipped 1 existing file" in source.out) == (existing == "skip")
    assert [path.read_text() for path in sorted((site / "out").glob("data*"))] == kept


def test_a_sender_that_times_out_says_who_lacks_what(site):
    sink = site.sink("--name", "B")
    sink.status()
    source = site.send(sink.address, site.file("data", 5_000_000), "--rate", "1mbit", "--timeout", 2).finish(1)
    assert source.out == b""
    assert source.err.splitlines()[-2].startswith("pncd: could not send data: ")
    assert re.search(r"(?m)^  B +\d+%", source.err)
    assert not (site / "out/data").exists()


def test_an_interrupted_sender_does_not_claim_success(site):
    sink = site.sink("--name", "B")
    source = site.send(sink.address, site.file("data", 1000), "--receivers", 2, "--report", "report.json")
    wait_for(lambda: [r for t in source.status().node.transfers for r in t.receivers if r.state == "done"])
    source.send_signal(signal.SIGINT)
    assert re.search("pncd: stopped by SIGINT .*; run it again to resume", source.finish(130).err)
    assert re.search(r"(?m)^  B +100%", source.err)
    assert "the source was stopped" in (site / "report.json").read_text()


def test_one_way_delivers_and_says_that_nothing_was_confirmed(site):
    sink = site.sink("--once", "--add-loss", "10%")
    sink.status()
    file = site.file("data", 500_000)
    source = site.send(sink.address, file, "--feedback", "none", "--expect-loss", "40%", "--rate", "10mbit").finish()
    assert b"nothing was confirmed" in source.out
    sink.finish()
    assert (site / "out/data").read_bytes() == file.read_bytes()


def test_one_way_with_too_much_loss_fails_at_the_sink(site):
    sink = site.sink("--once", "--add-loss", "30%", "--patience", 1)
    sink.status()
    file = site.file("data", 2_000_000)
    site.send(sink.address, file, "--feedback", "none", "--expect-loss", "1%", *FAST).finish()
    assert re.search(r"pncd: could not receive .*\d", sink.finish(1).err)
    assert not (site / "out/data").exists()


def test_a_carousel_serves_a_latecomer_until_it_is_stopped(site):
    file, address = site.file("data", 100_000), free_address()
    source = site.send(address, file, "--feedback", "none", "--rate", "10mbit", "--repeat", "forever")
    wait_for(lambda: sum(link.bytes for link in source.status().node.links) > 300_000, "two passes")
    site.sink("--once", at=address).finish()
    assert (site / "out/data").read_bytes() == file.read_bytes()
    assert "nothing was confirmed" in source.stop().err


def test_json_logs_carry_the_result_and_nothing_else_is_printed(site):
    sink = site.sink("--once", "--name", "B", "--log-format", "json")
    source = site.send(sink.address, site.file("data", 1000), "--log-format", "json")
    for node, extra in ((source, {"confirmed_by": ["B"]}), (sink, {})):
        entries = [json.loads(line) for line in node.finish().err.splitlines()]
        (done,) = [entry for entry in entries if entry["topic"] == "transfer done"]
        assert done.items() >= {"label": "data", "bytes": 1000, **extra}.items()
        assert node.out == b""


def test_every_role_records_its_side_in_a_report(site):
    sink = site.sink("--once", "--report", "sink.json")
    relay = site.relay(sink.address, "--report", "relay.json")
    site.send(relay.address, site.file("data", 100_000), "--report", "source.json").finish()
    sink.finish()
    wait_for(lambda: relay.status().node.totals.get("done"), "the relay's end")
    relay.stop()
    for role in ("source", "relay", "sink"):
        (run,) = json.loads((site / f"{role}.json").read_text())["runs"]
        assert run["nodes"][0]["transfer"].items() >= {"role": role, "state": "done", "size": 100_000}.items()
