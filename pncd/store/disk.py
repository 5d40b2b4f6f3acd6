"""System calls that `os` lacks or leaves half done, and their failures in words."""

import errno
import os
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache

from pncd.errors import PncdError, printable

Bytes = bytes | bytearray | memoryview

FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW
# Should a named pipe or a terminal have taken a file's place, opening it must neither wait nor adopt it.
READ_FLAGS = os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY

FAT, EXFAT, NFS = 0x4D44, 0x2011BAB0, 0x6969  # values of `file_system_type`

_SHOWN_LENGTH = 160  # characters; keeps a message that names a file within one datagram
_RENAME_NOREPLACE = 1  # linux/fs.h
_SYNC_FILE_RANGE_WRITE = 2  # linux/fs.h
_PUNCH_HOLE = 3  # FALLOC_FL_PUNCH_HOLE with FALLOC_FL_KEEP_SIZE, linux/falloc.h
_STATFS_SIZE = 256  # bytes; more than struct statfs has on any processor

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


def create(folder: int, name: bytes | str, mode: int = 0o600) -> int:
    return os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode, dir_fd=folder)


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


def hole_length(fd: int, offset: int) -> int:
    """How many bytes a file has from here on without storing them, so that they are zeros. Moves its position."""
    try:
        return os.lseek(fd, offset, os.SEEK_DATA) - offset
    except OSError as error:
        return max(os.fstat(fd).st_size - offset, 0) if error.errno == errno.ENXIO else 0  # No data follows.


def erase(fd: int, offset: int, length: int) -> None:
    """Turn what a file has of these bytes into zeros: a hole, if the file system has holes."""
    length = min(length, os.fstat(fd).st_size - offset)
    if length > 0:
        try:
            _libc("fallocate64", "iiqq")(fd, _PUNCH_HOLE, offset, length)
        except OSError as error:
            if error.errno not in (errno.EOPNOTSUPP, errno.ENOSYS):
                raise
            write_at(fd, memoryview(bytes(length)), offset)


def set_mtime(fd: int, mtime: int) -> None:
    try:
        os.utime(fd, ns=(mtime, mtime))
    except OSError as error:
        # Only the owner may set times, and on FAT and some network mounts every file has one fixed owner.
        if error.errno not in (errno.EPERM, errno.EOPNOTSUPP, errno.ENOSYS):
            raise


def sync_folder(fd: int) -> None:
    if is_fat(fd):
        # Linux files a new FAT folder's first block under the folder above, so that its own fsync passes it over.
        sync_file_system(fd)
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


def drop_cache(fd: int) -> None:
    """Forget a file's pages, but for those that have yet to be written."""
    os.posix_fadvise(fd, 0, 0, os.POSIX_FADV_DONTNEED)


def file_system_type(fd: int) -> int:
    """The magic number of statfs(2), which os.fstatvfs leaves out; 0 if it is not to be had."""
    import ctypes

    status = ctypes.create_string_buffer(_STATFS_SIZE)
    with suppress(OSError):
        _libc("fstatfs", "is")(fd, status)
    return ctypes.c_ulong.from_buffer(status).value


def is_fat(fd: int) -> bool:
    return file_system_type(fd) in (FAT, EXFAT)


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


def unlisted(folder: int, names: Iterable[bytes]) -> set[bytes]:
    """Those names that a folder does not list byte for byte, whether or not they lead to a file."""
    missing = set(names)
    with os.scandir(folder) as listing:
        while missing and (found := next(listing, None)):
            missing.discard(os.fsencode(found.name))
    return missing


def spelling(folder: int, name: bytes) -> bytes:
    """The name by which a folder lists the file that `name` leads to; empty if that cannot be told."""
    status = os.lstat(name, dir_fd=folder)
    listed = [os.fsencode(other) for other in os.listdir(folder)]
    # Some network and FUSE file systems give each spelling an inode of its own, so the likeliest name comes first.
    alike = (other for other in listed if os.fsdecode(other).casefold() == os.fsdecode(name).casefold())
    same = (other for other in listed if (found := look_up(folder, other)) and os.path.samestat(found, status))
    return next(alike, b"") or next(same, b"")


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
    """A C function that returns -1 on failure. Its arguments are int (i), 64-bit (q) or strings and buffers (s)."""
    import ctypes  # here, since a source never needs it and start-up counts

    function = getattr(ctypes.CDLL(None, use_errno=True), name, None)
    if function is not None:
        types = {"i": ctypes.c_int, "q": ctypes.c_int64, "s": ctypes.c_char_p}
        function.argtypes = [types[letter] for letter in arguments]

    def call(*values: object) -> None:
        if function is None or function(*values) == -1:
            code = errno.ENOSYS if function is None else ctypes.get_errno()
            raise OSError(code, os.strerror(code))

    return call
