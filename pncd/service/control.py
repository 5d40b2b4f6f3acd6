"""The control socket. Whoever may connect gets one JSON snapshot and the end of the stream; nothing is read."""

import asyncio
import contextlib
import errno
import os
import socket
import stat
from collections.abc import Callable

import msgspec

from pncd.errors import PncdError
from pncd.service.snapshot import FORMAT_VERSION, Snapshot

SYSTEM_DIRECTORY = "/run/pncd"  # holds the RuntimeDirectory of each instance of the unit
DIRECTORY_VARIABLE = "PNCD_CONTROL_DIR"  # keeps a set of daemons apart: the only place for their default sockets
ANSWER_TIMEOUT = 5.0


class NotRunning(PncdError):
    """Nothing listens on the socket."""


class ControlServer:
    def __init__(self, path: str, snapshot: Callable[[], Snapshot]) -> None:
        self._path = path
        self._snapshot = snapshot

    async def start(self) -> None:
        listener = socket.socket(socket.AF_UNIX)
        try:
            self._clear_the_way()
            os.fchmod(listener.fileno(), 0o660)  # the file inherits this, so it is never open to others
            listener.bind(self._path)
            listener.listen()
            os.chmod(self._path, 0o660)  # whatever the umask took away
        except OSError as error:
            listener.close()
            raise PncdError(f"cannot make the control socket {self._path}: {error.strerror or error}") from None
        self._server = await asyncio.start_unix_server(self._answer, sock=listener)

    async def close(self) -> None:
        self._server.close()
        with contextlib.suppress(OSError):
            os.unlink(self._path)

    def _clear_the_way(self) -> None:
        if not os.path.lexists(self._path):
            return
        if not stat.S_ISSOCK(os.lstat(self._path).st_mode):
            raise OSError(errno.EEXIST, "a file that is not a socket is there; choose another path")
        if not _abandoned(self._path):
            raise OSError(errno.EADDRINUSE, "another daemon is using it; choose another path")
        os.unlink(self._path)

    async def _answer(self, _reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT):
                writer.write(msgspec.json.encode(self._snapshot()) + b"\n")
                writer.close()
                await writer.wait_closed()
        except OSError:  # the client left, or does not read
            writer.transport.abort()


def ask(path: str) -> Snapshot:
    try:
        with socket.socket(socket.AF_UNIX) as channel:
            channel.settimeout(ANSWER_TIMEOUT)
            channel.connect(path)
            answer = b"".join(iter(lambda: channel.recv(1 << 16), b""))
    except (FileNotFoundError, ConnectionRefusedError):
        raise NotRunning(f"no daemon is listening on {path}") from None
    except PermissionError:
        raise PncdError(f"no permission to use {path}; join the daemon's group, or run this as its user") from None
    except TimeoutError:
        raise PncdError(f"the daemon on {path} did not answer in {ANSWER_TIMEOUT:g} s; it may be stopped") from None
    except OSError as error:
        raise PncdError(f"cannot use the control socket {path}: {error.strerror or error}") from None
    try:
        snapshot = msgspec.json.decode(answer, type=Snapshot)
    except msgspec.DecodeError:
        snapshot = None
    if snapshot is None or snapshot.version != FORMAT_VERSION:
        raise PncdError(f"the answer on {path} is not from this version of pncd; restart the daemon if it is older")
    return snapshot


def default_path(role: str) -> str:
    """A path that no other daemon has, in a place where `find_sockets` looks."""
    directory = os.environ.get("RUNTIME_DIRECTORY", "")
    if os.path.dirname(directory) == SYSTEM_DIRECTORY and not os.environ.get(DIRECTORY_VARIABLE):
        return os.path.join(directory, "control.sock")
    for directory in _user_directories():
        with contextlib.suppress(OSError):
            os.mkdir(directory, 0o700)
        if _is_private(directory):
            _sweep(directory)
            # Containers that share the directory may share process ids too.
            return os.path.join(directory, f"{role}-{os.getpid()}-{os.urandom(2).hex()}.sock")
    raise PncdError(f"cannot make a private directory {directory} for the control socket")


def find_sockets() -> list[str]:
    """The default sockets of this user's daemons and of the system's, alive or not."""
    private = filter(_is_private, _user_directories())
    found = [path for directory in private for path in _entries(directory) if path.endswith(".sock")]
    instances = [] if os.environ.get(DIRECTORY_VARIABLE) else _entries(SYSTEM_DIRECTORY)
    return found + [os.path.join(instance, "control.sock") for instance in instances]


def _user_directories() -> list[str]:
    if chosen := os.environ.get(DIRECTORY_VARIABLE):
        return [chosen]
    session = os.environ.get("XDG_RUNTIME_DIR")
    fallback = os.path.join(os.environ.get("TMPDIR") or "/tmp", f"pncd-{os.geteuid()}")
    return [os.path.join(session, "pncd"), fallback] if session else [fallback]


def _is_private(directory: str) -> bool:
    try:
        found = os.lstat(directory)
    except OSError:
        return False
    return stat.S_ISDIR(found.st_mode) and found.st_uid == os.geteuid() and not found.st_mode & 0o022


def _entries(directory: str) -> list[str]:
    try:
        return [os.path.join(directory, name) for name in sorted(os.listdir(directory))]
    except OSError:
        return []


def _sweep(directory: str) -> None:
    """Removes the sockets of daemons that were killed."""
    for path in _entries(directory):
        parts = os.path.basename(path).split("-")
        if len(parts) == 3 and path.endswith(".sock") and not os.path.exists(f"/proc/{parts[1]}") and _abandoned(path):
            with contextlib.suppress(OSError):
                os.unlink(path)


def _abandoned(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        return probe.connect_ex(path) == errno.ECONNREFUSED
