"""Daemons in one process, on real sockets and disks."""

import asyncio
import contextlib
import os
import shutil
import socket
import threading
import time
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.net.address import parse_address
from pncd.net.daemon import Daemon
from pncd.protocol.events import Ended
from pncd.protocol.options import NodeOptions, SendOptions
from pncd.service.keys import load_key
from pncd.store import Catalog
from tests.cli.processes import PATIENCE, endpoint, free_address, noise
from tests.protocol.recordings import FIXTURES, ONE_WAY_CONTENT, read_tape

KEY = load_key(str(FIXTURES / "pncd.key"))


@pytest.fixture
async def start():
    async with contextlib.AsyncExitStack() as stack:

        async def start(listen=None, to=None, out=None, **options):
            events = []
            addresses = {"listen": listen and parse_address(listen), "to": [parse_address(to)] if to else []}
            daemon = Daemon(
                NodeOptions(name="node", key=KEY, **options), events.append, out=out and str(out), **addresses
            )
            await daemon.start()
            stack.push_async_callback(daemon.close)
            daemon.events = events
            return daemon

        yield start


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


async def send(source, path, **options):
    return (await source.send([str(path)], SendOptions(timeout=PATIENCE, **options))).report.transfer


async def play(tape, address):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as player:
        for datagram in tape:
            player.sendto(datagram, endpoint(address))
            await asyncio.sleep(0.001)


async def test_many_transfers_leave_no_descriptor_or_thread_behind(start, tmp_path):
    at_relay, at_sink = free_address(), free_address()
    await start(listen=at_sink, out=tmp_path / "out")
    await start(listen=at_relay, to=at_sink)
    source = await start(to=at_relay)

    def resources():
        return len(os.listdir("/proc/self/fd")), threading.active_count()

    await until(lambda: not any(thread.name == "pncd lane" for thread in threading.enumerate()))
    before = resources()
    for number in range(40):
        (tmp_path / "data").write_bytes(noise(20_000, number))
        assert (await send(source, tmp_path / "data")).state == "done"
        assert (tmp_path / "out/data").read_bytes() == noise(20_000, number)
    await until(lambda: all(now <= then for now, then in zip(resources(), before, strict=True)))


async def test_a_recording_of_format_1_still_delivers_its_file_and_only_once(start, tmp_path, monkeypatch):
    monkeypatch.setattr("pncd.net.daemon.DRAIN", PATIENCE)  # A stop does not wait long for a busy disk.
    address, tape = free_address(), read_tape("one-way.tape")
    sink = await start(listen=address, out=tmp_path)
    await play(tape, address)
    await until(lambda: any(isinstance(event, Ended) for event in sink.events))
    assert (tmp_path / "letter.txt").read_bytes() == ONE_WAY_CONTENT
    await until(lambda: sink.status().accepted == len(tape))  # The file lands before the last ones are read.
    await sink.close()

    (tmp_path / "letter.txt").write_bytes(b"edited since")
    sink = await start(listen=address, out=tmp_path)
    await play(tape, address)
    await until(lambda: sink.status().drops.replayed == len(tape))
    await sink.close()

    # Without the sessions it is a send that was confirmed, and without that memory too, its stamp is old.
    for forgotten, topic in ((["sessions"], "transfer passed over"), (["sessions", "receiver"], "stale transfer")):
        for record in forgotten:
            (tmp_path / ".pncd" / record).unlink()
        sink = await start(listen=address, out=tmp_path)
        await play(tape, address)
        await until(lambda sink=sink, topic=topic: any(getattr(event, "topic", "") == topic for event in sink.events))
        await sink.close()
        assert (tmp_path / "letter.txt").read_bytes() == b"edited since"


async def test_a_wall_clock_that_jumps_changes_nothing(start, tmp_path, monkeypatch):
    address = free_address()
    await start(listen=address, out=tmp_path / "out")
    source = await start(to=address)
    for year in (2090, 1971):
        monkeypatch.setattr(time, "time_ns", lambda year=year: (year - 1970) * 31_557_600 * 10**9)
        monkeypatch.setattr(time, "time", lambda: time.time_ns() / 1e9)
        (tmp_path / "data").write_bytes(noise(100_000, year))
        assert (await send(source, tmp_path / "data")).state == "done"
        assert (tmp_path / "out/data").read_bytes() == noise(100_000, year)


async def test_a_directory_that_vanishes_is_named_and_made_again(start, tmp_path):
    address = free_address()
    sink = await start(listen=address, out=tmp_path / "out")
    source = await start(to=address, rate=8e6)
    (tmp_path / "data").write_bytes(noise(1_000_000))
    sending = asyncio.create_task(send(source, tmp_path / "data", generation_size=64))
    await until(lambda: sink.status().totals["bytes"])
    shutil.rmtree(tmp_path / "out")
    status = await sending
    assert status.state == "failed"
    assert "directory" in status.detail
    assert (await send(source, tmp_path / "data")).state == "done"


async def test_a_stuck_disk_stops_neither_the_loop_nor_another_transfer(start, tmp_path, monkeypatch):
    address, unstuck, write = free_address(), threading.Event(), os.pwrite

    def slow(descriptor, data, offset):
        if len(data) > 50_000:
            unstuck.wait(PATIENCE)
        return write(descriptor, data, offset)

    await start(listen=address, out=tmp_path / "out")
    source = await start(to=address)
    monkeypatch.setattr(os, "pwrite", slow)
    large, small = Path(tmp_path, "large"), Path(tmp_path, "small")
    large.write_bytes(noise(3_000_000))
    small.write_bytes(noise(1000))
    sending = asyncio.create_task(send(source, large))
    await until(lambda: source.status().links[0].bytes > 3_000_000)
    assert (await send(source, small)).state == "done"
    assert not sending.done()
    unstuck.set()
    assert (await sending).state == "done"
    assert (tmp_path / "out/large").read_bytes() == large.read_bytes()


async def test_a_slow_transfer_does_not_undo_a_later_one(start, tmp_path):
    address, stored = free_address(), tmp_path / "out/set"
    sink = await start(listen=address, out=tmp_path / "out")
    slow, quick = await start(to=address, rate=2e6), await start(to=address)
    for version, name, data in (
        ("old", "a", noise(500_000)),
        ("new", "a", b"corrected"),
        ("other", "b", noise(500_000)),
    ):
        (tmp_path / version / "set").mkdir(parents=True)
        (tmp_path / version / "set" / name).write_bytes(data)
    earlier = [asyncio.create_task(send(slow, tmp_path / version / "set")) for version in ("old", "other")]
    await until(lambda: len(sink.status().transfers) == 2)
    assert (await send(quick, tmp_path / "new/set")).state == "done"
    old, other = await asyncio.gather(*earlier)
    assert (old.state, other.state) == ("failed", "done")
    assert "began later" in old.detail
    assert ((stored / "a").read_bytes(), (stored / "b").read_bytes()) == (b"corrected", noise(500_000))


@pytest.fixture
def slow_disk(monkeypatch):
    """Files are not hashed until this is set."""
    ready, real = threading.Event(), Catalog._digest

    def digest(*arguments):
        ready.wait(PATIENCE)
        return real(*arguments)

    monkeypatch.setattr(Catalog, "_digest", digest)
    yield ready
    ready.set()


@pytest.mark.parametrize("end", ["read", "removed", "cancelled"])
async def test_receivers_answer_while_the_files_are_read(start, tmp_path, slow_disk, end):
    address, path = free_address(), tmp_path / "image"
    path.write_bytes(noise(5000))
    await start(listen=address, out=tmp_path / "out")
    source = await start(to=address)
    sending = asyncio.create_task(send(source, path))
    await until(lambda: [(t.label, t.size, t.answered) for t in source.status().transfers] == [("image", 5000, 1)])
    if end == "cancelled":
        sending.cancel()
        await asyncio.wait([sending])
    else:
        if end == "removed":
            path.unlink()
        slow_disk.set()
        with pytest.raises(PncdError, match="disappeared") if end == "removed" else contextlib.nullcontext():
            await sending
    states = {"read": ["done"], "removed": [], "cancelled": ["failed"]}[end]
    assert [transfer.state for transfer in source.status().transfers] == states
    assert (tmp_path / "out/image").exists() == (end == "read")
