"""Disks that lose writes and file systems that fold names, imitated. kernel/cases.py has the real ones."""

import errno
import fcntl
import os
import threading
from pathlib import Path

import pytest

from pncd.errors import PncdError
from pncd.store import disk
from tests.store.helpers import Offer, contents, noise, partials, picture, plant

FUSE = 0x65735546


def files(count):
    return {f"d/{number}": noise(100, number) for number in range(count)}


def staged(out):
    return sorted(path for path in (partials(out)[0] / "tree").rglob("*") if path.is_file())


def fail(*arguments):
    raise OSError(errno.EIO, os.strerror(errno.EIO))


def open_on(path):
    links = Path("/proc/self/fd").iterdir()
    return {int(link.name) for link in links if os.path.realpath(link) == str(path)}


@pytest.mark.parametrize("count", [3, 50])
@pytest.mark.parametrize("where", ["stage", "output"])
def test_bytes_that_are_only_in_memory_are_not_counted_on(source, inbox, out, monkeypatch, count, where):
    offer = Offer(source, files(count))
    if where == "stage":
        offer.ready(inbox).suspend()
    else:
        plant(out, files(count))
    lost = staged(out)[0] if where == "stage" else out / "d/0"

    def show_the_disk(fd):
        if os.path.samestat(os.fstat(fd), lost.stat()):
            lost.write_bytes(bytes(100))

    monkeypatch.setattr(disk, "drop_cache", show_the_disk)
    assert offer.send(inbox) == [0]
    assert picture(out) == picture(source)


def test_an_error_in_the_background_flush_ends_the_transfer_and_its_data(source, inbox, out, monkeypatch):
    offer = Offer(source, files(600), 10_000)
    delivery = offer.begin(inbox)
    with monkeypatch.context() as patch:
        patch.setattr(disk, "sync_file_system", fail)
        offer.write(delivery, range(5))
        for thread in threading.enumerate():
            if thread.name == "pncd-flush":
                thread.join()
    with pytest.raises(PncdError, match="input/output error"):
        offer.write(delivery)
    delivery.suspend()
    assert partials(out) == []


@pytest.mark.parametrize(("count", "host"), [(3, "usual"), (20, "usual"), (50, "FUSE"), (50, "Linux 5.4")])
def test_an_error_that_only_open_descriptors_hear_of_is_reported(source, inbox, out, monkeypatch, count, host):
    if host == "FUSE":
        monkeypatch.setattr(disk, "file_system_type", lambda fd: FUSE)
    if host == "Linux 5.4":
        monkeypatch.setattr(os, "uname", lambda: os.uname_result(("Linux", "host", "5.4.0-generic", "", "")))
    offer = Offer(source, files(count))
    delivery = offer.begin(inbox)
    offer.write(delivery, [0])
    hearing, close, fsync = open_on(staged(out)[0]), os.close, os.fsync
    monkeypatch.setattr(os, "close", lambda fd: (hearing.discard(fd), close(fd)))
    monkeypatch.setattr(os, "fsync", lambda fd: fail() if fd in hearing else fsync(fd))
    with pytest.raises(PncdError, match="input/output error"):
        offer.write(delivery)
        delivery.commit()
    delivery.suspend()
    assert (contents(out), partials(out)) == ({}, [])


def test_a_folder_on_fat_is_flushed_with_its_whole_file_system(source, inbox, out, monkeypatch):
    seen = []
    monkeypatch.setattr(disk, "file_system_type", lambda fd: disk.FAT)
    monkeypatch.setattr(disk, "sync_file_system", lambda fd: seen.append((contents(out), partials(out))))
    Offer(source, {"a": b"1"}).send(inbox)
    assert seen[-1] == ({"a": b"1"}, [])


@pytest.fixture
def fold(monkeypatch):
    """From the call on, these folders ignore case and final dots, and forbid colons."""

    def fold(within):
        def resolve(folder, name):
            if folder is None or not within(Path(os.readlink(f"/proc/self/fd/{folder}"))) or name in (".", b"."):
                return name
            name = os.fsdecode(name).rstrip(".")
            return next((other for other in os.listdir(folder) if other.lower() == name.lower()), name)

        def folding_open(name, flags, mode=0o777, *, dir_fd=None):
            name = resolve(dir_fd, name)
            if flags & os.O_CREAT and ":" in os.fsdecode(name):
                raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
            return real_open(name, flags, mode, dir_fd=dir_fd)

        real_open, lstat, rename = os.open, os.lstat, disk.rename_new
        monkeypatch.setattr(os, "open", folding_open)
        monkeypatch.setattr(os, "lstat", lambda name, dir_fd=None: lstat(resolve(dir_fd, name), dir_fd=dir_fd))
        monkeypatch.setattr(disk, "rename_new", lambda a, b, to, name: rename(a, b, to, os.fsencode(resolve(to, name))))

    return fold


@pytest.mark.parametrize("extra", [0, 20])
@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["README", "readme"], "cannot tell readme from README"),
        (["d/e/Docs/a", "d/e/docs/b"], "cannot tell d/e/docs from d/e/Docs"),
        (["d/10:30", "d/end."], r"cannot hold the name d/10:30; cannot hold the name d/end\.: rename"),
        ([f"{number}:" for number in range(9)], "the name 2:; and more"),
    ],
)
def test_names_that_cannot_be_held_are_refused_at_the_start(source, inbox, out, fold, names, message, extra):
    offer = Offer(source, dict.fromkeys(names, b"1") | files(extra))
    fold(lambda folder: folder.is_relative_to(out))
    with pytest.raises(PncdError, match=message):
        offer.begin(inbox)
    assert (contents(out), partials(out)) == ({}, [])


def test_a_file_is_replaced_under_its_own_spelling_alone(tmp_path, inbox, out, fold):
    fold(lambda folder: folder.is_relative_to(out))
    for content in (b"1", b"2"):
        Offer(tmp_path / "upper", {"README": content} | files(20)).send(inbox)
    with pytest.raises(PncdError, match="cannot tell readme from README, which is there"):
        Offer(tmp_path / "lower", {"readme": b"3"}).begin(inbox)
    with pytest.raises(PncdError, match="cannot tell readme from README, which is there"):
        inbox.begin_stream("readme", 1, True)
    assert contents(out)["README"] == b"2"


def test_one_folder_that_ignores_case_loses_no_file(source, inbox, out, fold):
    plant(out, {"d": None})
    fold(lambda folder: folder == out / "d")
    with pytest.raises(PncdError, match="cannot tell d/README from readme"):
        Offer(source, {"d/README": b"1", "d/readme": b"2"}).send(inbox)
    assert contents(out) == {}


def test_a_lock_on_the_file_alone_refuses_a_second_sink(out, open_inbox):
    """That is all that NFS shows of a sink on another host."""
    open_inbox().close()
    with open(out / ".pncd/lock") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(PncdError, match="another pncd is receiving"):
            open_inbox()
    open_inbox()
