"""Reaching a manifest's entries below a directory without passing through a link."""

import os

from pncd.store.disk import FOLDER_FLAGS, READ_FLAGS, hole_length, opened, read_at
from pncd.store.manifest import ROOT, Manifest


class Tree:
    """Opens one name at a time, so a path may be of any length. Holds at most one descriptor of its own."""

    def __init__(self, manifest: Manifest, root: int) -> None:
        self.manifest = manifest
        self._root = root  # borrowed
        self._entry = ROOT
        self._fd = root

    def folder(self, entry: int) -> int:
        """A folder's descriptor, which is good until the next call on this tree."""
        if entry == self._entry:
            return self._fd
        descent = []
        while entry not in (ROOT, self._entry):
            descent.append(entry)
            entry = self.manifest.parents[entry]
        if entry == ROOT:
            self.rest()
        for step in reversed(descent):
            fd = self._open_folder(self._fd, step)
            self.rest()
            self._entry, self._fd = step, fd
        return self._fd

    def parent(self, entry: int) -> int:
        return self.folder(self.manifest.parents[entry])

    def open(self, entry: int, flags: int = READ_FLAGS, mode: int = 0) -> int:
        parent = self.manifest.parents[entry]
        return self._open(self._fd if parent == self._entry else self.folder(parent), entry, flags, mode)

    def read(self, entry: int, offset: int, buffer: memoryview) -> bool:
        """Fill `buffer` from a file. False if that fails for any reason."""
        try:
            fd = self.open(entry)
            try:
                return read_at(fd, buffer, offset)
            finally:
                os.close(fd)
        except OSError:
            return False

    def hole_length(self, entry: int, offset: int) -> int:
        """How many zeros a file is known to have from here on, without reading it."""
        try:
            with opened(self.open(entry)) as fd:
                return hole_length(fd, offset)
        except OSError:
            return 0

    def rest(self) -> None:
        """Close the folder last used, so that the next call finds things where they are by then."""
        entry, fd = self._entry, self._fd
        self._entry, self._fd = ROOT, self._root
        if entry != ROOT:
            os.close(fd)

    def _open_folder(self, parent: int, entry: int) -> int:
        return self._open(parent, entry, FOLDER_FLAGS, 0)

    def _open(self, parent: int, entry: int, flags: int, mode: int) -> int:
        return os.open(self.manifest.names[entry], flags | os.O_NOFOLLOW, mode, dir_fd=parent)
