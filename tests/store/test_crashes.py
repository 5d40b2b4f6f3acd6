"""A sink that is killed, or whose disk fails, at every step; and the order in which things reach the disk."""

import errno
import itertools
import os
import shutil
import signal
from contextlib import suppress

import pytest

from pncd.errors import PncdError
from pncd.store import Inbox, Stale, disk
from tests.store.helpers import Offer, contents, descriptors, noise, partials, picture, plant

OLD = {"d/changed": noise(250), "d/kept": noise(120, 1), "top": b"old"}
NEW = OLD | {"d/changed": noise(100) + noise(150, 2), "d/new/a": noise(90, 3), "d/new/empty": b"", "top": b"newer"}

CHANGES = [(os, name) for name in ("pwrite", "fsync", "rename", "link", "unlink", "mkdir", "rmdir", "utime", "fchmod")]
CHANGES += [(disk, "rename_new"), (disk, "sync_file_system")]


def intercept(patch, before, calls=CHANGES):
    def wrap(name, real):
        def call(*arguments, **options):
            before(name, arguments, options)
            return real(*arguments, **options)

        return call

    for module, name in calls:
        patch.setattr(module, name, wrap(name, getattr(module, name)))


def at_step(step, act):
    steps = itertools.count()
    return lambda *call: act() if next(steps) == step else None


def without_backups(files):
    return {name: data for name, data in files.items() if ".~" not in name}


def killed(step, work):
    """Run `work` in a child that gets SIGKILL before a given change to the disk. False if it has fewer."""
    pid = os.fork()
    if not pid:
        try:
            intercept(pytest.MonkeyPatch(), at_step(step, lambda: os.kill(os.getpid(), signal.SIGKILL)))
            work()
            os._exit(0)
        finally:
            os._exit(1)
    code = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    assert code in (0, -signal.SIGKILL)
    return bool(code)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize(("existing", "live"), [("replace", False), ("backup", True)])
def test_a_kill_at_any_step_leaves_whole_files_and_resumes(source, out, tmp_path, existing, live):
    offer, older = Offer(source, NEW), Offer(tmp_path / "older", {"top": b"recorded"})
    resent = []
    for step in itertools.count():
        shutil.rmtree(out, ignore_errors=True)
        plant(out, OLD)
        if not killed(step, lambda: offer.send(Inbox(str(out), existing), stamp=9, live=live)):
            break
        files = without_backups(contents(out))
        assert OLD.keys() <= files.keys()
        assert all(data in (OLD.get(name), NEW[name]) for name, data in files.items())
        inbox = Inbox(str(out), existing)
        if files != OLD:
            with pytest.raises(Stale):
                older.begin(inbox, stamp=8, live=False)
        with suppress(Stale):
            resent.append(len(offer.send(inbox, stamp=9, live=live)))
        inbox.close()
        backups = {"d/changed.~1~": OLD["d/changed"], "top.~1~": b"old"} if existing == "backup" else {}
        assert contents(out) == NEW | backups
    assert step > 30
    assert resent == sorted(resent, reverse=True), "a later kill must never cost more"
    assert resent[0] > resent[-1] == 0


@pytest.mark.parametrize("existing", ["replace", "backup"])
def test_a_disk_error_at_any_step_leaves_all_or_nothing(source, out, monkeypatch, existing):
    offer, failures, failed = Offer(source, NEW), 0, []

    def fail():
        failed.append(True)
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    for step in itertools.count():
        shutil.rmtree(out, ignore_errors=True)
        plant(out, OLD)
        inbox = Inbox(str(out), existing)
        before = descriptors()
        try:
            with monkeypatch.context() as patch:
                intercept(patch, at_step(step, fail))
                offer.send(inbox)
        except PncdError as error:
            failures += 1
            assert str(error).endswith("input/output error")
            assert contents(out) == OLD
            offer.send(inbox)
        assert without_backups(contents(out)) == NEW
        assert descriptors() <= before
        inbox.close()
        if len(failed) <= step:
            break
    assert failures > 30


def test_data_is_not_trusted_after_a_failed_flush(source, inbox, out, monkeypatch):
    delivery = Offer(source, NEW).ready(inbox)

    def fail(fd):
        raise OSError(errno.EIO, os.strerror(errno.EIO))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(PncdError, match="input/output error"):
        delivery.commit()
    assert (contents(out), partials(out)) == ({}, [])


class PowerCut:
    """Follows which inodes have changes that only memory holds, and checks each rename into view against that."""

    def __init__(self, out):
        self.out = out
        self.dirty = {path.stat().st_ino for path in out.rglob("*") if ".pncd" not in path.parts}
        self.landed = 0
        self.left = set()  # folders that something was moved out of

    def __call__(self, name, arguments, options):
        if name == "sync_file_system":
            self.dirty.clear()
        elif name == "fsync":
            self.dirty.discard(os.fstat(arguments[0]).st_ino)
        elif name in ("pwrite", "utime", "fchmod"):
            self.dirty.add(os.fstat(arguments[0]).st_ino)
        elif name == "mkdir" or (name == "open" and arguments[1] & os.O_CREAT):
            self.dirty.add(os.fstat(options["dir_fd"]).st_ino)
        elif name == "rmdir" and os.stat(arguments[0], **options).st_ino in self.left:
            assert os.stat(arguments[0], **options).st_ino not in self.dirty
        elif name == "rename_new" and not disk.look_up(*arguments[2:]):
            self.rename(*arguments[:3])
        elif name == "rename":
            self.rename(options["src_dir_fd"], arguments[0], options["dst_dir_fd"])

    def rename(self, source, name, target):
        moved = type(self.out)(os.readlink(f"/proc/self/fd/{source}"), os.fsdecode(name))
        assert not self.dirty & {path.stat().st_ino for path in (moved, *moved.rglob("*"))}, moved
        if ".pncd" not in os.readlink(f"/proc/self/fd/{target}"):
            self.landed += 1
            assert not self.dirty & {(self.out / path).stat().st_ino for path in (".pncd", ".pncd/ledger")}
        # As on FAT, where neither folder's flush covers the other, nor the length of what was moved.
        self.dirty |= {os.fstat(source).st_ino, os.fstat(target).st_ino, moved.stat().st_ino}
        self.left.add(os.fstat(source).st_ino)


@pytest.mark.parametrize("old", [{}, OLD])
@pytest.mark.parametrize("extra", [0, 40])
def test_data_is_durable_before_its_name_and_names_before_the_commit_returns(
    source, inbox, out, monkeypatch, old, extra
):
    offer = Offer(source, NEW | {f"d/more/{number}": noise(number) for number in range(extra)})
    plant(out, old)
    power = PowerCut(out)
    with monkeypatch.context() as patch:
        intercept(patch, power, [*CHANGES, (os, "open")])
        offer.send(inbox)
    assert power.landed >= 2
    assert picture(out) == picture(source)
    assert not power.dirty & {path.stat().st_ino for path in (out, *out.rglob("*"))}


def test_a_new_output_directory_is_durable(tmp_path, open_inbox, monkeypatch):
    flushed = []
    intercept(monkeypatch, lambda name, fds, options: flushed.append(os.fstat(fds[0]).st_ino), [(os, "fsync")])
    open_inbox(directory=tmp_path / "a/b")
    assert {tmp_path.stat().st_ino, (tmp_path / "a").stat().st_ino} <= set(flushed)
