"""The greatest stamp committed under each top-level name, so that a recording cannot roll a file back."""

import struct

from blake3 import blake3

from pncd.errors import Stale
from pncd.store.home import read_record, write_record
from pncd.store.manifest import ROOT, Manifest

MAX_NAMES = 16_384  # a record of 256 KiB, which each commit rewrites

_NAME = "ledger"
_ROW = struct.Struct("<8sq")  # a name's hash and its stamp; the first row holds the floor
_NEVER = -(1 << 63)


class Ledger:
    def __init__(self, state: int) -> None:
        self._state = state
        payload = read_record(state, _NAME)
        rows = [] if len(payload) % _ROW.size else list(_ROW.iter_unpack(payload))
        # The floor stands for every name that is not listed, so forgetting a name lets no recording in.
        self._floor: int = rows[0][1] if rows else _NEVER
        self._stamps: dict[bytes, int] = dict(rows[1:])

    def check(self, manifest: Manifest, stamp: int) -> None:
        for entry in manifest.children(ROOT):
            if clamp(stamp) <= self._stamps.get(_key(manifest.names[entry]), self._floor):
                raise Stale(
                    f"{manifest.show(entry)} has already arrived from this transfer or a later one: "
                    "if this one is new, check the sender's clock"
                )

    def record(self, manifest: Manifest, stamp: int) -> None:
        for entry in manifest.children(ROOT):
            key = _key(manifest.names[entry])
            self._stamps[key] = max(clamp(stamp), self._stamps.get(key, self._floor))
        if len(self._stamps) > MAX_NAMES:
            newest_first = sorted(self._stamps.items(), key=lambda row: -row[1])
            self._floor = max(self._floor, newest_first[MAX_NAMES][1])
            self._stamps = dict(newest_first[:MAX_NAMES])
        rows = [(b"", self._floor), *self._stamps.items()]
        write_record(self._state, _NAME, b"".join(_ROW.pack(*row) for row in rows))


def _key(name: bytes) -> bytes:
    return blake3(name).digest(8)


def clamp(stamp: int) -> int:
    return max(_NEVER, min(stamp, -_NEVER - 1))
