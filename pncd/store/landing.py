"""Giving staged files their names, and taking them back if that fails half way."""

import errno
import os
from contextlib import suppress
from itertools import count
from typing import Literal

from pncd.store import disk
from pncd.store.manifest import FOLDER, MAX_NAME, ROOT
from pncd.store.stage import FEW_ENTRIES, KEPT, SKIPPED, Stage
from pncd.store.survey import ALIKE, Survey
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
                self._settle()
            except OSError as error:
                self._undo(replaced)
                action = "flush the files to disk" if entry == ROOT else f"store {self._manifest.show(entry)}"
                raise disk.failure(action, error) from error

    def _move(self, entry: int, replaced: int) -> None:
        name, source, target = self._manifest.names[entry], self._stage.tree.parent(entry), self._target.parent(entry)
        try:
            disk.rename_new(source, name, target, name)
        except FileExistsError:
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

    def _settle(self) -> None:
        """Put mtimes and modes right, and flush. Kept files too: nothing says that they have reached the disk."""
        manifest, found, fates = self._manifest, self._survey.found, self._stage.fates
        few = len(manifest) <= FEW_ENTRIES
        for entry, state in enumerate(found):
            if state and manifest.kinds[entry] == FOLDER:
                fd = self._target.folder(entry)
                if self._existing != "skip":
                    disk.set_mtime(fd, manifest.mtimes[entry])
                if few:
                    disk.sync_folder(fd)
            elif fates[entry] == KEPT and (few or state == ALIKE):
                with disk.opened(self._target.open(entry)) as fd:
                    if state == ALIKE:
                        disk.set_mtime(fd, manifest.mtimes[entry])
                        with suppress(PermissionError):  # FAT has no permissions
                            os.fchmod(fd, self._stage.mode(entry))
                    if few:
                        os.fsync(fd)
        if few or not any(found):
            disk.sync_folder(self._target.folder(ROOT))
        else:
            disk.sync_file_system(self._target.folder(ROOT))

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
