"""The asyncio API on real sockets."""

import asyncio
import gc
import logging
import os
import signal
import threading
from pathlib import Path

import pytest
import uvloop

import pncd
from tests.cli.processes import PATIENCE, free_address, noise

DATA = noise(3_000_000)


@pytest.fixture
def at():
    return free_address()


@pytest.fixture
async def receiver(at, tmp_path):
    async with pncd.Receiver(listen=at, out=tmp_path / "in", name="B") as receiver:
        yield receiver


async def until(condition):
    async with asyncio.timeout(PATIENCE):
        while not condition():
            await asyncio.sleep(0.01)


async def pieces(size):
    buffer = bytearray()  # A producer may use its buffer again.
    for start in range(0, len(DATA), size):
        buffer[:] = DATA[start : start + size]
        yield buffer


async def stalling():
    yield DATA
    await asyncio.Event().wait()


def stream_reader():
    reader = asyncio.StreamReader(limit=100)  # Its iterator would refuse lines as long as these.
    reader.feed_data(DATA)
    reader.feed_eof()
    return reader


def process_state():
    loggers = logging.getLogger(), logging.getLogger("pncd")
    return (
        [signal.getsignal(number) for number in signal.valid_signals()],
        [(logger.level, list(logger.handlers)) for logger in loggers],
        asyncio.get_running_loop().get_exception_handler(),
        dict(os.environ),
        gc.isenabled(),
    )


@pytest.mark.parametrize("new_loop", [asyncio.SelectorEventLoop, uvloop.new_event_loop])
def test_a_folder_goes_through_a_relay_and_the_process_is_left_alone(new_loop, site, monkeypatch, capfd):
    monkeypatch.setenv("NOTIFY_SOCKET", "the program's own")
    monkeypatch.setenv("PNCD_CONTROL_DIR", str(site / "run"))
    photo, at_relay, at_sink = site.file("photos/one", 500_000), free_address(), free_address()
    common = {"key_file": site.key, "add_loss": 0.1}

    async def main():
        before = process_state()
        async with (
            asyncio.timeout(PATIENCE),
            pncd.Receiver(listen=at_sink, out=site / "in", name="B", **common) as sink,
            pncd.Relay(listen=at_relay, to=at_sink, **common) as relay,
        ):
            sent = await pncd.send([photo.parent], to=at_relay, **common)
            received, relayed = await anext(sink), await anext(relay)
            assert process_state() == before
        assert (sent.confirmed_by, sent.size, sent.id) == (["B"], 500_000, received.id)
        assert (received.paths, relayed.paths, relayed.id) == ([site / "in/photos"], [], sent.id)

    with asyncio.Runner(loop_factory=new_loop) as runner:
        runner.run(main())
    assert (site / "in/photos/one").read_bytes() == photo.read_bytes()
    assert capfd.readouterr() == ("", "")
    assert not (site / "run").exists()


@pytest.mark.parametrize(
    "make",
    [lambda: DATA, lambda: memoryview(DATA).cast("I"), lambda: pieces(999), lambda: pieces(2_000_000), stream_reader],
)
async def test_bytes_and_streams_arrive_under_their_name(make, receiver, at):
    sent = await pncd.send(make(), to=at, stream_name="dump")
    (path,) = (await anext(receiver)).paths
    assert (sent.size, path.name, path.read_bytes() == DATA) == (len(DATA), "dump", True)


async def test_no_bytes_make_an_empty_file_and_a_dash_is_a_file(receiver, at, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("-").write_text("a file")
    await pncd.send(b"", to=at, stream_name="empty")
    await pncd.send("-", to=at)
    assert [(await anext(receiver)).paths[0].read_text() for _ in range(2)] == ["", "a file"]


async def test_a_stream_that_raises_is_not_stored(at, tmp_path):
    async def broken():
        yield DATA
        await until(lambda: seen and seen[-1].done)
        raise OSError("the camera is gone")

    seen = []
    async with pncd.Receiver(listen=at, out=tmp_path, once=True, patience=2, on_progress=seen.append) as receiver:
        with pytest.raises(OSError, match="camera"):
            await pncd.send(broken(), to=at, stream_name="film")
        with pytest.raises(pncd.TransferError, match="could not receive film"):
            await anext(receiver)
    assert not (tmp_path / "film").exists()


async def test_progress_rises_to_the_end_at_both_ends(at, site):
    at_source, at_sink = [], []

    async def note(progress):
        at_sink.append(progress)

    async with pncd.Receiver(listen=at, out=site / "in", on_progress=note):
        file = site.file("data", 1_000_000)
        await pncd.send(file, to=at, rate="8mbit", generation_size=32, on_progress=at_source.append)
    for seen in (at_source, at_sink):
        done = [progress.done for progress in seen]
        assert done == sorted(done) and any(0 < each < 1_000_000 for each in done)
        assert [(each.done, each.size) for each in seen if each.state == "done"] == [(1_000_000, 1_000_000)]
        assert seen[-1].state == "done"


async def test_a_callbacks_exception_reaches_the_caller(at, tmp_path):
    def fail(_progress):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        await pncd.send(stalling(), to=at, on_progress=fail)
    async with pncd.Receiver(listen=at, out=tmp_path, on_progress=fail) as receiver:
        sending = asyncio.create_task(pncd.send(stalling(), to=at))
        with pytest.raises(ZeroDivisionError):
            await receiver.serve_forever()
        sending.cancel()
        await asyncio.wait([sending])


async def test_a_failure_says_who_lacks_what(receiver, at, site):
    other = free_address()
    (site / "full/data").mkdir(parents=True)
    (site / "full/data/in-the-way").touch()
    async with pncd.Receiver(listen=other, out=site / "full", name="C", once=True) as refusing:
        with pytest.raises(pncd.TransferError, match="C failed") as caught:
            await pncd.send(site.file("data", 1000), to=[at, other], receivers=2)
        with pytest.raises(pncd.TransferError, match="could not receive data"):
            await anext(refusing)
    assert (caught.value.confirmed_by, list(caught.value.lacking)) == (["B"], ["C"])


async def test_what_cannot_start_raises_at_once(receiver, at, tmp_path):
    with pytest.raises(pncd.PncdError, match="in use"):
        await pncd.Receiver(listen=at, out=tmp_path / "other").__aenter__()
    with pytest.raises(pncd.PncdError, match="missing-file"):
        await pncd.send(tmp_path / "missing-file", to=at)
    with pytest.raises(pncd.PncdError, match="nothing to send"):
        await pncd.send([], to=at)
    with open(__file__, "rb") as file, pytest.raises(TypeError, match="give paths, bytes"):
        await pncd.send(file, to=at)
    with pytest.raises(RuntimeError, match="async with"):
        await anext(pncd.Receiver(listen=at, out=tmp_path))


async def test_leaving_after_the_first_transfer_still_confirms_it(at, tmp_path):
    sending = asyncio.create_task(pncd.send(b"text", to=at, add_loss=0.5, timeout=PATIENCE))
    async with pncd.Receiver(listen=at, out=tmp_path, name="B") as receiver:
        await anext(receiver)
    assert (await sending).confirmed_by == ["B"]
    assert [transfer async for transfer in receiver] == []


@pytest.mark.parametrize("stream", [False, True])
async def test_cancelling_leaves_no_task_thread_or_descriptor(stream, at, site):
    def held():
        lanes = {thread for thread in threading.enumerate() if thread.name.startswith("pncd")}
        return asyncio.all_tasks() | lanes | set(os.listdir("/proc/self/fd"))

    async def receive():
        async with pncd.Receiver(listen=at, out=site / "in", on_progress=seen.append) as receiver:
            await receiver.serve_forever()

    content, seen = stalling() if stream else site.file("data", 3_000_000), []
    gc.collect()
    before = held()
    tasks = [asyncio.create_task(each) for each in (receive(), pncd.send(content, to=at, rate=2e6, generation_size=32))]
    await until(lambda: seen and seen[-1].done)
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)
    assert all(task.cancelled() for task in tasks)
    assert asyncio.all_tasks() <= before
    await until(lambda: held() <= before)
    assert not list((site / "in").glob("[!.]*"))


async def test_the_log_goes_to_the_standard_logger(receiver, at, caplog):
    with caplog.at_level(logging.INFO, "pncd"):
        await pncd.send(b"text", to=at, stream_name="100%s")
        await anext(receiver)
    assert any(record.name == "pncd" and "received 100%s" in record.getMessage() for record in caplog.records)


async def test_the_api_and_the_commands_talk_to_each_other(site, at):
    sink, file = site.sink(), site.file("data", 100_000)
    await pncd.send(file, to=sink.address, key_file=site.key)
    async with pncd.Receiver(listen=at, out=site / "back", key_file=site.key, once=True) as receiver:
        source = site.send(at, site / "out/data")
        (transfer,) = [each async for each in receiver]
    source.finish()
    assert transfer.paths[0].read_bytes() == file.read_bytes()
