"""Fuzz the manifest parser, and deliver what it accepts into a scratch directory.

    pip install atheris
    python fuzz/manifest.py -max_total_time=600

A fuzzer cannot get through zlib or agree on five lengths by luck. So an input's first byte says how to take the
rest: as a whole manifest, as a table under a right header, or as a list of entries to build a table from.
"""

import os
import struct
import sys
import tempfile
import zlib

import atheris

with atheris.instrument_imports(include=["pncd.store"]):
    from pncd.errors import PncdError
    from pncd.store import Inbox
    from pncd.store.manifest import FOLDER, ROOT, decode

from blake3 import blake3

HEADER = struct.Struct("<4sBQIII")
CHUNK = 64
MAX_DELIVERED = 4096  # bytes; content is zeros


def planes(values):
    packed = struct.pack(f"<{len(values)}q", *values)
    return b"".join(packed[plane::8] for plane in range(8))


def wrap(table, count, size):
    lengths = [min(CHUNK, size - at) for at in range(0, min(size, MAX_DELIVERED), CHUNK)]
    digests = b"".join(blake3(bytes(length)).digest() for length in lengths)
    return HEADER.pack(b"PNCM", 1, CHUNK, len(lengths), count, len(table)) + digests + zlib.compress(table, 0)


def build(source):
    """A manifest, with the size and chunk size to announce."""
    way = source.ConsumeIntInRange(0, 2)
    if way == 0:
        return source.ConsumeInt(8), source.ConsumeInt(8), source.ConsumeBytes(source.remaining_bytes())
    if way == 1:
        count, size = source.ConsumeUInt(1), source.ConsumeUInt(1)
        return size, CHUNK, wrap(source.ConsumeBytes(source.remaining_bytes()), count, size)
    names, depths, kinds, sizes, mtimes = [], [], [], [], []
    while source.remaining_bytes():
        names.append(source.ConsumeBytes(source.ConsumeIntInRange(0, 7)) + b"\0")
        depths.append(source.ConsumeIntInRange(0, 7))
        kinds.append(source.ConsumeIntInRange(0, 3))
        sizes.append(source.ConsumeInt(8 if source.ConsumeUInt(1) == 255 else 1))
        mtimes.append(source.ConsumeInt(8))
    table = b"".join(names) + bytes(depths) + bytes(kinds) + planes(sizes) + planes(mtimes)
    return sum(sizes), CHUNK, wrap(table, len(names), sum(sizes))


def files_of(manifest):
    paths = {ROOT: b""}
    for entry, name in enumerate(manifest.names):
        paths[entry] = paths[manifest.parents[entry]] + b"/" + name
    assert len(set(paths.values())) == len(paths)
    return {paths[entry]: size for entry, size in enumerate(manifest.sizes) if manifest.kinds[entry] != FOLDER}


def deliver(data, manifest):
    """Whatever the parser accepts must land, whole and nowhere else."""
    with tempfile.TemporaryDirectory() as scratch:
        out = os.fsencode(scratch) + b"/out"
        inbox = Inbox(os.fsdecode(out))
        delivery = inbox.begin(data, manifest.size, manifest.chunk_size, 1, True)
        assert delivery.lacking(0x55555555).isprintable()
        for index in range(manifest.chunks):
            delivery.write(index, bytes(manifest.length(index)), manifest.digest(index))
        delivery.commit()
        inbox.close()
        paths = [folder + b"/" + name for folder, _, names in os.walk(os.fsencode(scratch)) for name in names]
        landed = {path.removeprefix(out): os.path.getsize(path) for path in paths}
        assert all(landed.pop(b"/.pncd/" + name) for name in (b"identity", b"ledger", b"landed"))
        assert landed.pop(b"/.pncd/lock") == 0
        assert landed == files_of(manifest)


def test_one_input(raw):
    size, chunk_size, data = build(atheris.FuzzedDataProvider(raw))
    try:
        manifest = decode(data, size, chunk_size)
    except PncdError as error:
        assert str(error).isprintable() and len(str(error)) < 2000
        return
    again = decode(manifest.encode(), size, chunk_size)
    assert (again.layout(), again.mtimes, again.digests) == (manifest.layout(), manifest.mtimes, manifest.digests)
    if size <= MAX_DELIVERED:
        deliver(data, manifest)


if __name__ == "__main__":
    atheris.Setup(sys.argv, test_one_input)
    atheris.Fuzz()
