"""Which transfers have landed here and which were recalled, by the digests of their manifests.

It spares a sink from fetching a manifest only to refuse it. The ledger is what keeps old versions out for good, so
this may be bounded.
"""

import struct
from contextlib import suppress

from blake3 import blake3

from pncd.store.home import read_record, write_record
from pncd.store.ledger import clamp
from pncd.store.manifest import ROOT, Manifest

MAX_LANDED = 4096  # a record of 200 kB, which each commit rewrites
MAX_RECALLED = 256

_LANDED = struct.Struct("<32sq8s")  # a key, its greatest stamp, and a hash of its top-level names; oldest first
_RECALLED = struct.Struct("<32sq")  # a key and its greatest stamp; oldest first
_PROOF = struct.Struct("<16s")  # by which a recall is passed on; oldest first
_REPLACED = bytes(8)  # in place of the names, once another version has landed under them


class History:
    """The inbox's lock guards changes. They replace whole tables, so that any thread may ask without it."""

    def __init__(self, state: int) -> None:
        self._landed: dict[bytes, tuple[int, bytes]] = {}
        self._recalled: dict[bytes, int] = {}
        self.proofs: list[bytes] = [proof for (proof,) in _PROOF.iter_unpack(_rows(state, "proofs", _PROOF))]
        self.absorb(state)

    def absorb(self, state: int) -> None:
        """Add what a state directory knows. What was known stays: a user who deletes it all wants no file back."""
        landed = {key: (stamp, names) for key, stamp, names in _LANDED.iter_unpack(_rows(state, "landed", _LANDED))}
        self._landed = landed | self._landed
        self._recalled = dict(_RECALLED.iter_unpack(_rows(state, "recalled", _RECALLED))) | self._recalled

    def has_landed(self, key: bytes, stamp: int) -> bool:
        """A source may go back to a version that it had replaced. Under its later stamp, that is news again."""
        row = self._landed.get(key)
        return row is not None and (row[1] != _REPLACED or clamp(stamp) <= row[0])

    def record(self, state: int, key: bytes | None, manifest: Manifest, stamp: int) -> list[bytes]:
        """Note a landing, whose key is None for a stream. Returns the keys of the versions that it replaced."""
        names = blake3(b"/".join(manifest.names[top] for top in manifest.children(ROOT))).digest(len(_REPLACED))
        replaced = [other for other, row in self._landed.items() if row[1] == names and other != key]
        landed = self._landed | {other: (self._landed[other][0], _REPLACED) for other in replaced}
        if key:
            earlier, _ = landed.pop(key, (clamp(stamp), names))
            landed[key] = max(clamp(stamp), earlier), names
        if key or replaced:
            self._landed = dict(list(landed.items())[-MAX_LANDED:])
            _save(state, "landed", b"".join(_LANDED.pack(key, *row) for key, row in self._landed.items()))
        return replaced

    def is_recalled(self, key: bytes, stamp: int) -> bool:
        recalled = self._recalled.get(key)
        return recalled is not None and clamp(stamp) <= recalled

    def recall(self, state: int, key: bytes, stamp: int, proof: bytes) -> bool:
        """False if what has landed came from a later send, which the recall does not touch."""
        if not self.is_recalled(key, stamp):
            rows = [*(row for row in self._recalled.items() if row[0] != key), (key, clamp(stamp))][-MAX_RECALLED:]
            self._recalled = dict(rows)
            _save(state, "recalled", b"".join(_RECALLED.pack(*row) for row in rows))
            self.proofs = [*self.proofs, proof][-MAX_RECALLED:]
            _save(state, "proofs", b"".join(map(_PROOF.pack, self.proofs)))
        return key not in self._landed or self._landed[key][0] <= clamp(stamp)


def _rows(state: int, name: str, row: struct.Struct) -> bytes:
    payload = read_record(state, name)
    return b"" if len(payload) % row.size else payload


def _save(state: int, name: str, payload: bytes) -> None:
    with suppress(OSError):
        write_record(state, name, payload)
