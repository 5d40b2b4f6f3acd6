"""System calls that `os` lacks or leaves half done, and their failures in words."""

import errno
import os
import stat
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from pncd.errors import PncdError, printable

Bytes = bytes | bytearray | memoryview

FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
# Should a named pipe or a terminal have taken a file's place, opening it must neither wait nor adopt it.
READ_FLAGS = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY

_SHOWN_LENGTH = 160  # characters; keeps a message that names a file within one datagram
_RENAME_NOREPLACE = 1  # linux/fs.h
_SYNC_FILE_RANGE_WRITE = 2  # linux/fs.h

_CAUSES = {
    errno.ENOSPC: "the disk is full",
    errno.EDQUOT: "the disk quota is used up",
    errno.EROFS: "the file system is read-only",
    errno.EFBIG: "the file is larger than the file system or a limit allows",
    errno.EXDEV: "it is on another file system than the output directory",
    errno.EPIPE: "the program that read it has closed the pipe",
}


def shown(path: bytes | str) -> str:
    text = printable(os.fsdecode(path))
    if len(text) <= _SHOWN_LENGTH:
        return text
    return f"{text[: _SHOWN_LENGTH // 2]}...{text[-_SHOWN_LENGTH // 2 :]}"


def failure(action: str, error: OSError) -> PncdError:
    cause = _CAUSES.get(error.errno or 0) or (error.strerror or "unknown error").lower()
    return PncdError(f"cannot {action}: {cause}")


@contextmanager
def attempting(action: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise failure(action, error) from error


@contextmanager
def opened(fd: int) -> Iterator[int]:
    try:
        yield fd
    finally:
        os.close(fd)


def never() -> bool:
    return False


def stop_if(cancelled: Callable[[], bool]) -> None:
    if cancelled():
        raise PncdError("the transfer was cancelled")


def read_at(fd: int, buffer: memoryview, offset: int) -> bool:
    """Fill `buffer`. False if the file ends first."""
    done = os.preadv(fd, (buffer,), offset)
    while done < len(buffer):
        more = os.preadv(fd, (buffer[done:],), offset + done)
        if not more:
            return False
        done += more
    return True


def write_at(fd: int, data: memoryview, offset: int) -> None:
    done = os.pwrite(fd, data, offset)
    while done < len(data):
        done += os.pwrite(fd, data[done:], offset + done)


def set_mtime(fd: int, mtime: int) -> None:
    try:
        os.utime(fd, ns=(mtime, mtime))
    except OSError as error:
        # Only the owner may set times, and on FAT and some network mounts every file has one fixed owner.
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise


def sync_folder(fd: int) -> None:
    try:
        os.fsync(fd)
    except OSError as error:
        if error.errno != errno.EINVAL:  # how a file system says that its directories need no flush
            raise


def sync_file_system(fd: int) -> None:
    _libc("syncfs", "i")(fd)


def start_write_back(fd: int, offset: int, length: int) -> None:
    with suppress(OSError):  # only a hint: the flush before a commit reports what matters
        _libc("sync_file_range", "iqqi")(fd, offset, length, _SYNC_FILE_RANGE_WRITE)


def rename_new(source: int, name: bytes, target: int, new_name: bytes) -> None:
    """Rename, or raise FileExistsError if the name is taken."""
    try:
        _libc("renameat2", "isisi")(source, name, target, new_name, _RENAME_NOREPLACE)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOSYS):  # NFS and some FUSE file systems lack the flag
            raise
        if look_up(target, new_name):
            raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST)) from None
        os.rename(name, new_name, src_dir_fd=source, dst_dir_fd=target)


def look_up(folder: int, name: bytes | str) -> os.stat_result | None:
    try:
        return os.lstat(name, dir_fd=folder)
    except FileNotFoundError:
        return None


def remove(folder: int, name: bytes | str) -> None:
    """Remove a name and all below it, following no link."""
    try:
        os.unlink(name, dir_fd=folder)
    except FileNotFoundError:
        pass
    except IsADirectoryError:
        with opened(os.open(name, FOLDER_FLAGS, dir_fd=folder)) as fd:
            for child in os.listdir(fd):
                remove(fd, child)
        os.rmdir(name, dir_fd=folder)


def usage(folder: int, name: str) -> tuple[int, int]:
    """The bytes and inodes that a name and all below it take up."""
    status = os.lstat(name, dir_fd=folder)
    space, inodes = status.st_blocks * 512, 1
    if stat.S_ISDIR(status.st_mode):
        with opened(os.open(name, FOLDER_FLAGS, dir_fd=folder)) as fd:
            for child in os.listdir(fd):
                more_space, more_inodes = usage(fd, child)
                space += more_space
                inodes += more_inodes
    return space, inodes


@cache
def _libc(name: str, arguments: str) -> Callable[..., None]:
    """A C function that returns -1 on failure. Its arguments are int (i), 64-bit (q) or strings (s)."""
    import ctypes  # here, since a source never needs it and start-up counts

    function = getattr(ctypes.CDLL(None, use_errno=True), name, None)
    if function is not None:
        types = {"i": ctypes.c_int, "q": ctypes.c_int64, "s": ctypes.c_char_p}
        function.argtypes = [types[letter] for letter in arguments]

    def call(*values: int | bytes) -> None:
        if function is None or function(*values) == -1:
            code = errno.ENOSYS if function is None else ctypes.get_errno()
            raise OSError(code, os.strerror(code))

    return call
