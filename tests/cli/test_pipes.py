"""Standard input and output."""

import subprocess

from tests.cli.processes import PATIENCE, noise, wait_for

DATA = noise(3_000_000)


def feed(source, data=DATA):
    source.stdin.write(data)
    source.stdin.flush()


def test_a_stream_goes_from_pipe_to_pipe_through_a_relay(site):
    sink = site.sink("--add-loss", "20%", out="-")
    relay = site.relay(sink.address, "--add-loss", "20%")
    source = site.send(relay.address, "-", "-g", 128, stdin=subprocess.PIPE)
    source.communicate(DATA, PATIENCE)
    source.finish()
    assert sink.finish().out == DATA
    assert "Received" in sink.err


def test_a_stream_is_stored_under_its_name_even_if_empty(site):
    sink = site.sink()
    with site.file("data", 100_000).open("rb") as file:
        site.send(sink.address, "-", "--stream-name", "dump.sql", stdin=file).finish()
    site.send(sink.address, "-").finish()
    assert (site / "out/dump.sql").read_bytes() == (site / "data").read_bytes()
    assert (site / "out/stdin").read_bytes() == b""


def test_a_file_goes_to_standard_output(site):
    sink, file = site.sink(out="-"), site.file("data", 100_000)
    site.send(sink.address, file).finish()
    assert sink.finish().out == file.read_bytes()


def test_a_stream_that_is_cut_short_fails_with_a_true_prefix(site):
    sink = site.sink("--patience", 2, out="-")
    source = site.send(sink.address, "-", "-g", 128, stdin=subprocess.PIPE)
    feed(source)
    wait_for(lambda: sink.out, "the first bytes")
    source.kill()
    assert "pncd: could not receive" in sink.finish(1).err
    assert DATA.startswith(sink.out)


def test_a_reader_that_leaves_fails_both_ends(site):
    sink = site.sink(out="-", stdout=subprocess.PIPE)
    source = site.send(sink.address, site.file("data", 3_000_000))
    assert sink.stdout.read(10) == (site / "data").read_bytes()[:10]
    sink.stdout.close()
    sink.finish(1)
    assert "failed" in source.finish(1).err


def test_nodes_stuck_on_their_pipes_still_stop_and_say_so(site):
    sink = site.sink(out="-", stdout=subprocess.PIPE)
    source = site.send(sink.address, "-", "-g", 128, stdin=subprocess.PIPE)
    feed(source, DATA[:500_000])
    assert sink.stdout.read(1) == DATA[:1]
    for node in (sink, source):
        node.terminate()
        assert node.wait(PATIENCE) != 0
        assert "pncd: " in node.err


def test_a_second_sender_is_refused_and_the_stream_goes_on(site):
    sink = site.sink(out="-")
    source = site.send(sink.address, "-", stdin=subprocess.PIPE)
    source.stdin.write(b"one ")
    source.stdin.flush()
    wait_for(lambda: sink.out)
    assert "already taken" in site.send(sink.address, site.file("other", 10)).finish(1).err
    source.stdin.write(b"two")
    source.stdin.close()
    source.finish()
    assert sink.finish().out == b"one two"
