"""The outbox on a real directory, with a list in place of the network."""

import os
import shutil
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.service.outbox import sender
from pncd.service.outbox.ledger import FILE_NAME, Ledger
from tests.service.outboxes import Bench
from tests.store.helpers import contents, plant


@pytest.fixture
async def bench(tmp_path):
    (tmp_path / "box").mkdir()
    bench = Bench(tmp_path / "box")
    yield bench
    if bench.outbox:
        await bench.stop()


async def test_entries_are_sent_once_recorded_and_kept(bench):
    box = bench.directory
    await bench.start()
    (box / "album/empty").mkdir(parents=True)
    for name in (".hidden", "movie.part", "\udcff\n"):
        (box / name).write_text("x")
    (box / "link").symlink_to("album")
    os.mkfifo(box / "pipe")
    await bench.flush("last")
    await bench.stop()
    await bench.start()
    await bench.flush("later")
    assert sorted(bench.offered) == ["album", "last", "later", "\udcff\n"]
    assert [record["confirmed_by"] for record in bench.records()] == [["B"]] * 4
    assert all((box / name).exists() for name in bench.offered)


async def test_a_change_deep_in_a_sent_directory_sends_it_again(bench, monkeypatch):
    monkeypatch.setattr(sender, "SWEEP_INTERVAL", 1000)
    (bench.directory / "album/a/b").mkdir(parents=True)
    await bench.start()
    await bench.until(bench.records)
    (bench.directory / "album/a/b/new").write_text("x")
    await bench.until(lambda: bench.offered == ["album", "album"])


@pytest.mark.parametrize("owner", [True, False], ids=["by lease", "by inotify"])
async def test_a_stalled_writer_is_waited_for(bench, monkeypatch, owner):
    if not owner:
        monkeypatch.setattr(sender, "is_open_for_writing", lambda path: None)
        await bench.start()
        await bench.flush("first")
    with open(bench.directory / "slow", "wb", buffering=0) as file:
        file.write(b"half")
        if owner:  # so that inotify has seen nothing
            await bench.start()
        await bench.flush("other")
        assert "slow" not in bench.offered
    await bench.until(lambda: "slow" in bench.offered)


async def test_a_failing_entry_blocks_nothing_and_outlives_a_restart(bench):
    bench.refuse = {"stuck"}
    (bench.directory / "stuck").write_text("x")
    await bench.start(after_send="delete")
    await bench.flush("other")
    await bench.until(lambda: bench.offered.count("stuck") > 1)
    assert bench.outbox.status().failed == 1
    await bench.stop()
    assert (bench.directory / "stuck").exists()
    bench.refuse = set()
    await bench.start(after_send="delete")
    await bench.until(lambda: os.listdir(bench.directory) == [FILE_NAME])


async def test_only_what_was_confirmed_is_deleted(bench):
    box = bench.directory
    (box / "album").mkdir()
    (box / "album/photo").write_text("x")
    (box / "album/link").symlink_to("photo")
    (box / "note").write_text("old")

    def rewrite(path):
        if path.name == "note":
            if path.read_text() == "old":
                path.write_text("newer")
            else:
                bench.refuse.add("note")

    bench.meanwhile = rewrite
    await bench.start(after_send="delete")
    await bench.until(lambda: bench.refuse and not (box / "album/photo").exists())
    assert (box / "note").read_text() == "newer"
    assert (box / "album/link").is_symlink()


async def test_the_links_that_a_deletion_leaves_are_not_sent_again(bench):
    album = bench.directory / "album"
    (album / "deep").mkdir(parents=True)
    (album / "photo").write_text("x")
    (album / "deep/link").symlink_to("nowhere")
    await bench.start(after_send="delete")
    await bench.until(lambda: not (album / "photo").exists())
    await bench.flush("other")
    await bench.stop()
    await bench.start(after_send="delete")
    await bench.flush("later")
    assert bench.offered.count("album") == 1
    (album / "new").mkdir()
    await bench.until(lambda: bench.offered.count("album") == 2)


async def test_what_a_transfer_leaves_out_is_not_deleted(bench):
    left_out = {"job/.pncd/deep/notes": b"1", "job/part/.pncd": b"2"}
    plant(bench.directory, left_out | {"job/report": b"3", "job/more/.pncd": None})
    await bench.start(after_send="delete")
    await bench.until(lambda: not (bench.directory / "job/report").exists())
    await bench.flush("other")
    assert contents(bench.directory / "job") == {"part/.pncd": b"2"}
    assert all((bench.directory / name).exists() for name in (*left_out, "job/more/.pncd"))
    assert bench.offered == ["job", "other"]


def renumber(path):
    """Gives everything new inode numbers, as FAT does when it is mounted again."""
    copy = shutil.copytree(path, path.with_name(".copy"))
    shutil.rmtree(path)
    copy.rename(path)


def swap(path, data):
    """Other bytes of the same length and time."""
    before = path.stat()
    path.write_bytes(data)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


async def test_new_inode_numbers_send_nothing_again_and_hide_no_change(bench):
    plant(bench.directory, {"kept": b"1", "album/deep/photo": b"2", "swapped": b"3"})
    await bench.start()
    await bench.until(lambda: len(bench.records()) == 3)
    await bench.stop()
    swap(bench.directory / "swapped", b"4")
    renumber(bench.directory)
    await bench.start()
    await bench.flush("later")
    await bench.until(lambda: not bench.outbox.status().queued)
    assert sorted(bench.offered) == ["album", "kept", "later", "swapped", "swapped"]


async def test_deletion_goes_by_content_when_the_inodes_have_changed(bench):
    def meanwhile(path):
        if path.name == "same":
            renumber(path)
        elif bench.offered.count("swapped") == 1:
            swap(path, b"3")
        else:
            bench.refuse.add("swapped")

    plant(bench.directory, {"same/a": b"1", "swapped": b"2"})
    bench.meanwhile = meanwhile
    await bench.start(after_send="delete")
    await bench.until(lambda: bench.refuse and not (bench.directory / "same").exists())
    assert bench.offered.count("same") == 1
    assert (bench.directory / "swapped").read_bytes() == b"3"


async def test_what_a_sink_skipped_is_not_deleted(bench):
    await bench.start(after_send="delete")
    await bench.flush("taken")
    await bench.flush("other")
    await bench.until(lambda: not (bench.directory / "other").exists())
    assert (bench.directory / "taken").exists()


async def test_a_torn_ledger_costs_only_its_last_line(bench):
    await bench.start()
    await bench.flush("first")
    await bench.flush("second")
    await bench.stop()
    ledger = bench.directory / FILE_NAME
    ledger.write_bytes(ledger.read_bytes()[:-20])
    await bench.start()
    await bench.flush("third")
    assert sorted(bench.offered) == ["first", "second", "second", "third"]


async def test_an_outbox_that_was_removed_comes_back(bench, monkeypatch):
    monkeypatch.setattr(sender, "SWEEP_INTERVAL", 0.2)
    monkeypatch.setattr(sender, "SWEEP_SHARE", 1)
    await bench.start()
    await bench.flush("first")
    shutil.move(bench.directory, bench.directory.with_name("gone"))
    bench.directory.mkdir(exist_ok=True)
    await bench.until((bench.directory / FILE_NAME).exists)
    await bench.flush("second")
    assert bench.offered == ["first", "second"]


async def test_two_sources_cannot_share_an_outbox(bench):
    await bench.start()
    with pytest.raises(PncdError, match="another pncd"):
        Ledger(str(bench.directory))


def test_a_ledger_of_version_1_is_still_read(tmp_path):
    shutil.copy(Path(__file__).parents[1] / "fixtures/v1/outbox-ledger.jsonl", tmp_path / FILE_NAME)
    (tmp_path / "photos").mkdir()
    ledger = Ledger(str(tmp_path))
    ledger.close()
    assert ledger.sent == {"photos": "5d41402abc4b2a76b9719d911017c592"}
