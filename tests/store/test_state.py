"""Resuming, and the rest of what a sink keeps in .pncd."""

import os
import shutil
import stat
import time

import pytest

from pncd.errors import PncdError
from pncd.store import Inbox, Stale, ledger
from pncd.store.partial import DAY, MAX_IDLE
from tests.store.helpers import Offer, contents, noise, partials, picture, plant, pour

TREE = {"d/a": noise(250), "d/b": noise(20), "d/e/c": noise(330), "d/empty": b""}


def abandon(offer, inbox, indices=(0,)):
    delivery = offer.begin(inbox)
    offer.write(delivery, indices)
    delivery.suspend()


def test_a_restart_resumes(source, open_inbox, out):
    offer, first = Offer(source, TREE), open_inbox()
    abandon(offer, first, [0, 2, 5])
    first.save_sessions(b"opaque")
    first.close()
    second = open_inbox()
    assert (second.identity, second.load_sessions()) == (first.identity, b"opaque")
    assert offer.send(second) == [1, 3, 4]
    assert picture(out) == picture(source)


def test_content_edited_in_place_resumes(source, inbox, out):
    abandon(Offer(source, TREE), inbox, range(5))
    assert Offer(source, {"d/a": b"!" + TREE["d/a"][1:]}).send(inbox) == [0, 5]
    assert (picture(out), partials(out)) == (picture(source), [])


def clear(path):
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink()
    return path


def flip(path, outside):
    if path.is_file():
        path.write_bytes(bytes(byte ^ 1 for byte in path.read_bytes()))


DAMAGE = {
    "removed": lambda path, outside: clear(path),
    "flipped": flip,
    "emptied": lambda path, outside: clear(path).touch(),
    "grown": lambda path, outside: path.write_bytes(path.read_bytes() + bytes(400)) if path.is_file() else None,
    "a folder": lambda path, outside: plant(clear(path), {"stray": b"!"}),
    "a pipe": lambda path, outside: os.mkfifo(clear(path)),
    "a link to a folder": lambda path, outside: clear(path).symlink_to(outside),
    "a link to a file": lambda path, outside: clear(path).symlink_to(outside / "file"),
    "a hard link": lambda path, outside: clear(path).hardlink_to(outside / "file"),
    "setuid": lambda path, outside: path.chmod(0o4755) if path.is_file() else None,
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damaged_state_costs_a_resend_at_most(source, tmp_path, open_inbox, damage):
    offer, outside, model = Offer(source, TREE), tmp_path / "outside", tmp_path / "model"
    plant(outside, {"file": b"outside"})
    inbox = open_inbox(directory=model)
    pour(inbox.begin_stream("s", 1, True)).commit()
    (model / "s").unlink()
    inbox.save_sessions(b"opaque")
    abandon(offer, inbox, range(5))
    for number, victim in enumerate(sorted((model / ".pncd").rglob("*"))):
        out = shutil.copytree(model, tmp_path / str(number))
        DAMAGE[damage](out / victim.relative_to(model), outside)
        inbox = open_inbox(directory=out)
        assert inbox.load_sessions() in (b"", b"opaque")
        inbox.sweep()
        offer.send(inbox)
        assert picture(out) == picture(source), victim
        assert not any((out / name).stat().st_mode & stat.S_ISUID for name in TREE)
        assert contents(outside) == {"file": b"outside"}


def test_the_state_is_private_and_locked(out, open_inbox):
    plant(out, {".pncd": None})
    first = open_inbox()
    assert stat.S_IMODE((out / ".pncd").stat().st_mode) == 0o700
    with pytest.raises(PncdError, match="another pncd is receiving into"):
        open_inbox()
    first.close()
    assert open_inbox().identity == first.identity != open_inbox(directory=out / "deep/er").identity


@pytest.mark.parametrize(
    ("directory", "message"),
    [
        ("file", "not a directory"),
        ("file/x", "not a directory"),
        ("linked", r"\.pncd is not a dir"),
        ("", "not the name"),
    ],
)
def test_a_bad_directory_is_named(tmp_path, monkeypatch, directory, message):
    plant(tmp_path, {"file": b"", "linked": None})
    (tmp_path / "linked/.pncd").symlink_to("..")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(PncdError, match=message):
        Inbox(directory)


def test_a_recording_cannot_roll_a_file_back(tmp_path, open_inbox, out):
    old, new = Offer(tmp_path / "1", {"a": b"old", "b": b""}), Offer(tmp_path / "2", {"a": b"new"})
    inbox = open_inbox()
    overtaken = old.ready(inbox, stamp=10, live=False)
    new.send(inbox, stamp=20, live=False)
    with pytest.raises(Stale, match=r"^a has already arrived"):
        overtaken.commit()
    assert partials(out) == []
    inbox.close()
    inbox = open_inbox()
    for stamp in (10, 20):
        with pytest.raises(Stale):
            old.begin(inbox, stamp=stamp, live=False)
        with pytest.raises(Stale):
            inbox.begin_stream("a", stamp, False)
    assert contents(out) == {"a": b"new"}

    old.send(inbox, stamp=5, live=True)
    with pytest.raises(Stale):
        new.begin(inbox, stamp=20, live=False)
    assert contents(out)["a"] == b"old"
    new.send(inbox, stamp=(1 << 64) - 1, live=False)
    assert contents(out)["a"] == b"new"


def test_a_full_ledger_stays_bounded_and_safe(inbox, out, monkeypatch):
    monkeypatch.setattr(ledger, "MAX_NAMES", 3)
    sizes = []
    for stamp in range(8):
        inbox.begin_stream(f"n{stamp}", stamp * 10, False).commit()
        sizes.append((out / ".pncd/ledger").stat().st_size)
    assert sizes[2] == sizes[-1]
    for stamp in range(8):
        with pytest.raises(Stale):
            inbox.begin_stream(f"n{stamp}", stamp * 10, False)


class Clocks:
    def __init__(self, monkeypatch):
        self.wall, self.boot = 1_800_000_000, 1000
        monkeypatch.setattr(time, "time", lambda: self.wall)
        monkeypatch.setattr(time, "clock_gettime", lambda clock: self.boot)


def test_idle_data_goes_after_a_week_whatever_the_wall_clock_does(source, tmp_path, inbox, out, monkeypatch):
    clocks = Clocks(monkeypatch)
    abandon(Offer(source, TREE), inbox)
    slow = Offer(tmp_path / "slow", {"slow": b"1"}).ready(inbox)
    for day in range(7):
        assert len(partials(out)) == 2
        clocks.boot += DAY
        clocks.wall += (-1) ** day * 3650 * DAY
        inbox.sweep()
    assert len(partials(out)) == 1
    slow.commit()
    assert contents(out) == {"slow": b"1"}


def test_a_restart_counts_for_a_day_at_most(source, open_inbox, out, monkeypatch):
    clocks, inbox = Clocks(monkeypatch), open_inbox()
    abandon(Offer(source, TREE), inbox)
    for jump in [3650, -5000, 1, 1, 1, 1, 1, 1]:
        assert partials(out)
        inbox.close()
        clocks.wall += jump * DAY
        inbox = open_inbox()
        inbox.sweep()
    assert not partials(out)


def test_another_attempt_starts_the_week_anew(source, inbox, out, monkeypatch):
    clocks, offer = Clocks(monkeypatch), Offer(source, TREE)
    for _ in range(2):
        abandon(offer, inbox)
        clocks.boot += 6 * DAY
        inbox.sweep()
    assert 0 not in offer.send(inbox)


def test_the_longest_idle_goes_when_there_are_too_many(tmp_path, inbox, out, monkeypatch):
    clocks = Clocks(monkeypatch)
    offers = [Offer(tmp_path / str(number), {f"n{number}": b"1"}) for number in range(MAX_IDLE + 1)]
    for offer in offers:
        abandon(offer, inbox)
        clocks.boot += 1
    assert len(partials(out)) == MAX_IDLE
    assert (offers[0].send(inbox), offers[1].send(inbox)) == ([0], [])


def test_a_stream_left_by_a_crash_is_swept(open_inbox, out):
    inbox = open_inbox()
    delivery = pour(inbox.begin_stream("s", 1, True), b"cut")
    inbox.close()
    with pytest.raises(PncdError, match="shutting down"):
        delivery.commit()
    assert partials(out)
    open_inbox().sweep()
    assert not partials(out)


def test_a_cancelled_search_keeps_the_data(source, inbox):
    offer = Offer(source, TREE)
    abandon(offer, inbox)
    with pytest.raises(PncdError, match="cancelled"):
        offer.begin(inbox, cancelled=lambda: True)
    assert 0 not in offer.send(inbox)
