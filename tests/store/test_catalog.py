"""The source's side."""

import mmap
import os
import socket

import pytest
from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import Catalog, catalog
from pncd.store.manifest import decode
from tests.store.helpers import CHUNK, Offer, contents, descriptors, noise, plant


def paths_in(made):
    manifest = decode(made.manifest, made.size, CHUNK)
    return [manifest.show(entry) for entry in range(len(manifest))]


def test_chunks_are_the_files_end_to_end(source):
    offer = Offer(source, {"b/2": noise(130, 2), "b/1": noise(30, 1), "a": noise(60), "c": b""})
    whole = noise(60) + noise(30, 1) + noise(130, 2)
    expected = [whole[:100], whole[100:200], whole[200:]]
    assert [offer.chunk(index) for index in range(3)] == [(data, blake3(data).digest()) for data in expected]
    assert (offer.catalog.size, offer.catalog.label) == (220, "a and 2 more")
    with pytest.raises(PncdError, match="no generation 3"):
        offer.catalog.read_into(3, memoryview(bytearray(CHUNK)))
    with pytest.raises(PncdError, match="buffer of 99"):
        offer.catalog.read_into(0, memoryview(bytearray(99)))


def test_two_threads_give_the_same_digests(source):
    data, size = noise(9 << 20), 1 << 20
    plant(source, {"big": data})
    made = Catalog([str(source / "big")], size)
    expected = b"".join(blake3(data[at : at + size]).digest() for at in range(0, len(data), size))
    assert decode(made.manifest, made.size, size).digests == expected


def test_the_manifest_depends_on_the_content_alone(source):
    plant(source, {"a": b"1", "d/b": b"2"})
    a, d = str(source / "a"), str(source / "d")
    assert Catalog([a, d], CHUNK).manifest == Catalog([d + "/", a], CHUNK).manifest


@pytest.mark.parametrize("spelling", ["../dir", "../dir/", ".", "./", "sub/..", "../other/../dir", "../other/link/.."])
def test_every_spelling_arrives_under_one_name(source, monkeypatch, spelling):
    plant(source, {"dir/sub/a": b"1", "other": None})
    (source / "other/link").symlink_to("../dir/sub")
    monkeypatch.chdir(source / "dir")
    made = Catalog([spelling], CHUNK)
    assert (made.label, paths_in(made)) == ("dir", ["dir", "dir/sub", "dir/sub/a"])


def test_links_are_followed_only_where_named(source, inbox, out, monkeypatch):
    plant(source, {".real/file": b"1", ".real/.pncd/identity": b"2"})
    (source / "to-dir").symlink_to(".real")
    (source / "to-file").symlink_to(".real/file")
    (source / ".real/loop").symlink_to(".")
    os.mkfifo(source / ".real/pipe\n")
    monkeypatch.chdir(source)
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(".real/socket")
    made = Catalog(["to-dir", "to-file"], CHUNK)
    assert paths_in(made) == ["to-dir", "to-dir/file", "to-file"]
    assert made.skipped == [
        "to-dir/.pncd was left out: the name is reserved for a sink's own state",
        "to-dir/loop was left out: it is a symbolic link",
        "to-dir/pipe\\n was left out: it is a pipe",
        "to-dir/socket was left out: it is a socket",
    ]
    Offer(source).send(inbox)
    assert contents(out) == {".real/file": b"1", "to-dir/file": b"1", "to-file": b"1"}


@pytest.mark.parametrize(
    ("paths", "message"),
    [
        ([], "nothing to send"),
        (["gone"], "cannot read gone: no such file"),
        (["gone/.."], "cannot read gone/..: no such file"),
        (["a/x/"], "cannot read a/x: not a directory"),
        (["a/x", "b/x"], "both arrive as x"),
        (["/"], "no name"),
        ([""], "no name"),
        (["a\0"], "no name"),
        (["pipe"], "it is a pipe.*standard input"),
        ([".pncd"], "reserved"),
    ],
)
def test_bad_arguments_are_named(source, monkeypatch, paths, message):
    plant(source, {"a/x": b"1", "b/x": b"2", ".pncd": None})
    os.mkfifo(source / "pipe")
    monkeypatch.chdir(source)
    with pytest.raises(PncdError, match=message):
        Catalog(paths, CHUNK)


def test_limits_are_met_at_the_source(source, monkeypatch):
    plant(source, {"/".join("d" * 256): None, "wide/1": b"", "wide/2": b"", "big": bytes((1 << 20) + 1)})
    with pytest.raises(PncdError, match="255 levels"):
        Catalog([str(source / "d")], CHUNK)
    with pytest.raises(PncdError, match="use larger generations"):
        Catalog([str(source / "big")], 1)
    with pytest.raises(PncdError, match="0 bytes is impossible"):
        Catalog([str(source / "big")], 0)
    monkeypatch.setattr(catalog, "MAX_ENTRIES", 2)
    with pytest.raises(PncdError, match="at most"):
        Catalog([str(source / "wide")], CHUNK)


def rewrite_unseen(path):
    mtime = path.stat().st_mtime_ns
    while path.stat().st_ctime_ns <= path.with_name("z").stat().st_ctime_ns or path.read_bytes() != bytes(30):
        path.write_bytes(bytes(30))
        os.utime(path, ns=(mtime, mtime))


def swap_for(make):
    def swap(path):
        path.rename(path.with_name("moved"))
        make(path)

    return swap


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes() + b"+"), "changed"),
        (lambda path: os.truncate(path, 5), "changed"),
        (lambda path: os.utime(path, (1, 1)), "changed"),
        (rewrite_unseen, "changed"),
        (swap_for(os.mkfifo), "changed"),
        (swap_for(os.mkdir), "changed"),
        (swap_for(lambda path: path.symlink_to("moved")), "changed"),
        (os.unlink, "disappeared"),
    ],
)
def test_a_file_that_changes_is_named(source, change, message):
    offer = Offer(source, {"d/a": noise(30, 1), "d/m": noise(30, 2), "d/z": noise(30, 3)})
    offer.chunk(0)
    before = descriptors()
    change(source / "d/m")
    with pytest.raises(PncdError, match=f"^d/m {message}"):
        offer.chunk(0)
    assert descriptors() <= before


@pytest.fixture
def settled(source, monkeypatch):
    """A file of two chunks of 15, whose last change is long enough ago for any further one to show in its ctime."""
    plant(source, {"m": noise(30), "z": b""})
    with monkeypatch.context() as later:
        later.setattr(catalog.time, "time_ns", lambda now=catalog.time.time_ns: now() + 10**10)
        yield source / "m"


def test_a_trusting_catalog_notices_a_change_by_the_ctime(settled):
    made = Catalog([str(settled)], 15, trusting=True)
    rewrite_unseen(settled)
    with pytest.raises(PncdError, match=r"^m changed"):
        made.read_into(1, bytearray(15))


@pytest.mark.parametrize(("trusting", "index", "reads"), [(False, 1, 1), (True, 0, 1), (True, 1, 2)])
def test_a_write_through_a_mapping_is_noticed_by_the_second_read(settled, trusting, index, reads):
    with settled.open("r+b") as file, mmap.mmap(file.fileno(), 0) as mapping:
        mapping[15 * index] ^= 1  # Only the first write to a page moves the ctime.
        made = Catalog([str(settled)], 15, trusting=trusting)
        mapping[15 * index] ^= 1
        with pytest.raises(PncdError, match=r"^m changed"):
            for _ in range(reads):
                made.read_into(index, bytearray(15))


@pytest.mark.parametrize(("age", "hashes"), [(0, 1), (10**10, 0)])
def test_only_a_file_that_has_been_still_is_spared_its_second_hash(source, monkeypatch, age, hashes):
    plant(source, {"m": noise(30)})
    monkeypatch.setattr(catalog.time, "time_ns", lambda: (source / "m").stat().st_ctime_ns + age)
    made, hashed, digest = Catalog([str(source / "m")], 15, trusting=True), [], catalog.blake3(noise(30)[15:])
    monkeypatch.setattr(catalog, "blake3", lambda chunk: hashed.append(chunk) or digest)
    assert made.read_into(1, bytearray(15)) == digest.digest()
    assert len(hashed) == hashes


@pytest.mark.parametrize("patience", [0, 5])
def test_cancelling_stops_the_walk_and_the_hashing(source, patience):
    plant(source, {"a": noise(100 * CHUNK)})
    answers = iter([False] * patience + [True])
    with pytest.raises(PncdError, match="cancelled"):
        Catalog([str(source)], CHUNK, lambda: next(answers))


def test_small_files_cost_few_bytes_of_manifest(source):
    offer = Offer(source, {f"d/photo-{number}.jpg": bytes(number % 50) for number in range(1000)}, chunk_size=1 << 20)
    assert len(offer.catalog.manifest) < 12 * 1000
