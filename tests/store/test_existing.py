"""Deliveries into a directory that already holds something."""

import errno
import os
import random
import shutil
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from pncd.errors import PncdError
from pncd.store import disk
from tests.store.helpers import Offer, contents, noise, partials, picture, plant, pour


def inodes(root):
    return {name: (root / name).stat().st_ino for name in contents(root)}


def test_replacing_is_atomic_and_leaves_other_files(source, inbox, out):
    plant(out, {"d/a": b"old", "d/mine": b"mine"})
    delivery = Offer(source, {"d/a": b"newer", "d/sub/b": b"b"}).ready(inbox)
    assert contents(out) == {"d/a": b"old", "d/mine": b"mine"}
    with open(out / "d/a", "rb") as reader:
        delivery.commit()
        assert reader.read() == b"old"
    assert contents(out) == {"d/a": b"newer", "d/sub/b": b"b", "d/mine": b"mine"}


@pytest.mark.parametrize("extra", [0, 40])
def test_unchanged_files_are_neither_sent_nor_rewritten(source, inbox, out, extra):
    tree = {"d/a": noise(250), "d/empty": b"", "run": noise(30)} | {f"e/{n}": noise(n) for n in range(extra)}
    plant(out, tree)
    plant(source, tree)
    (source / "run").chmod(0o755)
    (out / "d/a").chmod(0o4755)
    before = inodes(out)
    assert Offer(source).send(inbox) == []
    assert (picture(out), inodes(out)) == (picture(source), before)
    assert not (out / "d/a").stat().st_mode & stat.S_ISUID


def test_only_the_changed_parts_of_an_image_are_sent(source, inbox, out):
    old = noise(1000)
    plant(out, {"image": old})
    assert Offer(source, {"image": old[:420] + b"!" + old[421:]}).send(inbox) == [4]
    assert Offer(source, {"image": old[:250]}).send(inbox) == []
    assert Offer(source, {"image": old[:420]}).send(inbox) == [2, 3, 4]
    assert picture(out) == picture(source)


def test_neighbours_of_a_changed_file_stay_in_place(source, open_inbox, out):
    tree = {"a": noise(250, 1), "b": noise(10, 2), "c": noise(10, 3), "d": noise(300, 4)}
    plant(out, tree)
    before = inodes(out)
    assert Offer(source, tree | {"b": b"longer than it was"}).send(open_inbox("backup")) == [2]
    assert contents(out) == contents(source) | {"b.~1~": tree["b"]}
    assert [name for name in tree if inodes(out)[name] != before[name]] == ["b"]


def test_a_change_that_shows_only_in_a_shared_chunk(source, inbox, out):
    plant(out, {"a": noise(250), "b": b"b"})
    assert Offer(source, {"a": noise(250)[:-1] + b"!", "b": b"b"}).send(inbox) == [2]
    assert picture(out) == picture(source)


def test_a_file_with_a_name_elsewhere_is_not_touched(source, inbox, out, tmp_path):
    plant(out, {"a": b"same"})
    os.utime(out / "a", (1, 1))
    os.link(out / "a", tmp_path / "snapshot")
    assert Offer(source, {"a": b"same"}).send(inbox) == []
    assert picture(out) == picture(source)
    assert (tmp_path / "snapshot").stat().st_mtime == 1


def test_skip_leaves_files_and_asks_only_for_the_rest(source, open_inbox, out):
    plant(out, {"a": b"mine"})
    offer = Offer(source, {"a": noise(250), "b": b"b", "c": b"c"})
    delivery = offer.begin(open_inbox("skip"))
    assert offer.write(delivery) == [2]
    plant(out, {"c": b"came meanwhile"})
    delivery.commit()
    assert contents(out) == {"a": b"mine", "b": b"b", "c": b"came meanwhile"}


@pytest.fixture(params=["links", "no links"])
def file_system(request, monkeypatch):
    """The second is like FAT over FUSE: no hard links, and no flags to rename."""
    if request.param == "no links":

        def refusing(code):
            def refuse(*arguments, **options):
                raise OSError(code, os.strerror(code))

            return refuse

        libc = disk._libc
        monkeypatch.setattr(os, "link", refusing(errno.EPERM))
        monkeypatch.setattr(disk, "_libc", lambda *a: refusing(errno.EINVAL) if a[0] == "renameat2" else libc(*a))


def test_backups_are_numbered_and_overwrite_nothing(source, open_inbox, out, file_system):
    inbox, long = open_inbox("backup"), "n" * 255
    for text in (b"1", b"2", b"2"):
        Offer(source, {"a": text, long: text}).send(inbox)
    Offer(source, {"a": b"3", "a.~2~/sent": b"sent"}).send(inbox)
    assert contents(out) == contents(source) | {"a.~1~": b"1", "a.~3~": b"2", "n" * 251 + ".~1~": b"1"}


@pytest.mark.parametrize(
    ("existing", "expected"),
    [("replace", {"s": b"new"}), ("skip", {"s": b"old"}), ("backup", {"s": b"new", "s.~1~": b"old"})],
)
def test_streams_obey_the_option(open_inbox, out, existing, expected, file_system):
    plant(out, {"s": b"old"})
    pour(open_inbox(existing).begin_stream("s", 1, True), b"new").commit()
    assert contents(out) == expected


def test_a_link_under_a_files_name_is_replaced_and_not_followed(source, inbox, out, tmp_path):
    plant(tmp_path, {"outside": b"same"})
    before = (tmp_path / "outside").stat()
    (out / "a").symlink_to(tmp_path / "outside")
    assert Offer(source, {"a": b"same"}).send(inbox) == [0]
    assert not (out / "a").is_symlink()
    assert (tmp_path / "outside").stat().st_ctime_ns == before.st_ctime_ns


@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize(
    ("name", "make", "message"),
    [
        ("d/sub", lambda path: path.symlink_to("../../outside"), "folder d/sub: a symbolic link"),
        ("d/sub", lambda path: path.symlink_to("../.pncd"), "folder d/sub: a symbolic link"),
        ("d/sub", lambda path: path.touch(), "folder d/sub: a file"),
        ("d/b", os.mkdir, "file d/b: a folder"),
        ("d/b", os.mkfifo, "file d/b: a special file"),
    ],
)
def test_an_obstacle_refuses_the_whole_transfer(source, inbox, out, tmp_path, name, make, message, late):
    plant(tmp_path, {"outside": None, "out/d/z": b"old"})
    offer = Offer(source, {"d/b": b"b", "d/sub/x": b"x", "d/z": b"newer"})
    attempt = offer.ready(inbox).commit if late else lambda: offer.begin(inbox)
    make(out / name)
    with pytest.raises(PncdError, match=message):
        attempt()
    assert (out / "d/z").read_bytes() == b"old"
    assert os.listdir(tmp_path / "outside") == []


@pytest.mark.parametrize("existing", ["replace", "skip"])
def test_a_file_that_was_counted_on_is_removed(source, open_inbox, out, existing):
    plant(out, {"d/a": noise(200)})
    inbox, offer = open_inbox(existing), Offer(source, {"d/a": noise(200), "d/b": b"b"})
    delivery = offer.ready(inbox)
    shutil.rmtree(out / "d")
    with pytest.raises(PncdError, match="d/a changed at the sink"):
        delivery.commit()
    assert offer.send(inbox) == [0, 1]
    assert picture(out) == picture(source)


@pytest.mark.parametrize("tail", [b"same", b"else"])
def test_a_file_that_was_counted_on_is_edited(source, inbox, out, tail):
    plant(out, {"a": noise(200) + b"same"})
    offer = Offer(source, {"a": noise(200) + tail, "b": b"b"})
    delivery = offer.begin(inbox)
    plant(out, {"a": bytes(200) + b"same"})
    os.utime(out / "a", (1, 1))
    offer.write(delivery)
    with pytest.raises(PncdError, match="a changed at the sink"):
        delivery.commit()
    assert contents(out) == {"a": bytes(200) + b"same"}


def test_twin_deliveries_both_succeed(source, inbox, out):
    plant(out, {"d/kept": noise(300)})
    offer = Offer(source, {"d/kept": noise(300), "d/new/a": noise(300, 1)})
    for delivery in [offer.ready(inbox), offer.ready(inbox)]:
        delivery.commit()
        assert picture(out) == picture(source)
    assert partials(out) == []


def test_rivals_for_one_name_do_not_mix(tmp_path, inbox, out):
    offers = [Offer(tmp_path / str(n), {"d/a": noise(900, n), "d/b": noise(900, -n)}) for n in range(1, 5)]
    deliveries = [offer.begin(inbox) for offer in offers]

    def finish(offer, delivery):
        offer.write(delivery)
        delivery.commit()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(finish, offers, deliveries))
    assert picture(out) in [picture(tmp_path / str(n)) for n in range(1, 5)]


@pytest.mark.parametrize("seed", range(12))
def test_random_edits_and_interruptions_end_in_a_true_copy(source, inbox, out, seed):
    rng = random.Random(seed)
    names = ["a", "d/b", "d/c", "d/e/f", "g"]
    plant(source, {name: rng.randbytes(rng.choice([0, 3, 40, 90])) for name in names})
    for _ in range(12):
        path = rng.choice([source, source, out]) / rng.choice(names)
        if path.exists():
            data = path.read_bytes()
            at = rng.randint(0, len(data))
            path.write_bytes(data[:at] + rng.randbytes(1) + data[at + rng.choice([1, 1, 1, 0, 30]) :])
        offer = Offer(source, chunk_size=rng.choice([16, 16, 25]))
        delivery = offer.begin(inbox)
        missing = offer.missing(delivery)
        offer.write(delivery, rng.sample(missing, rng.randint(0, len(missing))))
        left = offer.missing(delivery)
        delivery.suspend()
        if rng.random() < 0.6:
            assert set(offer.send(inbox)) <= set(missing) | set(left)
            assert picture(out) == picture(source)
