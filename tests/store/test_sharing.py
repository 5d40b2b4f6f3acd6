"""What a sink keeps for its neighbours, and what it refuses from them."""

import os
import shutil
import threading
import time
from types import SimpleNamespace

import pytest
from blake3 import blake3

from pncd.errors import Mismatch, PncdError, Stale
from pncd.store import history, shelf, spill
from tests.store.helpers import CHUNK, Offer, contents, descriptors, noise, pour

TREE = {"d/a": noise(250), "d/b": noise(30, 1), "d/empty": b"", "image": noise(20, 2) + bytes(300)}


def key_of(offer):
    return blake3(offer.catalog.manifest).digest()


def share(inbox, offer, seconds=100, record=b"record"):
    inbox.share(key_of(offer), offer.catalog.manifest, offer.catalog.size, CHUNK, record, seconds)


def read(content, offer, index):
    buffer = bytearray(b"x" * len(offer.chunk(index)[0]))
    return buffer, content.read_into(index, memoryview(buffer))


def left(inbox):
    return [entry.seconds_left for entry in inbox.shares()]


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(boot=b"1", uptime=500.0, wall=1e9)
    monkeypatch.setattr(shelf, "boot_id", lambda: clock.boot)
    monkeypatch.setattr(shelf, "_uptime", lambda: clock.uptime)
    monkeypatch.setattr(time, "time", lambda: clock.wall)
    return clock


@pytest.fixture
def offer(source):
    return Offer(source, TREE)


@pytest.fixture
def versions(tmp_path):
    return [Offer(tmp_path / f"v{number}", {"f": noise(150, number)}) for number in range(4)]


@pytest.mark.parametrize("stamp", [4, 5, 6])
def test_a_peer_does_not_bring_back_what_was_deleted_but_a_source_does(open_inbox, offer, out, stamp):
    inbox = open_inbox()
    assert not inbox.has_landed(key_of(offer))
    offer.send(inbox, stamp=5, from_peer=True)
    inbox.close()
    shutil.rmtree(out / "d")
    inbox = open_inbox()
    assert inbox.has_landed(key_of(offer), stamp)
    with pytest.raises(Stale, match="landed here before"):
        offer.begin(inbox, stamp=stamp, from_peer=True)
    offer.send(inbox, stamp=stamp)
    assert contents(out) == TREE


def test_a_running_sink_remembers_even_if_its_directory_is_removed(inbox, offer, out):
    offer.send(inbox)
    shutil.rmtree(out)
    with pytest.raises(Stale):
        offer.begin(inbox, from_peer=True)


def test_a_peer_rolls_nothing_back_at_the_start_or_at_the_commit(inbox, versions, out):
    slow = versions[0].ready(inbox, stamp=1, from_peer=True)
    versions[1].send(inbox, stamp=2)
    with pytest.raises(Stale):
        slow.commit()
    with pytest.raises(Stale):
        versions[2].begin(inbox, stamp=2, from_peer=True)
    assert contents(out) == {"f": noise(150, 1)}


def test_a_source_that_goes_back_to_a_version_is_followed_through_peers(inbox, versions, out):
    versions[0].send(inbox, stamp=1)
    versions[1].send(inbox, stamp=2)
    assert inbox.has_landed(key_of(versions[0]), 1) and not inbox.has_landed(key_of(versions[0]), 3)
    versions[0].send(inbox, stamp=3, from_peer=True)
    assert contents(out) == {"f": noise(150, 0)}


@pytest.mark.parametrize(("stamp", "winner"), [(4, 0), (6, 1)])
def test_a_peer_overtakes_a_source_only_with_a_later_stamp(inbox, versions, out, stamp, winner):
    slow = versions[0].ready(inbox, stamp=5)
    versions[1].ready(inbox, stamp=stamp, from_peer=True).commit(2.0)
    if winner:
        with pytest.raises(PncdError, match="began later"):
            slow.commit(1.0)
    else:
        slow.commit(1.0)
    assert contents(out) == {"f": noise(150, winner)}


def test_what_the_history_forgets_the_ledger_still_refuses(inbox, offer, versions, monkeypatch):
    monkeypatch.setattr(history, "MAX_LANDED", 1)
    offer.send(inbox)
    versions[0].send(inbox)
    assert not inbox.has_landed(key_of(offer))
    with pytest.raises(Stale):
        offer.begin(inbox, from_peer=True)


def test_a_wrong_chunk_can_be_fetched_again(inbox, offer, out):
    delivery, wrong = offer.begin(inbox), noise(CHUNK, 9)
    assert delivery.matches(0, offer.chunk(0)[1])
    assert [delivery.matches(index, blake3(wrong).digest()) for index in (0, 99)] == [False, False]
    with pytest.raises(Mismatch):
        delivery.write(0, wrong, blake3(wrong).digest())
    offer.write(delivery)
    delivery.commit()
    assert contents(out) == TREE


def test_a_delivery_reads_back_what_it_holds_and_nothing_else(inbox, offer):
    delivery = offer.begin(inbox)
    offer.write(delivery, [1])
    for index in (1, 4):  # written, and zeros
        assert read(delivery, offer, index) == offer.chunk(index)
    for index in (0, 2):
        with pytest.raises(PncdError, match="cannot share d/a"):
            read(delivery, offer, index)
    delivery.suspend()


def test_a_delivery_reads_back_while_it_commits(inbox, offer):
    delivery = offer.ready(inbox)
    commit = threading.Thread(target=delivery.commit)
    commit.start()
    for _ in iter(commit.is_alive, False):
        assert read(delivery, offer, 2) == offer.chunk(2)
    commit.join()
    assert inbox.has_landed(key_of(offer))
    assert read(delivery, offer, 2) == offer.chunk(2)


def test_a_share_is_served_after_a_restart(open_inbox, offer):
    inbox = open_inbox()
    offer.send(inbox)
    share(inbox, offer)
    inbox.close()
    inbox, before = open_inbox(), descriptors()
    assert [(entry.key, entry.record) for entry in inbox.shares()] == [(key_of(offer), b"record")]
    content = inbox.open_share(key_of(offer))
    assert (content.manifest, content.size, content.label) == (offer.catalog.manifest, 600, "d and 1 more")
    assert all(read(content, offer, index) == offer.chunk(index) for index in range(offer.count))
    assert descriptors() == before


@pytest.mark.parametrize("change", ["edit", "append", "delete", "link", "pipe"])
def test_a_file_that_the_user_changed_is_not_served(inbox, offer, source, out, change):
    offer.send(inbox)
    share(inbox, offer)
    path = out / "d/a"
    times = path.stat().st_atime_ns, path.stat().st_mtime_ns
    path.unlink()
    if change in ("edit", "append"):
        path.write_bytes(noise(250, 7) if change == "edit" else TREE["d/a"] + b"more")
        os.utime(path, ns=times)
    elif change == "link":
        path.symlink_to(source / "d/a")
    elif change == "pipe":
        os.mkfifo(path)
    with pytest.raises(PncdError, match="cannot share d/a"):
        read(inbox.open_share(key_of(offer)), offer, 0)


def test_only_a_new_landing_renews_the_time(inbox, offer, out, clock):
    share(inbox, offer)
    assert left(inbox) == []
    offer.send(inbox)
    share(inbox, offer)
    clock.uptime += 30
    share(inbox, offer)
    assert left(inbox) == [70]
    clock.uptime += 70
    with pytest.raises(PncdError, match="no longer shared"):
        inbox.open_share(key_of(offer))
    inbox.sweep()
    share(inbox, offer)
    assert left(inbox) == list(out.glob(".pncd/share*")) == []
    offer.send(inbox, stamp=2)
    share(inbox, offer)
    assert left(inbox) == [100]


@pytest.mark.parametrize(
    ("boot", "uptime", "wall", "expected"),
    [(b"1", 530, 1e6, [70]), (b"1", 530, -1e6, [70]), (b"2", 5, 40, [50]), (b"2", 5, -1e6, [90]), (b"2", 5, 90, [])],
)
def test_the_time_left_outlasts_restarts_and_clocks_that_are_set(
    open_inbox, offer, out, tmp_path, clock, boot, uptime, wall, expected
):
    inbox = open_inbox()
    offer.send(inbox)
    share(inbox, offer)
    clock.uptime += 10
    inbox.note_time()
    after_power_cut = shutil.copytree(out, tmp_path / "later")
    clock.boot, clock.uptime, clock.wall = boot, uptime, clock.wall + wall
    assert left(open_inbox(directory=after_power_cut)) == expected


def test_a_later_version_ends_the_sharing_of_the_earlier(inbox, versions, offer):
    for each in (offer, versions[0], versions[1]):
        each.send(inbox)
        share(inbox, each)
    assert [entry.key for entry in inbox.shares()] == [key_of(offer), key_of(versions[1])]
    pour(inbox.begin_stream("f", 9, True), b"text").commit()
    inbox.unshare(key_of(offer))
    assert inbox.shares() == []


@pytest.mark.parametrize("limit", ["MAX_SHARES", "MAX_MANIFEST_BYTES"])
def test_the_oldest_shares_give_way(inbox, tmp_path, out, monkeypatch, limit):
    offers = [Offer(tmp_path / name, {name: noise(150)}) for name in "abc"]
    monkeypatch.setattr(shelf, limit, 2 if limit == "MAX_SHARES" else 2.5 * len(offers[0].catalog.manifest))
    for offer in offers:
        offer.send(inbox)
        share(inbox, offer)
    assert [entry.key for entry in inbox.shares()] == [key_of(offer) for offer in offers[1:]]
    assert len(list(out.glob(".pncd/share-*"))) == 2


def test_a_share_whose_manifest_is_damaged_is_dropped(inbox, offer, out):
    offer.send(inbox)
    share(inbox, offer)
    next(out.glob(".pncd/share-*")).write_bytes(b"")
    with pytest.raises(PncdError, match="damaged"):
        inbox.open_share(key_of(offer))
    assert inbox.shares() == []


def test_a_recall_lasts_and_touches_no_later_send(open_inbox, offer):
    inbox, key = open_inbox(), key_of(offer)
    offer.send(inbox, stamp=5)
    share(inbox, offer)
    inbox.recall(key, 4, b"4" * 16)
    assert inbox.shares()
    inbox.recall(key, 5, b"5" * 16)
    inbox.recall(key, 3, b"3" * 16)
    inbox.close()
    inbox = open_inbox()
    assert ([inbox.is_recalled(key, stamp) for stamp in (4, 5, 6)], inbox.shares()) == ([True, True, False], [])
    assert not inbox.is_recalled(bytes(32), 0)
    assert inbox.recall_proofs() == [b"4" * 16, b"5" * 16]


def test_spills_share_a_limit_and_leave_nothing(inbox, out, monkeypatch):
    monkeypatch.setattr(spill, "MAX_BYTES", 3072)
    before = descriptors(), sorted(os.listdir(out / ".pncd"))
    first, second = inbox.new_spill(), inbox.new_spill()
    assert [first.put(index, noise(1000, index)) for index in range(4)] == [True, True, True, False]
    assert first.put(1, noise(900, 7)) and not second.put(0, b"x")
    first.drop(0)
    assert first.put(3, noise(1024, 3))
    assert [first.get(index) for index in range(4)] == [None, noise(900, 7), noise(1000, 2), noise(1024, 3)]
    first.close()
    assert not first.put(0, b"x") and second.put(0, noise(3000)) and second.get(0) == noise(3000)
    second.close()
    assert (descriptors(), sorted(os.listdir(out / ".pncd"))) == before


def test_a_spill_leaves_half_of_the_free_space(inbox, monkeypatch):
    monkeypatch.setattr(os, "fstatvfs", lambda fd: SimpleNamespace(f_bavail=2, f_frsize=1024, f_blocks=100))
    room = inbox.new_spill()
    assert not room.put(0, noise(1025)) and room.put(0, noise(1024))
    room.close()
