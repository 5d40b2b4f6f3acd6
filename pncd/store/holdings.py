"""Which chunks a sink has, in staged files or in existing ones.

The rule: a chunk is held only if each of its pieces is right where it will be taken from. That is the existing
file for an entry that is KEPT, nowhere for one that is SKIPPED, and the stage for any other. Nothing on disk is
believed without its digest, so no record of progress exists that could be wrong. A chunk whose digest is that of
zeros is always held: what it lacks becomes a hole.
"""

from collections.abc import Callable, Iterable
from contextlib import suppress

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import FOLDER, Piece
from pncd.store.stage import KEPT, SKIPPED, WANTED, Stage
from pncd.store.survey import ALIKE, Survey
from pncd.store.tree import Tree

_Plan = list[tuple[Tree, Piece]]


class Holdings:
    def __init__(self, target: Tree, stage: Stage, survey: Survey) -> None:
        self._target, self._stage, self._survey = target, stage, survey
        self._manifest = stage.manifest
        self._bits = bytearray(-(-self._manifest.chunks // 8))
        self._loans: dict[int, bool] = {}  # chunks that matched with existing files: whether with staged ones too
        self._lengths: dict[int, int] = {}  # of an earlier attempt's files
        self._doubted: dict[int, int] = {}  # chunks to hash again before the commit, and the entry that is why

    @property
    def bitmap(self) -> int:
        return int.from_bytes(self._bits, "little")

    def __contains__(self, index: int) -> bool:
        return bool(self._bits[index >> 3] >> (index & 7) & 1)

    def _add(self, index: int) -> None:
        self._bits[index >> 3] |= 1 << (index & 7)

    def search(self, skip: bool, cancelled: Callable[[], bool]) -> None:
        """Give each file its fate, and find the chunks that are here. Writes no data."""
        manifest, fates, found = self._manifest, self._stage.fates, self._survey.found
        existing = [entry for entry, state in enumerate(found) if state and manifest.kinds[entry] != FOLDER]
        for entry in existing:
            fates[entry] = SKIPPED if skip else KEPT if found[entry] >= ALIKE else WANTED
        self._lengths = self._stage.recover()
        if not existing and not self._lengths:
            return
        self._forget_cached(self._stage.tree, self._lengths, cancelled)
        self._forget_cached(self._target, [entry for entry in existing if fates[entry] == KEPT], cancelled)
        for index in range(manifest.chunks):
            disk.stop_if(cancelled)
            pieces = manifest.pieces(index)
            if all(fates[piece[0]] == SKIPPED for piece in pieces):
                self._add(index)
            elif manifest.is_zero(index):
                for entry, offset, start, stop in pieces:
                    if fates[entry] == KEPT and not self._has_zeros(entry, offset, stop - start):
                        fates[entry] = WANTED
            elif not self._find(index, pieces) and len(pieces) == 1 and fates[pieces[0][0]] == KEPT:
                fates[pieces[0][0]] = WANTED

    def _forget_cached(self, tree: Tree, entries: Iterable[int], cancelled: Callable[[], bool]) -> None:
        """These files may land as they are. After a write that failed, memory shows bytes that the disk lacks."""
        for entry in entries:
            disk.stop_if(cancelled)
            # A file that cannot be opened cannot be read either, and so will match nothing.
            with suppress(PermissionError, FileNotFoundError), disk.opened(tree.open(entry)) as fd:
                self._stage.flusher.forget_cached(fd)

    def _has_zeros(self, entry: int, offset: int, length: int) -> bool:
        if self._target.hole_length(entry, offset) >= length:
            return True
        part = bytearray(length)
        return self._target.read(entry, offset, memoryview(part)) and part == bytes(length)

    def _find(self, index: int, pieces: list[Piece]) -> bool:
        mixed = self._plan(pieces, use_stage=True)
        if mixed and self._compose(index, mixed):
            if any(tree is self._target for tree, _ in mixed):
                self._loans[index] = True
            else:
                self._add(index)
            return True
        plain = self._plan(pieces, use_stage=False)
        if plain and plain != mixed and self._compose(index, plain):
            self._loans[index] = False
            return True
        return False

    def _plan(self, pieces: list[Piece], *, use_stage: bool) -> _Plan:
        """Where each piece might be read. Empty if one of them is nowhere."""
        plan: _Plan = []
        for piece in pieces:
            entry, offset, start, stop = piece
            if use_stage and self._lengths.get(entry, 0) >= offset + stop - start:
                plan.append((self._stage.tree, piece))
            elif self._survey.lengths[entry] >= offset + stop - start:
                plan.append((self._target, piece))
            else:
                return []
        return plan

    def _compose(self, index: int, plan: _Plan) -> memoryview | None:
        """The chunk, if these pieces make it."""
        chunk = memoryview(bytearray(self._manifest.length(index)))
        if all(tree.read(entry, offset, chunk[start:stop]) for tree, (entry, offset, start, stop) in plan):
            return chunk if blake3(chunk).digest() == self._manifest.digest(index) else None
        return None

    def copy_loans(self, cancelled: Callable[[], bool]) -> None:
        """Stage the parts of existing files that changed files share with them."""
        fates = self._stage.fates
        for index, use_stage in self._loans.items():
            disk.stop_if(cancelled)
            plan = self._plan(self._manifest.pieces(index), use_stage=use_stage)
            copies = [piece for tree, piece in plan if tree is self._target and fates[piece[0]] < KEPT]
            if copies:
                chunk = self._compose(index, plan)
                if chunk is None:
                    continue
                for entry, offset, start, stop in copies:
                    self._stage.put(entry, offset, chunk[start:stop])
            self._add(index)
        self._loans, self._lengths = {}, {}

    def zeros(self) -> list[int]:
        """The chunks of zeros that are not yet held."""
        return [index for index in range(self._manifest.chunks) if index not in self and self._manifest.is_zero(index)]

    def leave_holes(self, zeros: list[int], cancelled: Callable[[], bool]) -> None:
        """Hold these chunks of zeros. `search` has seen to it that the files that are kept have them."""
        for index in zeros:
            disk.stop_if(cancelled)
            for entry, offset, start, stop in self._manifest.pieces(index):
                if self._stage.fates[entry] < KEPT:
                    self._stage.put_zeros(entry, offset, stop - start)
            self._add(index)

    def store(self, index: int, chunk: memoryview) -> None:
        fates, put = self._stage.fates, self._stage.put
        for entry, offset, start, stop in self._manifest.pieces(index):
            fate = fates[entry]
            if fate == KEPT:
                # An unchanged file travels if it shares a chunk with a changed one, but need not be rewritten.
                existing = bytearray(stop - start)
                if self._target.read(entry, offset, memoryview(existing)) and existing == chunk[start:stop]:
                    continue
                self._stop_keeping(entry)
            if fate != SKIPPED:
                put(entry, offset, chunk[start:stop])
        self._add(index)

    def _stop_keeping(self, entry: int) -> None:
        manifest = self._manifest
        held = [index for index in manifest.span(entry) if index in self]
        self._doubted.update(dict.fromkeys(held, entry))  # first, so that a copy that fails cannot be committed
        for index in held:
            offset = max(index * manifest.chunk_size - manifest.starts[entry], 0)
            end = min((index + 1) * manifest.chunk_size - manifest.starts[entry], manifest.sizes[entry])
            if manifest.is_zero(index):
                self._stage.put_zeros(entry, offset, end - offset)
                continue
            part = memoryview(bytearray(end - offset))
            if not self._target.read(entry, offset, part):
                raise self._changed(entry)
            self._stage.put(entry, offset, part)

    def confirm(self, now: Survey) -> None:
        """Raise unless the existing files that the delivery counts on are still right."""
        manifest, fates = self._manifest, self._stage.fates
        for entry, fate in enumerate(fates):
            if fate == SKIPPED and not now.found[entry]:
                raise self._changed(entry)
            if fate == KEPT and now.marks[entry] != self._survey.marks[entry]:
                if not now.marks[entry] or now.lengths[entry] != manifest.sizes[entry]:
                    raise self._changed(entry)
                self._doubted.update(dict.fromkeys(manifest.span(entry), entry))
        for index, entry in self._doubted.items():
            plan = [(self._target if fates[p[0]] >= KEPT else self._stage.tree, p) for p in manifest.pieces(index)]
            if not self._compose(index, plan):
                raise self._changed(entry)

    def _changed(self, entry: int) -> PncdError:
        return PncdError(f"{self._manifest.show(entry)} changed at the sink during the transfer: send it again")
