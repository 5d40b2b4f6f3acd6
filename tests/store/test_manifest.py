"""Manifests from a peer, built here from the documented format and not by the code under test."""

import os
import random
import struct
import tracemalloc
import zlib

import pytest

from pncd.errors import PncdError
from pncd.store.manifest import MAX_MANIFEST, decode
from tests.store.helpers import partials

FOLDER, FILE = 0, 1


def forge(*entries, version=1, count=None, table_size=None, packed=None):
    """From (name, depth, kind, size), a manifest with its size and chunk size."""
    names, depths, kinds, sizes = zip(*entries, strict=True)
    planes = bytes(size.to_bytes(8, "little", signed=True)[plane] for plane in range(8) for size in sizes)
    table = b"".join(name + b"\0" for name in names) + bytes(depths) + bytes(kinds) + planes + bytes(8 * len(names))
    chunks = max(0, min(-(-sum(sizes) // 100), 10))
    count = len(names) if count is None else count
    header = struct.pack("<4sBQIII", b"PNCM", version, 100, chunks, count, table_size or len(table))
    return header + bytes(32 * chunks) + (packed or zlib.compress(table)), sum(sizes), 100


GOOD = [(b"d", 1, FOLDER, 0), (b"a", 2, FILE, 150), (b"e", 1, FILE, 0)]
DATA = forge(*GOOD)[0]

BAD = {
    "parent": (forge((b"..", 1, FOLDER, 0), (b"x", 2, FILE, 0)), "not a file name"),
    "dot": (forge((b".", 1, FOLDER, 0)), "not a file name"),
    "absolute": (forge((b"/x", 1, FILE, 0)), "not a file name"),
    "slash": (forge((b"d/../../x", 1, FILE, 0)), "not a file name"),
    "no name": (forge((b"", 1, FILE, 0), (b"long", 1, FILE, 0)), "not a file name"),
    "long name": (forge((b"a", 1, FILE, 0), (b"n" * 256, 1, FILE, 0)), "not a file name"),
    "nul": (forge((b"a\0b", 1, FILE, 0)), "one name for each"),
    "state": (forge((b".pncd", 1, FOLDER, 0), (b"ledger", 2, FILE, 0)), "reserved"),
    "inner state": (forge((b"d", 1, FOLDER, 0), (b".pncd", 2, FILE, 0)), "reserved"),
    "duplicate": (forge((b"a", 1, FILE, 0), (b"a", 1, FOLDER, 0)), "twice"),
    "distant duplicate": (forge(*GOOD, (b"d", 1, FILE, 0)), "twice"),
    "below a file": (forge((b"a", 1, FILE, 0), (b"b", 2, FILE, 0)), "in no folder"),
    "depth 0": (forge((b"a", 0, FILE, 0)), "in no folder"),
    "depth jumps": (forge((b"a", 1, FOLDER, 0), (b"b", 3, FILE, 0)), "in no folder"),
    "unknown kind": (forge((b"\x1b[2J", 1, 3, 0)), "impossible kind"),
    "negative size": (forge((b"a", 1, FILE, -5), (b"b", 1, FILE, 10)), "impossible kind or size"),
    "folder with data": (forge((b"a", 1, FOLDER, 5)), "impossible kind or size"),
    "too many chunks": (forge((b"a", 1, FILE, 1 << 62)), "limit is 1,048,576"),
    "too many entries": (forge(*GOOD, count=1_000_001), "1 to 1,000,000"),
    "no entries": (forge(*GOOD, count=0), "1 to 1,000,000"),
    "huge table": (forge(*GOOD, count=1_000_000, table_size=(128 << 20) + 1), "too long"),
    "newer": (forge(*GOOD, version=2), "version 2"),
    "other size": ((DATA, 151, 100), "151 were announced"),
    "other chunk size": ((DATA, 150, 101), "not those that were announced"),
    "huge chunks": ((DATA, 1 << 40, 1 << 39), "impossible"),
    "trailing bytes": ((DATA + b"x", 150, 100), "stated length"),
    "empty": ((b"", 0, 100), "no header"),
}


def test_the_documented_format_is_read():
    manifest = decode(*forge(*GOOD))
    assert [manifest.show(entry) for entry in range(3)] == ["d", "d/a", "e"]
    assert manifest.pieces(1) == [(1, 100, 0, 50)]


@pytest.mark.parametrize("case", BAD)
def test_a_bad_manifest_is_refused_and_leaves_nothing(inbox, out, case):
    arguments, message = BAD[case]
    with pytest.raises(PncdError, match=message) as caught:
        inbox.begin(*arguments, 1, True)
    assert str(caught.value).isprintable()
    assert (os.listdir(out.parent), os.listdir(out), partials(out)) == (["out"], [".pncd"], [])


def test_an_oversize_manifest_is_refused():
    with pytest.raises(PncdError, match="limit is 67,108,864"):
        decode(DATA.ljust(MAX_MANIFEST + 1), 150, 100)


def test_a_bomb_is_not_unpacked():
    bomb = forge(*GOOD, packed=zlib.compress(bytes(20 << 20)))
    tracemalloc.start()
    try:
        with pytest.raises(PncdError, match="stated length"):
            decode(*bomb)
        assert tracemalloc.get_traced_memory()[1] < 1 << 20
    finally:
        tracemalloc.stop()


def test_every_truncation_is_refused():
    for length in range(len(DATA)):
        with pytest.raises(PncdError):
            decode(DATA[:length], 150, 100)


def test_a_mutated_table_is_refused_or_sound():
    rng, table = random.Random(1), zlib.decompress(DATA[25 + 64 :])
    accepted = 0
    for _ in range(3000):
        mutant = bytearray(table)
        mutant[rng.randrange(len(mutant))] = rng.choice(b"\0\1\2\3./d\xff")
        try:
            manifest = decode(*forge(*GOOD, packed=zlib.compress(mutant)))
        except PncdError:
            continue
        accepted += 1
        paths = [manifest.show(entry) for entry in range(3)]
        assert len(set(paths)) == 3
        assert all(os.path.normpath(f"/out/{path}") == f"/out/{path}" for path in paths)
    assert 0 < accepted < 3000
