"""Released and current nodes work together in every position, as real processes on loopback."""

import subprocess
from pathlib import Path

import pytest

import pncd
from tests.cli.processes import PATIENCE, free_address, noise, ssh_key, wait_for

LOSS = ("--add-loss", "10%")  # so that repair, recoding and feedback all cross between the versions
ONE_WAY = ("--feedback", "none", "--expect-loss", "30%")
FAST = ("--rate", "200mbit")  # from which a sender offers AEGIS
SIZE = 300_000  # several generations at g=64


class Versions:
    """Starts nodes of either version, and checks that each runs the code that it was meant to."""

    def __init__(self, site, released):
        self.site = site
        self.roots = {"released": released, "current": Path(pncd.__file__).resolve().parents[1]}
        self._paths = {version: str(root) for version, root in self.roots.items()}

    def leave_out_the_extra(self):
        """Current nodes find an empty pyaegis from now on. Released ones require it, and keep theirs."""
        self.site.file("hidden/pyaegis/__init__.py", 0)
        self._paths["current"] += f":{self.site / 'hidden'}"

    def start(self, version, *arguments, **options):
        return self.site.node(*arguments, env={"PYTHONPATH": self._paths[version]}, **options)

    def check(self, version, node):
        node.status()  # it is up, so it has loaded its extensions
        mapped = {Path(line.split(maxsplit=5)[-1]) for line in Path(f"/proc/{node.pid}/maps").read_text().splitlines()}
        loaded = {name for name, root in self.roots.items() if any(f.is_relative_to(root / "pncd") for f in mapped)}
        assert loaded == {version}

    def listen(self, version, role, *arguments):
        address = free_address()
        node = self.start(version, role, "--listen", address, *LOSS, *arguments)
        node.address, node.version = address, version
        return node


@pytest.fixture
def versions(site, released):
    return Versions(site, released)


def send_every_kind(versions, version, to, listeners, inboxes, rate=()):
    """Sends a folder, a stream and a one-way file, and requires each in every inbox."""
    site = versions.site
    for node in listeners:
        versions.check(node.version, node)
    send = ("send", "--to", to, "-g", 64)
    confirmed = (*send, "--receivers", len(inboxes), *rate)

    files = {"set/large": SIZE, "set/inner/small": 100, "set/empty": 0}
    for name, size in files.items():
        site.file(name, size)
    versions.start(version, *confirmed, "set").finish()
    for inbox in inboxes:
        assert all((inbox / name).read_bytes() == noise(size) for name, size in files.items()), inbox.name

    source = versions.start(version, *confirmed, "-", "--stream-name", "stream", stdin=subprocess.PIPE)
    versions.check(version, source)
    source.communicate(noise(SIZE, 1), PATIENCE)
    source.finish()
    for inbox in inboxes:
        assert (inbox / "stream").read_bytes() == noise(SIZE, 1), inbox.name

    versions.start(version, *send, *ONE_WAY, *(rate or ("--rate", "20mbit")), site.file("one-way", SIZE, 2)).finish()
    for inbox in inboxes:
        wait_for((inbox / "one-way").exists, f"the one-way file in {inbox.name}")
        assert (inbox / "one-way").read_bytes() == noise(SIZE, 2), inbox.name

    for node in listeners:
        node.stop()


@pytest.mark.parametrize(("source", "sink"), [("released", "current"), ("current", "released")])
def test_a_source_reaches_a_sink_of_the_other_version(versions, source, sink):
    node = versions.listen(sink, "receive", "--out", sink)
    send_every_kind(versions, source, node.address, [node], [versions.site / sink])


@pytest.mark.parametrize(
    ("source", "relay"), [("released", "current"), ("current", "released"), ("current", "current")]
)
def test_a_relay_serves_a_sink_of_each_version(versions, source, relay):
    sinks = [versions.listen(version, "receive", "--out", version) for version in ("released", "current")]
    node = versions.listen(relay, "relay", "--to", sinks[0].address, "--to", sinks[1].address)
    inboxes = [versions.site / sink.version for sink in sinks]
    send_every_kind(versions, source, node.address, [node, *sinks], inboxes)


@pytest.mark.parametrize(("source", "others"), [("current", "released"), ("released", "current")])
def test_a_field_test_runs_over_nodes_of_the_other_version(versions, source, others):
    site, asks = versions.site, "delivery: unicast\nshare: yes\n" if source == "current" else ""
    sink = versions.listen(others, "receive", "--out", "out", "--name", "B", "--allow-fieldtest")
    relay = versions.listen(others, "relay", "--to", sink.address, "--name", "R", "--allow-fieldtest")
    for node in (sink, relay):
        versions.check(others, node)
    plan = f"to: {relay.address}\nkey_file: pncd.key\nname: A\nsize: {SIZE}\ng: 64\ntimeout: {PATIENCE}\n"
    (site / "plan.yaml").write_text(plan + asks)
    environment = {"PYTHONPATH": str(versions.roots[source])}
    text = site.start("fieldtest", "plan.yaml", env=environment).finish().out.decode()
    assert "A > R" in text
    assert "R > B" in text
    assert ("Upgrade R, B:" in text) == bool(asks)
    site.start("report", "plan.json").finish()


@pytest.fixture
def publisher(site):
    ssh_key(site / "id")
    return ("--sign", "id", "-g", 64)


def test_a_released_sink_takes_signed_files_and_is_named_if_sent_a_signed_stream(versions, publisher):
    site, sink = versions.site, versions.listen("released", "receive", "--out", "out", "--name", "B")
    send = ("current", "send", "--to", sink.address, *publisher)
    versions.start(*send, site.file("file", SIZE)).finish()
    with site.file("stream", 1000).open("rb") as stream:
        assert "upgrade B" in versions.start(*send, "-", stdin=stream).finish(1).err
    assert [path.name for path in (site / "out").glob("[!.]*")] == ["file"]


def test_a_released_relay_that_drops_the_signature_is_named(versions, publisher):
    sink = versions.listen("current", "receive", "--out", "out", "--trust", "id.pub")
    relay = versions.listen("released", "relay", "--to", sink.address, "--name", "R")
    source = versions.start("current", "send", versions.site.file("file", 1000), "--to", relay.address, *publisher)
    wait_for(lambda: "upgrade relay R" in source.err, "the advice")
    assert not (versions.site / "out/file").exists()


@pytest.mark.parametrize(("source", "relay"), [("released", "current"), ("current", "released")])
def test_an_installation_without_aegis_serves_in_every_position_at_a_high_rate(versions, source, relay):
    versions.leave_out_the_extra()
    sinks = [versions.listen(version, "receive", "--out", version) for version in ("released", "current")]
    node = versions.listen(relay, "relay", "--to", sinks[0].address, "--to", sinks[1].address, *FAST)
    assert "AEGIS" not in sinks[1].status().cipher
    inboxes = [versions.site / sink.version for sink in sinks]
    send_every_kind(versions, source, node.address, [node, *sinks], inboxes, FAST)
