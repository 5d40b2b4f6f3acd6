"""What a person sees of the commands: errors, the terminal, status and the demo."""

import contextlib
import json
import os
import pty
import re
import socket

import pytest

from pncd.cli.group import invoke
from pncd.protocol import wire
from tests.cli.processes import endpoint, free_address, wait_for


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("send missing --to {free}", "missing"),
        ("send data --to {free} --key-file data", "data is not a key file"),
        ("send data --to {free} --interface nosuch0", "nosuch0"),
        ("receive --listen {busy} --out out", "in use"),
        ("receive --listen {free} --out data", "data"),
        ("receive --listen {free} --out out --control data", "not a socket"),
        ("receive --listen {free} --out out --on-complete ./nosuch", "./nosuch"),
        ("receive --listen {free} --out out --report data", "not a pncd results file"),
        ("run missing.yaml", "missing.yaml"),
        ("status", "no daemon is running"),
    ],
)
def test_a_node_that_cannot_start_says_why_in_one_line(site, line, cause):
    file, busy = site.file("data", 100), free_address()
    before = file.read_bytes()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as squatter:
        squatter.bind(endpoint(busy))
        process = site.start(*line.format(free=free_address(), busy=busy).split())
        assert cause in process.refusal()
    assert (process.out, file.read_bytes()) == (b"", before)


def test_keygen_makes_a_key_that_check_accepts_and_never_shows(tmp_path, capsys):
    (tmp_path / "sink.yaml").write_text("Role: Sink\nlisten: 0.0.0.0\nout: /srv/in\nkey-file: k\npatience: 1 min\n")
    assert invoke(["keygen", str(tmp_path / "k")]) == invoke(["check", str(tmp_path / "sink.yaml")]) == 0
    printed = capsys.readouterr().out
    assert {"role: sink", "listen: 0.0.0.0:7077", "patience: 60s", "existing: replace"} <= set(printed.splitlines())
    assert (tmp_path / "k").read_text()[-20:-1] not in printed


def test_output_that_cannot_be_written_or_encoded_gives_no_traceback(site):
    with open("/dev/full", "w") as full:
        assert "No space left" in site.start("--help", stdout=full).refusal()
    assert b"\\u9375" in site.start("keygen", "\u9375", env={"PYTHONIOENCODING": "latin-1"}).finish().out


def test_version_and_status_name_the_paths_in_use(site):
    env, slow = {"PNCD_KERNEL": "portable", "PNCD_AEAD": "python"}, "AES-256-GCM in Python, slow: PNCD_AEAD=python"
    version = site.start("--version", env=env).finish().out.decode()
    assert re.fullmatch(rf"pncd [\d.]+ \(kernel: portable\)\ncipher: {slow}\n", version)
    sink = site.sink(env=env)
    assert sink.status().cipher == slow
    assert slow in site.start("status", "--control", sink.control).finish().out.decode()


def test_a_plain_send_loads_nothing_that_it_does_not_need(site):
    sink = site.sink()
    sink.status()
    arguments = ("send", site.file("data", 10), "--to", sink.address, "--key-file", site.key, "--log-level", "error")
    source = site.start(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"}).finish()
    loaded = {line.rpartition("|")[2].strip() for line in source.err.splitlines()}
    assert "uvloop" in loaded
    assert not loaded & {"click", "rich", "structlog", "yaml", "prometheus_client", "pncd.lab", "pncd.store.inbox"}
    assert not loaded & {"pathlib", "statistics", "pncd.protocol.receive.window", "pncd.protocol.room.room"}


def test_a_terminal_shows_progress_and_gets_its_cursor_back(site):
    sink = site.sink("--name", "bravo")
    sink.status()
    screen, terminal = pty.openpty()
    arguments = (site.file("data", 1_000_000), "--rate", "8mbit", "-g", 64, "--receivers", 2)
    source = site.send(sink.address, *arguments, stderr=terminal, env={"TERM": "xterm", "COLUMNS": "100"})
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):  # which is how a terminal ends
        while chunk := os.read(screen, 1 << 16):
            before, shown = shown, shown + chunk
            if b"bravo" in shown and b"bravo" not in before:
                source.terminate()
    os.close(screen)
    source.finish(143)
    assert re.search(r"bravo.*━.*\d%.*loss", shown.decode())
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")


def test_status_finds_daemons_and_tells_why_they_hear_nothing(site):
    addresses = {name: free_address() for name in ("alone", "locked", "newer")}
    for name, address in addresses.items():
        site.start("receive", "--listen", address, "--out", name, "--name", name, "--key-file", site.key)
    site.start("send", site.file("data", 10), "--to", addresses["locked"], "--key-file", _other_key(site))
    future = wire.MAGIC + bytes([wire.VERSION + 1]) + bytes(100)

    def verdicts():
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
            sender.sendto(future, endpoint(addresses["newer"]))
        status = site.start("status", "--json")
        status.wait()
        return {snapshot["node"]["name"]: snapshot["hearing"] for snapshot in map(json.loads, status.out.splitlines())}

    wait_for(lambda: verdicts() == {"alone": "nothing", "locked": "wrong key", "newer": "other protocol version"})
    assert site.start("status").finish().out.count(b"network:") == 3


def _other_key(site):
    assert invoke(["keygen", str(site / "other.key")]) == 0
    return site / "other.key"


def test_the_demo_verifies_both_copies_and_leaves_nothing_behind(site):
    file = site.file("data", 3_000_000)
    printed = site.start("demo", file).finish().out.decode()
    assert printed.count("copy verified") == 2
    coded, plain = (
        int(n.replace(",", "")) for n in re.findall(r"(?m)^(?:recoding|plain forwarding) +\S+ m?s +(\S+)", printed)
    )
    assert 3_000_000 / 1280 / 0.75 < coded < plain
    assert not list(site.directory.glob("pncd-demo-*"))


def test_a_rate_in_capitals_is_read_as_bits_with_a_warning(site):
    (site / "relay.yaml").write_text("role: relay\nlisten: 127.0.0.1\nto: 127.0.0.2\nrate: 50MBPS\n")
    check = site.start("check", "relay.yaml").finish()
    assert b"rate: 50mbit" in check.out and "warning: '50MBPS' is read as bits; write 50mbit, or 400mbit" in check.err
    source = site.start("send", "missing", "--to", "127.0.0.1", "--rate", "50MBPS", "--log-format", "json").finish(1)
    assert [json.loads(line)["topic"] for line in source.err.splitlines()] == ["doubtful setting", "started", "fatal"]
