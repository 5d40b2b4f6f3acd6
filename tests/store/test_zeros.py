"""Chunks of zeros do not travel, and land as holes."""

import os
import random
from concurrent.futures import ThreadPoolExecutor

import pytest

from pncd.store import Catalog, Pipe, catalog
from tests.store.helpers import Offer, contents, noise, picture, plant, pour

CHUNK = 1 << 16
IMAGE = bytes(2 * CHUNK) + noise(CHUNK) + bytes(3 * CHUNK) + noise(10) + bytes(3 * CHUNK)


def room(path):
    return path.stat().st_blocks * 512


def test_zeros_are_not_asked_for_and_take_no_room(source, inbox, out):
    offer = Offer(source, {"image": IMAGE, "nothing": bytes(2 * CHUNK)}, CHUNK)
    assert offer.send(inbox) == [2, 6]
    assert picture(out) == picture(source)
    assert (room(out / "image") < 3 * CHUNK, room(out / "nothing")) == (True, 0)


@pytest.mark.parametrize("where", ["stage", "output"])
def test_zeros_replace_what_an_earlier_version_had_there(source, inbox, out, where):
    earlier = Offer(source, {"image": noise(len(IMAGE))}, CHUNK).ready(inbox)
    earlier.suspend() if where == "stage" else earlier.commit()
    assert Offer(source, {"image": IMAGE}, CHUNK).send(inbox) == [2, 6]
    assert contents(out) == {"image": IMAGE}
    assert room(out / "image") < 3 * CHUNK


def test_a_file_that_has_its_zeros_already_stays(source, inbox, out):
    plant(out, {"image": IMAGE})
    before = (out / "image").stat().st_ino
    assert Offer(source, {"image": IMAGE}, CHUNK).send(inbox) == []
    assert (out / "image").stat().st_ino == before


@pytest.mark.parametrize("seed", range(20))
def test_random_runs_of_zeros_end_in_a_true_copy(source, inbox, out, seed):
    rng = random.Random(seed)
    runs = {f"d/{n}": [rng.randrange(250) for _ in range(3)] for n in range(4)}
    for _ in range(4):
        tree = {name: b"".join(rng.choice((bytes, bytes, noise))(run) for run in runs[name]) for name in runs}
        offer = Offer(source, tree)
        if rng.random() < 0.4:
            offer.ready(inbox).suspend()
        else:
            offer.send(inbox)
            assert picture(out) == picture(source)


def test_a_streams_zeros_land_as_holes(inbox, out):
    pour(inbox.begin_stream("s", 1, True), bytes(CHUNK), b"x", bytes(2 * CHUNK)).commit()
    assert contents(out) == {"s": bytes(CHUNK) + b"x" + bytes(2 * CHUNK)}
    assert room(out / "s") < CHUNK


def test_a_pipe_is_given_its_zeros_in_their_places(source):
    read_end, write_end = os.pipe()
    with open(read_end, "rb") as reader, ThreadPoolExecutor(1) as pool:
        received = pool.submit(reader.read)
        with open(write_end, "wb"):
            assert Offer(source, {"image": IMAGE}, CHUNK).send(Pipe(write_end)) == [2, 6]
        assert received.result() == IMAGE


@pytest.mark.parametrize(("mode", "before"), [("wb", b""), ("ab", b"head"), ("r+b", noise(len(IMAGE)))], ids=len)
def test_standard_output_gets_holes_only_at_the_end_of_a_file(source, tmp_path, mode, before):
    path = tmp_path / "output"
    path.write_bytes(before)
    with open(path, mode, buffering=0) as output:
        Offer(source, {"image": IMAGE}, CHUNK).send(Pipe(output.fileno()))
    assert path.read_bytes() == (before if mode == "ab" else b"") + IMAGE
    assert (room(path) < 3 * CHUNK) == (mode != "r+b")


def test_a_source_does_not_read_holes(source, tmp_path, monkeypatch):
    plant(tmp_path / "written", {"image": IMAGE})
    with open(source / "image", "wb") as image:
        image.truncate(len(IMAGE))
        os.pwrite(image.fileno(), noise(CHUNK), 2 * CHUNK)
        os.pwrite(image.fileno(), noise(10), 6 * CHUNK)
    os.utime(source / "image", ns=(0, (tmp_path / "written/image").stat().st_mtime_ns))
    expected, offsets, read_at = Catalog([str(tmp_path / "written/image")], CHUNK).manifest, [], catalog.read_at
    monkeypatch.setattr(catalog, "read_at", lambda *call: offsets.append(call[2]) or read_at(*call))
    assert Catalog([str(source / "image")], CHUNK).manifest == expected
    assert offsets == [2 * CHUNK, 6 * CHUNK]
