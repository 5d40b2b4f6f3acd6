"""What only a real kernel can show. run.py starts these in a guest; they must not run on the host."""

import os
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.store import Inbox
from pncd.store.manifest import FILE, Manifest
from tests.service.outboxes import Bench
from tests.store.helpers import Offer, contents, noise, partials, plant, pour
from tests.store.kernel.disks import Disk, evict, run

if "User Mode Linux" not in Path("/proc/cpuinfo").read_text():
    pytest.skip("these run in User-mode Linux, through run.py", allow_module_level=True)


@pytest.fixture
def new_disk(tmp_path):
    disks = []

    def new_disk(kind):
        disks.append(Disk(tmp_path, kind))
        return disks[-1]

    yield new_disk
    for disk in disks:
        disk.close()


def files(count, seed=0):
    return {f"d/{number}": noise(3000, number + seed) for number in range(count)}


def staged(out):
    return [path for path in (partials(out)[0] / "tree").rglob("*") if path.is_file()]


SHAPES = {"one file": {"a": noise(3000)}, "few": files(3) | {"d/e/f": b"deep"}, "many": files(100)}


@pytest.mark.parametrize("kind", ["fat", "exfat", "ext4"])
@pytest.mark.parametrize("shape", SHAPES)
def test_what_was_confirmed_survives_a_power_cut(new_disk, open_inbox, source, kind, shape):
    disk = new_disk(kind)
    (disk.path / "new").mkdir()
    inbox = open_inbox(directory=disk.path / "new/in")
    for turn in (1, 2):  # new names, then replaced ones
        offer = Offer(source, {name: data * turn for name, data in SHAPES[shape].items()}, 4000)
        offer.send(inbox, stamp=turn)
        after = disk.after_power_cut() / "new/in"
        assert contents(after) == contents(source)
        restarted = open_inbox(directory=after)
        assert restarted.identity == inbox.identity
        with pytest.raises(PncdError, match="already arrived"):
            offer.begin(restarted, stamp=turn, live=False)
        offer.send(restarted)  # which clears whatever the cut has left of the stage
        os.sync()
        evict()
        assert contents(after) == contents(source)


def test_a_confirmed_stream_survives_a_power_cut_on_fat(new_disk, open_inbox):
    disk = new_disk("fat")
    pour(open_inbox(directory=disk.path).begin_stream("s", 1, True), noise(5000), bytes(5000)).commit()
    assert contents(disk.after_power_cut()) == {"s": noise(5000) + bytes(5000)}


def test_an_error_in_the_background_flush_is_not_confirmed_by_a_later_attempt(new_disk, open_inbox, source):
    disk, offer = new_disk("ext4"), Offer(source, files(1400), 30_000)
    inbox = open_inbox(directory=disk.path)
    delivery = offer.begin(inbox)
    offer.write(delivery, range(30))
    disk.break_under(staged(disk.path))
    with suppress(PncdError):
        offer.write(delivery, range(30, 60))
    for thread in threading.enumerate():
        if thread.name == "pncd-flush":
            thread.join()
    delivery.suspend()
    disk.mend()
    offer.send(inbox)
    assert contents(disk.after_power_cut()) == contents(source)


@pytest.mark.parametrize("count", [3, 100])
def test_an_error_while_no_sink_runs_is_found_on_resuming(new_disk, open_inbox, source, count):
    disk, offer = new_disk("ext4"), Offer(source, files(count), 3000)
    inbox = open_inbox(directory=disk.path)
    delivery = offer.begin(inbox)
    offer.write(delivery, range(2))
    delivery.suspend()
    lose_writes(disk, staged(disk.path))
    assert {0, 1} <= set(offer.send(inbox))
    assert contents(disk.after_power_cut()) == contents(source)


@pytest.mark.parametrize("count", [3, 100])
def test_an_existing_file_that_never_reached_the_disk_is_not_counted_on(new_disk, open_inbox, source, count):
    disk, offer = new_disk("ext4"), Offer(source, files(count), 3000)
    plant(disk.path, files(count))
    lose_writes(disk, [disk.path / "d/0"])
    assert offer.send(open_inbox(directory=disk.path)) == [0]
    assert contents(disk.after_power_cut()) == contents(source)


def lose_writes(disk, paths):
    """Writing these files out fails, and another program takes the report of it."""
    disk.break_under(paths)
    for path in paths:
        with open(path, "rb") as file, pytest.raises(OSError):
            os.fsync(file.fileno())
    with pytest.raises(AssertionError, match="Input/output error"):
        run(f"sync -f {disk.path}")
    disk.mend()


@pytest.mark.parametrize("count", [3, 20, 100])
def test_an_error_outlives_the_eviction_of_its_inode(new_disk, open_inbox, source, count):
    disk, offer = new_disk("ext4"), Offer(source, files(count), 3000)
    inbox = open_inbox(directory=disk.path)
    delivery = offer.begin(inbox)
    offer.write(delivery, range(2))
    disk.break_under(staged(disk.path))
    os.sync()
    disk.mend()
    evict()
    with pytest.raises(PncdError, match="input/output error"):
        offer.write(delivery)
        delivery.commit()
    delivery.suspend()
    assert contents(disk.path) == {}
    offer.send(inbox)
    assert contents(disk.after_power_cut()) == contents(source)


@pytest.mark.parametrize(
    ("kind", "names", "message"),
    [
        ("fat", ["README", "readme"], "cannot tell readme from README"),
        ("exfat", ["d/README", "d/readme"], "cannot tell d/readme from d/README"),
        ("fat", ["Docs/a", "docs/b"], "cannot tell docs from Docs"),
        ("fat", ["a", "a."], r"cannot tell a\. from a"),
        ("fat", ["end."], r"cannot hold the name end\."),
        ("fat", [*files(40), "d/10:30", "d/why?"], r"hold the name d/10:30; cannot hold the name d/why\?"),
        ("exfat", ["d/10:30"], "hold the name d/10:30"),
    ],
)
def test_names_that_cannot_be_held_are_refused_at_the_start(new_disk, open_inbox, source, kind, names, message):
    disk = new_disk(kind)
    with pytest.raises(PncdError, match=message):
        Offer(source, {name: name.encode() for name in names}).begin(open_inbox(directory=disk.path))
    assert (contents(disk.path), partials(disk.path)) == ({}, [])


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [("fat", "README", "readme"), ("exfat", "README", "readme"), ("fat", "long name", "LONGNA~1")],
)
def test_a_file_is_not_replaced_under_another_spelling(new_disk, open_inbox, tmp_path, kind, old, new):
    disk = new_disk(kind)
    inbox = open_inbox(directory=disk.path)
    Offer(tmp_path / "old", {old: b"1", "Gr\u00fc\u00dfe": b"2"}).send(inbox)
    with pytest.raises(PncdError, match=f"cannot tell {new} from {old}"):
        Offer(tmp_path / "new", {new: b"3"}).begin(inbox)


def test_a_file_too_large_for_fat_is_refused_at_the_start(new_disk, open_inbox):
    manifest = Manifest([b"image"], b"\1", bytes([FILE]), [4 << 30], [0], 1 << 20)
    manifest.digests = bytes(32 * manifest.chunks)
    with pytest.raises(PncdError, match="cannot hold image"):
        open_inbox(directory=new_disk("fat").path).begin(manifest.encode(), manifest.size, 1 << 20, 1, True)


def test_zeros_land_on_fat_which_has_no_holes(new_disk, open_inbox, source):
    disk = new_disk("fat")
    inbox = open_inbox(directory=disk.path)
    Offer(source, {"image": noise(20_000)}, 4000).ready(inbox).suspend()
    assert Offer(source, {"image": bytes(8000) + noise(4000, 1) + bytes(8000)}, 4000).send(inbox) == [2]
    assert contents(disk.after_power_cut()) == contents(source)


async def test_an_outbox_on_fat_sends_only_what_has_changed(new_disk):
    disk = new_disk("fat")
    bench = Bench(disk.path / "box")
    plant(bench.directory, {"kept": b"1", "album/deep/photo": b"2", "swapped": b"3"})
    await bench.start()
    await bench.until(lambda: len(bench.records()) == 3)
    await bench.stop()
    swapped = bench.directory / "swapped"
    before = swapped.stat()
    swapped.write_bytes(b"4")
    os.utime(swapped, ns=(before.st_atime_ns, before.st_mtime_ns))
    disk.remount()
    assert swapped.stat().st_ino != before.st_ino
    await bench.start()
    await bench.flush("later")
    await bench.until(lambda: not bench.outbox.status().queued)
    await bench.stop()
    assert sorted(bench.offered) == ["album", "kept", "later", "swapped", "swapped"]


@pytest.fixture
def two_hosts(new_disk, tmp_path):
    """One NFS export, mounted twice with nothing shared between the mounts, as by two hosts."""
    disk, mounts = new_disk("ext4"), [tmp_path / "first", tmp_path / "second"]
    run("ip link set lo up; mount -t nfsd nfsd /proc/fs/nfsd; mount -t tmpfs state /var/lib/nfs")
    run("cd /var/lib/nfs; touch etab rmtab; mkdir v4recovery")
    run(f"exportfs -i -o rw,fsid=0,no_root_squash,insecure 127.0.0.1:{disk.path}")
    run("rpc.mountd -N 2 -N 3 >/dev/null 2>&1; rpc.nfsd -N 3 -H 127.0.0.1 --grace-time 10 --lease-time 10 2")
    for mount in mounts:
        mount.mkdir()
        run(f"mount -t nfs4 -o nosharecache 127.0.0.1:/ {mount}")
    yield mounts
    run(f"umount --lazy {mounts[0]} {mounts[1]}; exportfs -ua")


def test_a_second_sink_is_refused_on_nfs(two_hosts, open_inbox, source):
    first = open_inbox(directory=two_hosts[0] / "in")
    with pytest.raises(PncdError, match="another pncd is receiving"):
        Inbox(str(two_hosts[1] / "in"))
    for count in (3, 50):
        Offer(source, files(count) | {"image": bytes(9000)}, 4000).send(first)
    first.close()
    assert Offer(source, {}, 4000).send(open_inbox(directory=two_hosts[1] / "in")) == []
    assert (contents(two_hosts[1] / "in"), partials(two_hosts[1] / "in")) == (contents(source), [])
