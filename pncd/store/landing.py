"""Giving staged files their names, and taking them back if that fails half way."""

import errno
import os
from contextlib import suppress
from itertools import count
from typing import Literal

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import FOLDER, MAX_NAME, ROOT
from pncd.store.stage import KEPT, SKIPPED, Stage
from pncd.store.survey import ALIKE, Survey, check_spelling
from pncd.store.tree import Tree

Existing = Literal["replace", "skip", "backup"]

# FAT has no hard links, and Linux allows none to another user's file or past a file's limit.
_NO_LINK = (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS, errno.EMLINK)


class Landing:
    def __init__(self, target: Tree, stage: Stage, survey: Survey, existing: Existing) -> None:
        self._target, self._stage, self._survey, self._existing = target, stage, survey, existing
        self._manifest = stage.manifest
        self._added: list[int] = []
        self._replaced: list[int] = []
        self._backups: list[tuple[int, bytes]] = []

    def run(self) -> None:
        """The stage must be durable already: a name may reach the disk at any moment from here on."""
        moves = self._survey.moves()
        with disk.opened(self._stage.open_replaced()) as replaced:
            entry = ROOT
            try:
                # Backwards, so that a sent 'a.~1~' has its name before the backup of 'a' looks for one.
                for entry in reversed(moves):
                    self._move(entry, replaced)
                entry = ROOT
                self._settle(moves)
            except PncdError:
                self._undo(replaced)
                raise
            except OSError as error:
                self._undo(replaced)
                action = "flush the files to disk" if entry == ROOT else f"store {self._manifest.show(entry)}"
                raise disk.failure(action, error) from error

    def _move(self, entry: int, replaced: int) -> None:
        name, source, target = self._manifest.names[entry], self._stage.tree.parent(entry), self._target.parent(entry)
        try:
            disk.rename_new(source, name, target, name)
        except FileExistsError:
            if not self._survey.found[entry]:  # One folder may ignore case where the rest of its file system does not.
                check_spelling(self._target, self._manifest.parents[entry], [entry])
            if self._manifest.kinds[entry] == FOLDER:
                raise
        else:
            self._added.append(entry)
            return
        if self._existing == "skip":
            self._stage.fates[entry] = SKIPPED
            return
        if self._existing == "backup":
            self._backups.append((entry, _back_up(target, name)))
        elif _link(target, name, replaced, b"%d" % entry):
            self._replaced.append(entry)
        os.rename(name, name, src_dir_fd=source, dst_dir_fd=target)

    def _settle(self, moves: list[int]) -> None:
        """Put mtimes and modes right, and flush. Kept files too: nothing says that they have reached the disk."""
        manifest, found, fates = self._manifest, self._survey.found, self._stage.fates
        folders = [entry for entry in manifest.folders() if found[entry]]
        kept = [entry for entry, fate in enumerate(fates) if fate == KEPT]
        for entry in folders if self._existing != "skip" else ():
            disk.set_mtime(self._target.folder(entry), manifest.mtimes[entry])
        for entry in kept:
            if found[entry] == ALIKE:
                with disk.opened(self._target.open(entry)) as fd:
                    disk.set_mtime(fd, manifest.mtimes[entry])
                    with suppress(PermissionError):  # FAT has no permissions
                        os.fchmod(fd, self._stage.mode(entry))
        # On FAT a rename is three changes, each flushed by itself: the old name goes, a new and empty one comes, and
        # the file's length and place are written into that. An old name that stayed would share the file's blocks,
        # and clearing the stage after a power cut would free them.
        left = sorted({manifest.parents[entry] for entry in moves})
        moved = [entry for entry in moves if fates[entry] != SKIPPED]
        self._stage.flusher.flush((self._stage.tree, left), (self._target, [*moved, *kept, *folders, ROOT]))

    def _undo(self, replaced: int) -> None:
        names, target = self._manifest.names, self._target
        for entry in self._added:
            with suppress(OSError):
                source, stage = target.parent(entry), self._stage.tree.parent(entry)
                os.rename(names[entry], names[entry], src_dir_fd=source, dst_dir_fd=stage)
        for entry in self._replaced:
            with suppress(OSError):
                os.rename(b"%d" % entry, names[entry], src_dir_fd=replaced, dst_dir_fd=target.parent(entry))
        for entry, backup in self._backups:
            with suppress(OSError):
                folder = target.parent(entry)
                os.rename(backup, names[entry], src_dir_fd=folder, dst_dir_fd=folder)
                os.unlink(backup, dir_fd=folder)  # rename leaves both names if they are links to one file


def _back_up(folder: int, name: bytes) -> bytes:
    """Give a file a numbered name that is free, as a second name if the file system allows."""
    status = os.lstat(name, dir_fd=folder)
    for number in count(1):
        suffix = b".~%d~" % number
        backup = name[: MAX_NAME - len(suffix)] + suffix
        taken = disk.look_up(folder, backup)
        if taken is None:
            if not _link(folder, name, folder, backup):
                disk.rename_new(folder, name, folder, backup)
            break
        if backup != name and os.path.samestat(taken, status):  # made by a commit that was cut short
            break
    return backup


def _link(folder: int, name: bytes, new_folder: int, new_name: bytes) -> bool:
    try:
        os.link(name, new_name, src_dir_fd=folder, dst_dir_fd=new_folder, follow_symlinks=False)
    except OSError as error:
        if error.errno in _NO_LINK:
            return False
        raise
    return True
