"""How content lands in an empty directory."""

import os
import stat

import pytest

from pncd.errors import PncdError
from tests.store.helpers import CHUNK, Offer, contents, descriptors, noise, partials, picture, plant, pour

ODD_NAMES = ["-rf", " ", "a\nb", "\x1b[2J", "back\\slash", "é", os.fsdecode(b"\xff\xfe"), "n" * 255, "...", ".PNCD"]


@pytest.mark.parametrize("size", [0, 1, CHUNK - 1, CHUNK, CHUNK + 1, 7 * CHUNK])
def test_a_file_of_any_size_arrives(source, inbox, out, size):
    delivery = Offer(source, {"a": noise(size)}).ready(inbox)
    assert os.listdir(out) == [".pncd"]
    assert delivery.commit() == [str(out / "a")]
    assert picture(out) == picture(source)
    assert partials(out) == []


@pytest.mark.parametrize("chunk_size", [1, 7, 1 << 40])
@pytest.mark.parametrize("extra", [0, 40])
def test_a_tree_arrives_whole_in_any_order(source, inbox, out, chunk_size, extra):
    plant(source, {"d/empty": b"", "d/hollow/inner": None, "d/x/y/z": noise(150), "run": b"#!/bin/sh\n", "void": None})
    plant(source, {f"d/{name}": noise(9, name.encode(errors="replace")) for name in ODD_NAMES})
    plant(source, {f"more/{number}": noise(number) for number in range(extra)})
    (source / "run").chmod(0o755)
    os.utime(source / "d/x/y/z", ns=(0, -1_234_567_891))
    os.utime(source / "d/hollow", ns=(0, 1_234_567_891))
    offer = Offer(source, chunk_size=chunk_size)
    delivery = offer.begin(inbox)
    offer.write(delivery, reversed(range(offer.count)))
    delivery.commit()
    assert picture(out) == picture(source)


def test_a_path_may_be_longer_than_linux_takes_in_one_call(source, inbox, out):
    def descend(root, make):
        fd = os.open(root, os.O_RDONLY)
        for _ in range(254):
            if make:
                os.mkdir("d" * 40, dir_fd=fd)
            fd, parent = os.open("d" * 40, os.O_RDONLY, dir_fd=fd), fd
            os.close(parent)
        file = os.open("leaf", os.O_RDWR | (os.O_CREAT if make else 0), dir_fd=fd)
        os.close(fd)
        return open(file, "r+b")

    with descend(source, make=True) as file:
        file.write(b"deep")
    Offer(source).send(inbox)
    with descend(out, make=False) as file:
        assert file.read() == b"deep"


def test_modes_follow_the_sinks_umask_and_carry_no_special_bits(source, open_inbox, out):
    plant(source, {"d/plain": b"1", "d/program": b"2"})
    (source / "d/plain").chmod(0o600)
    (source / "d/program").chmod(0o6700)
    (source / "d").chmod(0o1777)
    before = os.umask(0o027)
    try:
        Offer(source).send(open_inbox())
    finally:
        os.umask(before)
    modes = [stat.S_IMODE((out / name).stat().st_mode) for name in ("d", "d/plain", "d/program", ".pncd")]
    assert modes == [0o750, 0o640, 0o750, 0o700]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a directory any group")
@pytest.mark.parametrize("state_first", [False, True])
def test_files_get_the_group_of_a_setgid_directory(source, open_inbox, out, state_first):
    out.mkdir()
    if state_first:
        open_inbox().close()
    os.chown(out, -1, 4242)
    out.chmod(0o2750)
    Offer(source, {"d/e/f": b"1", "g": b"2"}).send(open_inbox())
    assert {(out / name).stat().st_gid for name in ("d", "d/e", "d/e/f", "g")} == {4242}
    assert sorted(os.listdir(out)) == [".pncd", "d", "g"]


def test_a_wrong_chunk_is_refused_and_the_right_one_still_fits(source, inbox, out):
    offer = Offer(source, {"a": noise(250)})
    delivery = offer.begin(inbox)
    data, digest = offer.chunk(0)
    for index, wrong in [(1, data), (0, data[:-1]), (3, data), (-1, data)]:
        with pytest.raises(PncdError, match=f"generation {index}"):
            delivery.write(index, wrong, digest)
    assert delivery.held == 0
    offer.write(delivery, [0, 0, 2])
    with pytest.raises(PncdError, match="lacks 100 of 250 bytes: a bytes 100-199"):
        delivery.commit()
    offer.write(delivery)
    delivery.commit()
    assert contents(out) == contents(source)


def test_an_ended_delivery_refuses_work(source, inbox):
    offer = Offer(source, {"a": b"1"})
    delivery = offer.ready(inbox)
    delivery.suspend()
    delivery.suspend()
    for call in (delivery.commit, lambda: offer.write(delivery, [0])):
        with pytest.raises(PncdError, match="already ended"):
            call()


def test_descriptors_do_not_grow_with_files_or_transfers(source, inbox):
    offer = Offer(source, {f"d/{number % 20}/{number}": noise(30, number) for number in range(200)})
    before = descriptors()
    delivery = offer.ready(inbox)
    assert descriptors() <= before + 3
    delivery.suspend()
    offer.send(inbox)
    offer.send(inbox)
    assert descriptors() <= before


def test_lacking_names_files_and_ranges(source, inbox):
    tree = {"a": noise(450), "d/b": noise(20), "d/e/c": noise(20), "d/z": noise(160)}
    delivery = Offer(source, tree).begin(inbox)
    assert delivery.lacking(0b1111111) == "nothing"
    assert delivery.lacking(0) == "650 of 650 bytes: a to d/z (4 files)"
    assert delivery.lacking(0b0101010) == (
        "350 of 650 bytes: a bytes 0-99, 200-299, 400-449; d/b to d/e/c (2 files); d/z bytes 0-9, 110-159"
    )
    delivery.suspend()


def test_lacking_is_bounded(source, inbox):
    delivery = Offer(source, {"a": noise(4000)}, chunk_size=1).begin(inbox)
    text = delivery.lacking(int("01" * 2000, 2))
    assert len(text) < 1000
    assert text.endswith(f"; and {2000 - text.count('-'):,} bytes after that")
    delivery.suspend()


@pytest.mark.parametrize("chunks", [(), (b"",), (b"one", b"two", b"")])
def test_a_stream_becomes_a_file(inbox, out, chunks):
    delivery = pour(inbox.begin_stream("log", 1, True), *chunks)
    assert delivery.ordered
    assert delivery.commit() == [str(out / "log")]
    assert contents(out) == {"log": b"".join(chunks)}
    assert (out / "log").stat().st_mtime == pytest.approx(out.stat().st_mtime, abs=600)


def test_a_stream_cut_short_leaves_nothing(inbox, out):
    delivery = pour(inbox.begin_stream("log", 1, True), b"one")
    with pytest.raises(PncdError, match="out of order"):
        delivery.write(2, b"three", b"")
    assert delivery.lacking(1) == "log from byte 3 to its end"
    delivery.suspend()
    assert (contents(out), partials(out)) == ({}, [])


@pytest.mark.parametrize("name", ["", ".", "..", "../x", "/x", "a/b", "a\0b", ".pncd", "n" * 256, "\ud800"])
def test_a_stream_cannot_have_a_bad_name(inbox, name):
    with pytest.raises(PncdError, match=r"not a file name|reserved"):
        inbox.begin_stream(name, 1, True)
