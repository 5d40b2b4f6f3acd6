"""The record of what an outbox has sent and who confirmed it: a line of JSON for each, appended and synced."""

import errno
import fcntl
import json
import os
import threading
import time

from pncd.errors import PncdError
from pncd.protocol.status import TransferStatus
from pncd.service.summary import confirmed

FILE_NAME = ".pncd-sent.jsonl"
FORMAT_VERSION = 1


class Ledger:
    """Holds a lock while it is open, so that two sources cannot share an outbox."""

    def __init__(self, directory: str) -> None:
        self.path = os.path.join(directory, FILE_NAME)
        self.sent: dict[str, str] = {}  # an entry's name: its fingerprint when it was last sent
        self.contents: dict[str, str] = {}  # and its `read_content` then, which earlier releases did not record
        self._torn = False  # the last line has no end, after a crash or on a full disk
        self._writing = threading.Lock()  # A line on its way to the disk would keep the file locked after `close`.
        self._closed = False
        try:
            os.makedirs(directory, exist_ok=True)
            # Others may write to the directory, so a link there must not redirect us.
            self._descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT | os.O_APPEND | os.O_NOFOLLOW, 0o644)
        except OSError as error:
            raise PncdError(
                f"cannot use {directory} as an outbox: {error.strerror}; it must be a directory that pncd can write to"
            ) from None
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            self._read(set(os.listdir(directory)))
        except OSError as error:
            self.close()
            cause = "another pncd is sending from it" if isinstance(error, BlockingIOError) else error.strerror
            raise PncdError(f"cannot use {directory} as an outbox: {cause}") from None

    def is_in_place(self) -> bool:
        """False once the file, or the whole outbox, has been removed or replaced."""
        try:
            return os.path.samestat(os.fstat(self._descriptor), os.lstat(self.path))
        except OSError:
            return False

    def record(self, name: str, fingerprint: str, content: str, transfer: TransferStatus) -> None:
        """Raises OSError if the line is not durable. The entry then counts as sent until the next start."""
        self.sent[name], self.contents[name] = fingerprint, content
        line = {
            "version": FORMAT_VERSION,
            "time": time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()),
            "name": name,
            "bytes": transfer.size,
            "confirmed_by": [sink.name for sink in confirmed(transfer)],
            "transfer": transfer.id,
            "fingerprint": fingerprint,
            "content": content,
        }
        data = b"\n" * self._torn + json.dumps(line).encode() + b"\n"
        with self._writing:
            if self._closed:
                raise OSError(errno.EBADF, "it was closed meanwhile")
            self._torn = True
            while data:
                data = data[os.write(self._descriptor, data) :]
            self._torn = False
            os.fsync(self._descriptor)

    def forget(self, name: str) -> None:
        self.sent.pop(name, None)
        self.contents.pop(name, None)

    def close(self) -> None:
        with self._writing:
            self._closed = True
            os.close(self._descriptor)

    def _read(self, present: set[str]) -> None:
        with open(self._descriptor, "rb", closefd=False) as file:
            for line in file:
                self._torn = not line.endswith(b"\n")
                try:
                    record = json.loads(line)
                    if record["version"] == FORMAT_VERSION and record["name"] in present:
                        self.sent[record["name"]] = record["fingerprint"]
                        self.contents[record["name"]] = str(record.get("content", ""))
                except (ValueError, KeyError, TypeError):
                    continue  # a damaged line costs one more offer of its entry
