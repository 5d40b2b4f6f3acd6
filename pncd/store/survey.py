"""What already stands in the output directory under a manifest's names."""

import errno
import os
import stat
from array import array
from collections.abc import Callable
from contextlib import suppress

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import FOLDER, ROOT, STATE_NAME
from pncd.store.stage import KEPT, Stage
from pncd.store.tree import Tree

ABSENT = 0
PRESENT = 1  # a folder, or a file or link that only a new file can put right
ALIKE = 2  # a file of the right size, whose mtime or mode is wrong and may be changed
SAME = 3  # a file of the right size, mtime and mode


class Survey:
    """One look at every name. Raises if something stands where it cannot be replaced."""

    def __init__(self, target: Tree, stage: Stage, cancelled: Callable[[], bool] = disk.never) -> None:
        self._target, self._stage = target, stage
        manifest = self._manifest = target.manifest
        self.found = bytearray(len(manifest))
        self.lengths = array("q", bytes(8 * len(manifest)))  # of regular files
        self.marks = array("q", self.lengths)  # a file's mark changes if the file does
        self._device = os.fstat(target.folder(ROOT)).st_dev
        self._state = os.lstat(STATE_NAME, dir_fd=target.folder(ROOT))
        self._user = os.geteuid()
        entry = 0
        try:
            while entry < len(manifest):
                disk.stop_if(cancelled)
                status = disk.look_up(target.parent(entry), manifest.names[entry])
                if status is None:
                    entry = manifest.ends[entry]
                    continue
                judge = self._judge_folder if manifest.kinds[entry] == FOLDER else self._judge_file
                self.found[entry] = judge(entry, status)
                entry += 1
            for entry in (ROOT, *(folder for folder in manifest.folders() if self.found[folder])):
                check_spelling(target, entry, [child for child in manifest.children(entry) if self.found[child]])
        except OSError as error:
            raise disk.failure(f"store {manifest.show(entry)}", error) from error

    def moves(self) -> list[int]:
        """The entries that a commit renames: new folders whole, and staged files in the folders that exist."""
        manifest, moves, entry = self._manifest, [], 0
        while entry < len(manifest):
            if manifest.kinds[entry] == FOLDER and self.found[entry]:
                entry += 1
                continue
            if self._stage.fates[entry] < KEPT:
                moves.append(entry)
            entry = manifest.ends[entry]
        return moves

    def check_access(self) -> None:
        for folder in sorted({self._manifest.parents[entry] for entry in self.moves()}):
            if not self._may(os.W_OK | os.X_OK, b".", folder):
                raise PncdError(f"cannot write in {self._manifest.show(folder)}: permission denied, or it is read-only")

    def _may(self, access: int, name: bytes, folder: int) -> bool:
        return os.access(name, access, dir_fd=self._target.folder(folder), effective_ids=True)

    def _judge_folder(self, entry: int, status: os.stat_result) -> int:
        if stat.S_ISLNK(status.st_mode):
            raise self._blocked(entry, "a symbolic link")
        if not stat.S_ISDIR(status.st_mode):
            raise self._blocked(entry, "a file")
        if os.path.samestat(status, self._state):  # by another spelling, on a file system that ignores case
            raise PncdError(f"the name {self._manifest.show(entry)} is reserved for a sink's own state")
        if status.st_dev != self._device:
            raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))
        return PRESENT

    def _judge_file(self, entry: int, status: os.stat_result) -> int:
        if stat.S_ISLNK(status.st_mode):
            return PRESENT
        if not stat.S_ISREG(status.st_mode):
            raise self._blocked(entry, "a folder" if stat.S_ISDIR(status.st_mode) else "a special file")
        self.lengths[entry] = status.st_size
        self.marks[entry] = hash((status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
        if status.st_size != self._manifest.sizes[entry]:
            return PRESENT
        if not status.st_size and not self._may(os.R_OK, self._manifest.names[entry], self._manifest.parents[entry]):
            return PRESENT  # a file with data shows that it is unreadable when it is compared
        if (status.st_mtime_ns, stat.S_IMODE(status.st_mode)) == (
            self._manifest.mtimes[entry],
            self._stage.mode(entry),
        ):
            return SAME
        # Changing a file that has a second name would change something outside the transfer.
        return ALIKE if status.st_nlink == 1 and self._user in (0, status.st_uid) else PRESENT

    def _blocked(self, entry: int, obstacle: str) -> PncdError:
        kind = "folder" if self._manifest.kinds[entry] == FOLDER else "file"
        return PncdError(
            f"cannot store the {kind} {self._manifest.show(entry)}: {obstacle} at the sink has that name; move it away"
        )


def check_spelling(target: Tree, folder: int, entries: list[int]) -> None:
    """Raise if one of these names leads to a file of another name, which storing it would silently replace."""
    manifest = target.manifest
    by_name = {manifest.names[entry]: entry for entry in entries}
    for name in sorted(disk.unlisted(target.folder(folder), by_name)) if entries else ():
        with suppress(FileNotFoundError):  # It has gone since it was found, and so is in nobody's way.
            other = disk.shown(disk.spelling(target.folder(folder), name)) or "another name"
            raise PncdError(
                f"the sink's file system cannot tell {manifest.show(by_name[name])} from {other}, which is there: "
                "rename one of them"
            )
