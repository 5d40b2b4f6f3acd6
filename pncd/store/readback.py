"""Reading a sink's own files for its neighbours. The user may have done anything to them, so every read is hashed."""

import os
import stat
from collections.abc import Sequence
from contextlib import ExitStack, suppress

from blake3 import blake3

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import Manifest, decode
from pncd.store.tree import Tree


class Landed:
    """A landed transfer as content to send. It holds nothing open."""

    def __init__(self, directory: str, manifest: bytes, size: int, chunk_size: int) -> None:
        self._directory, self._manifest = directory, decode(manifest, size, chunk_size)
        self.manifest, self.size, self.label = manifest, size, self._manifest.label()
        self.files = self._manifest.count_files()
        self._check_sizes()

    def _check_sizes(self) -> None:
        """Finds most changes before anything is offered."""
        manifest, entry = self._manifest, 0
        try:
            with ExitStack() as stack:
                tree = _open_tree(manifest, self._directory, stack)
                for entry, size in enumerate(manifest.sizes):
                    if size:
                        status = os.lstat(manifest.names[entry], dir_fd=tree.parent(entry))
                        if not stat.S_ISREG(status.st_mode) or status.st_size != size:
                            raise _changed(manifest, entry)
        except OSError:
            raise _changed(manifest, entry) from None

    def read_into(self, index: int, buffer: memoryview) -> bytes:
        return read_back(self._manifest, [self._directory], index, buffer)


def read_back(manifest: Manifest, directories: Sequence[str], index: int, buffer: memoryview) -> bytes:
    """Put a chunk at the start of `buffer`, each piece from the first directory that has it. Returns its digest."""
    length = manifest.length(index)
    if len(buffer) < length:
        raise PncdError(f"generation {index} has {length:,} bytes, too many for a buffer of {len(buffer):,}")
    if manifest.is_zero(index):  # A staged file may not reach this far yet.
        buffer[:length] = bytes(length)
        return manifest.digest(index)
    pieces = manifest.pieces(index)
    with ExitStack() as stack:
        trees = []
        for directory in directories:
            with suppress(OSError):
                trees.append(_open_tree(manifest, directory, stack))
        for entry, offset, start, stop in pieces:
            if not any(tree.read(entry, offset, buffer[start:stop]) for tree in trees):
                raise _changed(manifest, entry)
    if blake3(buffer[:length]).digest() != manifest.digest(index):
        raise _changed(manifest, pieces[0][0], " or a file after it" if len(pieces) > 1 else "")
    return manifest.digest(index)


def _open_tree(manifest: Manifest, directory: str, stack: ExitStack) -> Tree:
    tree = Tree(manifest, stack.enter_context(disk.opened(os.open(directory, os.O_RDONLY | os.O_DIRECTORY))))
    stack.callback(tree.rest)
    return tree


def _changed(manifest: Manifest, entry: int, others: str = "") -> PncdError:
    return PncdError(f"cannot share {manifest.show(entry)}{others}: it is changed, gone or unreadable at this sink")
