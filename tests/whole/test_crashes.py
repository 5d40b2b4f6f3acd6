"""Real processes that are killed, stalled, or let down by their machine in the middle of a transfer."""

import os
import signal
import time

import pytest

from tests.cli.processes import wait_for

SIZE = 6_000_000
PACE = ("--rate", "20mbit")
CODE = ("-g", 128)


def verified(sink):
    return sink.status().node.totals["bytes"]


def sent(source):
    return sum(link.bytes for link in source.status().node.links)


@pytest.mark.parametrize("victim", ["source", "relay", "sink"])
def test_a_killed_node_comes_back_and_only_the_rest_is_sent(site, victim):
    path = site.file("data", SIZE)
    sink = site.sink("--add-loss", "10%")
    relay = site.relay(sink.address, *PACE)
    source = site.send(relay.address, path, *PACE, *CODE)
    wait_for(lambda: verified(sink) > SIZE / 2)
    process = {"source": source, "relay": relay, "sink": sink}[victim]
    process.kill()
    process.wait()
    assert not (site / "out/data").exists()
    if victim == "source":  # from another port
        source = site.send(relay.address, path, *PACE, *CODE)
    elif victim == "relay":
        relay = site.relay(sink.address, *PACE, at=relay.address)
    else:
        sink = site.sink("--add-loss", "10%", at=sink.address)
    source.finish()
    assert (site / "out/data").read_bytes() == path.read_bytes()
    assert sink.status().node.totals["innovative"] * 1280 < (0.6 if victim == "sink" else 1.2) * SIZE


def test_damaged_partial_data_is_sent_again_to_a_sink_on_another_address(site):
    path = site.file("data", SIZE)
    sink = site.sink()
    source = site.send(sink.address, path, *PACE, *CODE)
    wait_for(lambda: verified(sink) > SIZE / 2)
    for process in (sink, source):
        process.kill()
        process.wait()
    (staged,) = (site / "out/.pncd").glob("*/tree/data")
    with staged.open("r+b") as file:
        file.write(b"damage")
    sink = site.sink()
    site.send(sink.address, path, *CODE).finish()
    assert (site / "out/data").read_bytes() == path.read_bytes()
    assert verified(sink) < 0.6 * SIZE


def test_a_stopped_sink_holds_nobody_up_and_completes_afterwards(site):
    path = site.file("data", SIZE)
    stalled, other = site.sink("--patience", 1, out="stalled"), site.sink()
    source = site.send(stalled.address, path, "--to", other.address, "--receivers", 2, "--rate", "40mbit", *CODE)
    wait_for(lambda: verified(stalled))
    stalled.send_signal(signal.SIGSTOP)
    wait_for((site / "out/data").exists)
    time.sleep(1.5)  # past its own patience, which must not count the time that it was stopped
    stalled.send_signal(signal.SIGCONT)
    source.finish()
    assert (site / "stalled/data").read_bytes() == path.read_bytes()
    assert "paused" not in stalled.err


@pytest.mark.parametrize("mishap", ["changes", "shrinks"])
def test_a_source_file_that_changes_is_named_and_the_old_copy_stays(site, mishap):
    path, old = site.file("data", SIZE), site.file("out/data", 10)
    before = old.read_bytes()
    sink = site.sink()
    source = site.send(sink.address, path, *PACE, *CODE)
    wait_for(lambda: verified(sink))
    with path.open("r+b") as file:
        file.seek(SIZE - 10)
        file.write(b"other") if mishap == "changes" else file.truncate()
    assert "data changed" in source.finish(1).err.replace("'", "")
    assert old.read_bytes() == before
    site.send(sink.address, path).finish()
    assert old.read_bytes() == path.read_bytes()


def test_a_full_disk_reaches_the_sender_through_a_relay_and_the_sink_carries_on(site):
    if os.geteuid() or os.system("unshare --mount true"):
        pytest.skip("mounting a small disk needs root")
    (site / "out").mkdir()
    small = ("unshare", "--mount", "sh", "-c", 'mount -t tmpfs -o size=1m none out && exec "$@"', "sh")
    sink = site.sink("--name", "tiny", wrapper=small)
    relay = site.relay(sink.address)
    told = site.send(relay.address, site.file("large", 2_000_000)).finish(1).err
    assert "tiny failed" in told
    assert "space" in told
    site.send(relay.address, site.file("small", 1000)).finish()


def test_a_second_daemon_on_one_directory_is_turned_away(site):
    first = site.sink()
    first.status()
    assert "out" in site.sink().refusal()
    site.send(first.address, site.file("data", 10)).finish()
