"""Finds out, before any content travels, whether the sink's file system can hold a transfer.

File systems differ in what they fold, forbid and cut short, and mount options change the rules. So none are written
down here. The names are made as empty files in a scratch folder, and the file system is the judge.
"""

import errno
import os
from collections.abc import Callable
from contextlib import suppress

from pncd.errors import PncdError
from pncd.store import disk
from pncd.store.manifest import MAX_NAME, ROOT, Manifest

# A file system that keeps all of these apart, and lists them as they were given, is taken to hold any name.
_AWKWARD_NAMES = {
    *(name.encode() for name in ("a", "A", "a.", "a ", "nul", "\u00e9", "e\u0301", "\U0001f4e1", '\x01"*:<>?\\|')),
    b"\xff",
    b"n" * MAX_NAME,
}
_NAMED = 3  # in one message, which must fit a receipt
_NOT_THE_NAME = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.EMFILE, errno.ENFILE, errno.ENOMEM)
_PROBE = b"probe"
_PROBE_SIZE = 256 << 10  # larger than any block, and quickly written where it does not become a hole


def check_names(manifest: Manifest, scratch: int, cancelled: Callable[[], bool]) -> None:
    """Raise if a name cannot be stored as it is, or stands for the same file as another."""
    if len(manifest) > len(_AWKWARD_NAMES) and _holds_any_name(scratch):
        return
    faults: list[str] = []
    for folder in (ROOT, *manifest.folders()):
        try:
            faults += _rehearse(manifest, folder, scratch, cancelled)
        finally:
            _empty(scratch)
        if len(faults) > _NAMED:
            break
    if faults:
        listed = "; ".join(faults[:_NAMED]) + ("; and more" if len(faults) > _NAMED else "")
        raise PncdError(f"the sink's file system {listed}: rename, or send through tar")


def _rehearse(manifest: Manifest, folder: int, scratch: int, cancelled: Callable[[], bool]) -> list[str]:
    made: dict[bytes, int] = {}
    faults: list[str] = []
    for entry in manifest.children(folder):
        disk.stop_if(cancelled)
        name = manifest.names[entry]
        try:
            os.close(disk.create(scratch, name))
            made[name] = entry
        except FileExistsError:
            twin = made.get(disk.spelling(scratch, name))
            other = "another name" if twin is None else manifest.show(twin)
            faults.append(f"cannot tell {manifest.show(entry)} from {other}")
        except OSError as error:
            if error.errno in _NOT_THE_NAME:
                raise disk.failure(f"store {manifest.show(entry)}", error) from error
            faults.append(f"cannot hold the name {manifest.show(entry)}")
        if len(faults) > _NAMED:
            break
    altered = sorted(disk.unlisted(scratch, made))
    return faults + [f"cannot hold the name {manifest.show(made[name])}" for name in altered]


def _holds_any_name(scratch: int) -> bool:
    try:
        for name in _AWKWARD_NAMES:
            os.close(disk.create(scratch, name))
        return not disk.unlisted(scratch, _AWKWARD_NAMES)
    except OSError:
        return False
    finally:
        _empty(scratch)


def check_sizes(manifest: Manifest, scratch: int) -> None:
    """Raise if a file is larger than the file system allows, as one of 4 GiB is on FAT."""
    largest = max(range(len(manifest)), key=manifest.sizes.__getitem__)
    try:
        with disk.opened(disk.create(scratch, _PROBE)) as fd:
            os.lseek(fd, manifest.sizes[largest], os.SEEK_SET)
    except OSError as error:
        if error.errno != errno.EINVAL:
            raise
        raise PncdError(
            f"the sink's file system cannot hold {manifest.show(largest)}, a file of {manifest.sizes[largest]:,} bytes"
        ) from None
    finally:
        _empty(scratch)


def has_holes(scratch: int) -> bool:
    """Whether the parts of a file that were never written take no space."""
    try:
        with suppress(OSError), disk.opened(disk.create(scratch, _PROBE)) as fd:
            os.ftruncate(fd, _PROBE_SIZE)
            return os.fstat(fd).st_blocks * 512 < _PROBE_SIZE
        return False
    finally:
        _empty(scratch)


def _empty(scratch: int) -> None:
    for name in os.listdir(scratch):
        os.unlink(name, dir_fd=scratch)
