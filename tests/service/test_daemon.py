"""`pncd run` as a service manager and an administrator would drive it."""

import json
import os
import shutil
import signal
import socket
import urllib.request
from pathlib import Path

import pytest

from tests.cli.processes import PATIENCE, endpoint, free_address, wait_for

ROOT = Path(__file__).parents[2]


@pytest.fixture
def manager(site):
    """The socket of a service manager."""
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
        channel.bind(str(site / "notify"))
        channel.settimeout(PATIENCE)
        yield channel


def told(manager, wanted):
    """The next notification that holds `wanted`."""
    for _ in range(1000):
        if wanted in (message := manager.recv(4096).decode()):
            return message
    raise AssertionError(f"never told {wanted}")


def configure(site, **settings):
    lines = [f"{name}: {value}\n" for name, value in {"key_file": "pncd.key", "control": "c.sock", **settings}.items()]
    (site / "node.yaml").write_text("".join(lines))


def run(site, **options):
    daemon = site.start("run", "node.yaml", **options)
    daemon.control = str(site / "c.sock")
    return daemon


def reload(daemon):
    before = daemon.status()
    daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: (now := daemon.status()).reloads > before.reloads or now.reload_error != before.reload_error)
    return daemon.status().reload_error


def test_start_notify_transfer_status_reload_and_stop(site, manager):
    address, metrics = free_address(), free_address()
    (site / "credentials").mkdir()
    site.key = site.key.rename(site / "credentials/pncd.key")
    sink = {"role": "sink", "name": "B", "listen": address, "out": "first"}
    configure(site, **sink)
    variables = {"NOTIFY_SOCKET": "notify", "WATCHDOG_USEC": "600000", "CREDENTIALS_DIRECTORY": str(site.key.parent)}
    daemon = run(site, env=variables, umask=0o027)
    told(manager, "READY=1")
    assert (site / "c.sock").stat().st_mode & 0o777 == 0o660
    told(manager, "WATCHDOG=1")

    file = site.file("album/photo", 200_000)
    site.send(address, "album", "--name", "A").finish()
    assert (site / "first/album/photo").read_bytes() == file.read_bytes()
    assert [(site / name).stat().st_mode & 0o777 for name in ("first/album", "first/album/photo")] == [0o750, 0o640]
    told(manager, "STATUS=0 open, 1 done")
    text = site.start("status", "--control", "c.sock").finish().out.decode()
    assert "transfer album: 200 kB" in text and "from A at 127." in text and "round trip" in text

    hook = """[/bin/sh, -c, 'echo "$1 ${NOTIFY_SOCKET-unset}" > new; mv new hooked', hook]"""
    configure(site, **sink | {"out": "second", "metrics": metrics, "on_complete": hook, "log_format": "json"})
    daemon.send_signal(signal.SIGHUP)
    told(manager, "RELOADING=1")
    told(manager, "READY=1")
    configure(site, **sink | {"exsting": "skip"})
    daemon.send_signal(signal.SIGHUP)
    assert "node.yaml:7: 'exsting' is not a setting" in told(manager, "READY=1")

    site.send(address, site.file("note", 100)).finish()
    wait_for((site / "hooked").exists, "the hook")
    assert (site / "hooked").read_text() == f"{site / 'second/note'} unset\n"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(f"http://{metrics}/metrics") as answer:
        assert {'pncd_transfers_total{result="done"} 1.0', "pncd_reload_failed 1.0"} <= set(
            answer.read().decode().splitlines()
        )

    daemon.terminate()
    told(manager, "STOPPING=1")
    assert json.loads(daemon.finish().err.splitlines()[-1])["topic"] == "stopping"
    assert not (site / "c.sock").exists()


def test_a_reload_that_cannot_be_applied_goes_back_and_a_transfer_survives_it(site):
    address, busy = free_address(), free_address()
    sink = {"role": "sink", "listen": address, "out": "out"}
    configure(site, **sink)
    daemon = run(site)
    file = site.file("data", 2_000_000)
    source = site.send(address, file, "--rate", "8mbit", "-g", 64)
    wait_for(lambda: any(transfer.done for transfer in daemon.status().node.transfers), "progress")
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as squatter:
        squatter.bind(endpoint(busy))
        configure(site, **sink | {"listen": busy})
        assert "in use" in reload(daemon)
    source.finish()
    assert (site / "out/data").read_bytes() == file.read_bytes()

    identity = daemon.status().node.id
    configure(site, **sink | {"log_level": "debug"})
    assert reload(daemon) == ""
    assert daemon.status().node.id == identity  # applied in place
    daemon.stop()


def test_a_bad_file_at_the_start_reaches_the_journal_as_an_error(site):
    configure(site, role="sinc")
    with open(site / "journal", "w") as journal:
        stream = os.fstat(journal.fileno())
        run(site, stderr=journal, env={"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}).finish(1)
    assert (site / "journal").read_text().startswith("<3>pncd: node.yaml:3: ")


def test_a_stop_saves_what_was_verified(site):
    sink = site.sink()
    file = site.file("data", 3_000_000)
    source = site.send(sink.address, file, "--rate", "10mbit", "-g", 64, "--receivers", 2)
    wait_for(lambda: any(transfer.done > 1_000_000 for transfer in sink.status().node.transfers), "progress")
    sink.stop()
    again = site.sink(at=sink.address)
    (finished,) = wait_for(lambda: [t for t in again.status().node.transfers if t.state == "done"], "the end")
    assert finished.innovative < 2_100_000 / finished.symbol_size
    assert (site / "out/data").read_bytes() == file.read_bytes()
    assert source.poll() is None


def test_the_examples_make_a_chain_whose_queue_outlives_a_restart(site):
    ports = {"127.0.0.1:7077": free_address(), "127.0.0.1:7078": free_address()}
    for role in ("source", "relay", "sink"):
        text = (ROOT / f"config/{role}.yaml").read_text()
        for usual, free in ports.items():
            text = text.replace(usual, free)
        (site / f"{role}.yaml").write_text(text)
    file = site.file("outbox/data", 300_000)
    source = site.start("run", "source.yaml")
    wait_for(lambda: "watching" in source.err, "the source")
    source.stop()

    nodes = [site.start("run", f"{role}.yaml") for role in ("source", "relay", "sink")]
    shutil.copytree(ROOT / "systemd", site / "outbox/folder")
    ledger = site / "outbox/.pncd-sent.jsonl"
    wait_for(lambda: ledger.read_text().count("\n") == 2, "two confirmations")
    records = [json.loads(line) for line in ledger.read_text().splitlines()]
    assert {record["name"]: record["confirmed_by"] for record in records} == {"data": ["B"], "folder": ["B"]}
    assert (site / "received/data").read_bytes() == file.read_bytes()
    assert sorted(os.listdir(site / "received/folder")) == sorted(os.listdir(ROOT / "systemd"))
    text = site.start("status").finish().out.decode()
    assert all(part in text for part in ("source A", "relay R", "sink B", "link to", "peer 127.", "mean width"))
    for node in nodes:
        node.stop()
