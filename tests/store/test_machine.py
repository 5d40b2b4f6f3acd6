"""Full, read-only and vanishing disks, and files past 32 bits."""

import os
import shutil
import subprocess
import tempfile
import threading
from pathlib import Path

import pytest
from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import Inbox, disk
from pncd.store.manifest import FILE, Manifest
from tests.store.helpers import Offer, contents, noise, partials, picture, plant, pour

KB = 1024
NOBODY = 65534


@pytest.fixture
def mount():
    mounted = []

    def mount(path, options, image=None):
        path.mkdir(parents=True, exist_ok=True)
        if not shutil.which("mount"):
            pytest.skip("there is no mount command")
        device = [image] if image else ["-t", "tmpfs", "tmpfs"]
        result = subprocess.run(["mount", "-o", options, *device, path], capture_output=True, text=True)
        if result.returncode and path not in mounted:
            pytest.skip(f"cannot mount a file system: {result.stderr.strip()}")
        assert result.returncode == 0, result.stderr
        if path not in mounted:
            mounted.append(path)

    yield mount
    for path in mounted:
        subprocess.run(["umount", "--lazy", path], check=True)


def fill(path):
    with pytest.raises(OSError, match="No space"), open(path, "wb", buffering=0) as file:
        while True:
            file.write(bytes(64 * KB))


@pytest.mark.parametrize(("options", "unit"), [("size=1m", "bytes of space"), ("nr_inodes=20", "inodes")])
def test_what_cannot_fit_is_refused_at_once(source, out, mount, open_inbox, options, unit):
    mount(out, options)
    offer = Offer(source, {f"d/{number}": noise(64 * KB) for number in range(30)}, 64 * KB)
    with pytest.raises(PncdError, match=f"disk is too full: the transfer needs .* {unit}"):
        offer.begin(open_inbox())
    assert partials(out) == []


def test_a_disk_that_fills_up_costs_no_file_and_no_progress(source, out, mount, open_inbox):
    mount(out, "size=2m")
    plant(out, {"a": b"old"})
    inbox, offer = open_inbox(), Offer(source, {"a": noise(1536 * KB)}, 256 * KB)
    delivery = offer.begin(inbox)
    offer.write(delivery, range(4))
    fill(out / "filler")
    with pytest.raises(PncdError, match="cannot write a: the disk is full"):
        offer.write(delivery)
    delivery.suspend()
    inbox.save_sessions(b"best effort")
    inbox.close()
    inbox = open_inbox()
    inbox.sweep()
    (out / "filler").unlink()
    assert contents(out) == {"a": b"old"}
    assert offer.send(inbox) == [4, 5]
    assert offer.send(inbox) == [], "what is already there needs no room"
    assert picture(out) == picture(source)


def test_a_stream_that_fills_the_disk_gives_the_space_back(out, mount, open_inbox):
    mount(out, "size=256k")
    inbox = open_inbox()
    delivery = inbox.begin_stream("s", 1, True)
    with pytest.raises(PncdError, match="disk is full"):
        pour(delivery, noise(300 * KB))
    delivery.suspend()
    pour(inbox.begin_stream("s", 1, True), noise(200 * KB)).commit()
    assert contents(out) == {"s": noise(200 * KB)}


def test_idle_data_makes_room_only_if_that_helps(tmp_path, out, mount, open_inbox):
    mount(out, "size=1m")
    inbox = open_inbox()
    idle, huge, fitting = (Offer(tmp_path / str(n), {str(n): noise(n * KB)}, 256 * KB) for n in (600, 2000, 700))
    idle.ready(inbox).suspend()
    with pytest.raises(PncdError, match="too full"):
        huge.begin(inbox)
    assert partials(out)
    fitting.send(inbox)
    assert (list(contents(out)), partials(out)) == (["700"], [])


def test_a_disk_that_turns_read_only(source, out, mount, open_inbox):
    mount(out, "size=1m")
    plant(out, {"a": b"old"})
    inbox, offer = open_inbox(), Offer(source, {"a": noise(200)})
    writing, committing = offer.begin(inbox), offer.ready(inbox)
    mount(out, "remount,ro")
    for call in (lambda: offer.write(writing), committing.commit, lambda: offer.begin(inbox)):
        with pytest.raises(PncdError, match="read-only"):
            call()
    writing.suspend()
    committing.suspend()
    inbox.sweep()
    inbox.save_sessions(b"best effort")
    assert contents(out) == {"a": b"old"}
    mount(out, "remount,rw")
    assert offer.send(inbox) == []
    assert picture(out) == picture(source)
    inbox.close()
    mount(out, "remount,ro")
    for directory in (out, out / "new"):
        with pytest.raises(PncdError, match=r"cannot receive into .*read-only"):
            Inbox(str(directory))


def test_a_folder_on_another_disk_is_refused_at_once(source, out, mount, inbox):
    mount(out / "d", "size=1m")
    with pytest.raises(PncdError, match="cannot store d: it is on another file system"):
        Offer(source, {"d/a": b"1"}).begin(inbox)


@pytest.fixture
def unprivileged():
    """A directory, and the rights of a user whom permissions bind."""
    user = os.geteuid()
    with tempfile.TemporaryDirectory() as name:
        Offer(Path(name, "warm"), {"a": b"1"}).send(inbox := Inbox(f"{name}/warm-out"))  # imports, while it can
        inbox.close()
        try:
            os.chown(name, user or NOBODY, -1)
            os.seteuid(user or NOBODY)
        except OSError as error:
            pytest.skip(f"cannot become another user: {error}")
        try:
            yield Path(name)
        finally:
            os.seteuid(user)


@pytest.mark.parametrize("name", ["d", "d/sub", "d/sub/a"])
def test_a_source_names_what_it_may_not_read(unprivileged, name):
    plant(unprivileged / "source", {"d/sub/a": b"1"})
    (unprivileged / "source" / name).chmod(0)
    with pytest.raises(PncdError, match=f"cannot read .*{name}: permission denied"):
        Offer(unprivileged / "source")


def test_a_sink_names_where_it_may_not_write(open_inbox, unprivileged):
    out = unprivileged / "out"
    plant(out, {"d/a": b"1", "d/empty": b""})
    inbox, offer = open_inbox(directory=out), Offer(unprivileged / "source", {"d/a": b"1", "d/empty": b""})
    for name, mode in [("d/a", 0), ("d/empty", 0), ("d", 0o555)]:
        (out / name).chmod(mode)
    with pytest.raises(PncdError, match="cannot write in d: permission denied"):
        offer.begin(inbox)
    (out / "d").chmod(0o755)
    offer.send(inbox)
    assert picture(out) == picture(unprivileged / "source")
    (out / ".pncd").chmod(0)
    with pytest.raises(PncdError, match="belongs to another user"):
        open_inbox(directory=out)


@pytest.mark.skipif(not shutil.which("mkfs.ext4"), reason="there is no mkfs.ext4")
@pytest.mark.parametrize("files", [3, 100])
def test_confirmed_files_survive_a_power_cut(source, tmp_path, out, mount, open_inbox, files):
    """A copy of a mounted disk's image holds only what the kernel has sent to the disk."""
    image = tmp_path / "image"
    subprocess.run(["mkfs.ext4", "-q", image, "8M"], check=True, capture_output=True)
    mount(out, "loop", image)
    inbox = open_inbox(directory=out / "in")
    for turn in range(2):
        Offer(source, {f"d/{n}": noise(500, n + turn) for n in range(files)} | {f"top{turn}": b"1"}, 4000).send(inbox)
        mount(tmp_path / f"after{turn}", "loop", shutil.copy(image, tmp_path / f"image{turn}"))
        assert picture(tmp_path / f"after{turn}/in") == picture(source)


def recreate(out):
    shutil.rmtree(out)
    out.mkdir()


def remove_staged(name):
    return lambda out: (partials(out)[0] / "tree" / name).unlink()


VANISHINGS = {
    "removed": shutil.rmtree,
    "recreated": recreate,
    "moved": lambda out: out.rename(out.with_name("moved")),
    "state removed": lambda out: shutil.rmtree(out / ".pncd"),
    "whole staged file removed": remove_staged("d/a"),
    "growing staged file removed": remove_staged("d/b"),
}


@pytest.mark.parametrize("written", [2, 4])
@pytest.mark.parametrize("how", VANISHINGS)
def test_a_directory_that_vanishes_fails_one_transfer(source, out, open_inbox, how, written):
    inbox, offer = open_inbox(), Offer(source, {"d/a": noise(50), "d/b": noise(350)})
    delivery = offer.begin(inbox)
    offer.write(delivery, range(written))
    VANISHINGS[how](out)
    with pytest.raises(PncdError, match="vanished"):
        offer.write(delivery)
        delivery.commit()
    delivery.suspend()
    assert contents(out) == {}
    offer.send(inbox)
    assert picture(out) == picture(source)
    with pytest.raises(PncdError, match="another pncd"):
        open_inbox()
    inbox.close()
    assert open_inbox().identity == inbox.identity


def test_only_a_transfer_brings_a_removed_directory_back(source, out, inbox):
    shutil.rmtree(out)
    inbox.sweep()
    inbox.save_sessions(b"best effort")
    assert not out.exists()
    Offer(source, {"a": b"1"}).send(inbox)
    assert contents(out) == {"a": b"1"}


def test_a_slow_flush_of_small_files_does_not_hold_up_writing(source, inbox, out, monkeypatch):
    offer = Offer(source, {f"d/{number}": b"12345" for number in range(600)})
    flushing, released = threading.Event(), threading.Event()
    with monkeypatch.context() as patch:
        patch.setattr(disk, "sync_file_system", lambda fd: (flushing.set(), released.wait(60)))
        delivery = offer.ready(inbox)
        assert flushing.wait(60)
    flusher = next(thread for thread in threading.enumerate() if thread.name == "pncd-flush")
    released.set()
    flusher.join()
    delivery.commit()
    assert contents(out) == contents(source)


def test_offsets_pass_32_bits(inbox, out):
    chunk_size, last = 1 << 20, (1 << 12) + 1
    if shutil.disk_usage(out).free < 5 << 30:
        pytest.skip("the sink asks for 5 GB of free space, though the file stays sparse")
    manifest = Manifest([b"image"], b"\1", bytes([FILE]), [last * chunk_size + 3], [0], chunk_size)
    manifest.digests = bytes(32 * last) + blake3(b"end").digest()
    delivery = inbox.begin(manifest.encode(), manifest.size, chunk_size, 1, True)
    delivery.write(last, b"end", blake3(b"end").digest())
    assert delivery.held == 1 << last
    assert delivery.lacking(delivery.held).endswith(f"image bytes 0-{last * chunk_size - 1}")
    with open(partials(out)[0] / "tree/image", "rb") as file:
        file.seek(last * chunk_size)
        assert file.read() == b"end"
        os.unlink(file.name)
    delivery.suspend()
