"""Which of its machine's pipe sinks a process is, and where that one keeps its record.

Standard output has no name that lasts. Sinks that run one after another are one receiver, since the usual loop
feeds the same program each time. Sinks that run at once feed different ones, so each takes the lowest free seat.
"""

import errno
import os
import socket
from contextlib import suppress
from itertools import count

from blake3 import blake3

from pncd.store import disk
from pncd.store.home import read_record, write_record
from pncd.store.receiver import Receiver

SEATS = "\0pncd/stdout"


class Seat:
    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_STREAM)
        number = next(number for number in count() if self._take(number))
        host = os.fsencode(socket.gethostname())
        # Hosts may share a home directory.
        self._name = f"stdout-{blake3(host).hexdigest(4)}-{number}"
        self.receiver = Receiver([b"stdout %d" % number], self._load, self._save)

    def _take(self, number: int) -> bool:
        """A name in the abstract namespace needs no writable folder, holds for all users, and dies with us."""
        try:
            self._socket.bind(f"{SEATS}/{number}")
        except OSError as error:
            return error.errno != errno.EADDRINUSE
        return True

    def _load(self) -> bytes:
        for folder in _folders():
            with suppress(OSError), disk.opened(os.open(folder, os.O_RDONLY | os.O_DIRECTORY)) as fd:
                if record := read_record(fd, self._name):
                    return record
        return b""

    def _save(self, record: bytes) -> None:
        for folder in _folders():
            with suppress(OSError):
                os.makedirs(folder, 0o700, exist_ok=True)
                with disk.opened(os.open(folder, os.O_RDONLY | os.O_DIRECTORY)) as fd:
                    write_record(fd, self._name, record, durable=False)
                return

    def close(self) -> None:
        self._socket.close()


def _folders() -> list[str]:
    """The user's state, and for a home that is read-only, what lasts until the next boot."""
    bases = (
        os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"),
        os.environ.get("XDG_RUNTIME_DIR"),
    )
    return [os.path.join(base, "pncd") for base in bases if base and os.path.isabs(base)]
