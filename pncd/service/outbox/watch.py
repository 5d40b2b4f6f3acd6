"""inotify on the outbox: it says which entries to look at again, and which files somebody is still writing."""

import asyncio
import os
import time
from collections.abc import Callable

from inotify_simple import INotify, flags

from pncd.service.log import log

_RELEASED = flags.CLOSE_WRITE | flags.DELETE | flags.MOVED_FROM | flags.MOVED_TO
_EVENTS = _RELEASED | flags.MODIFY | flags.CREATE | flags.ATTRIB | flags.ONLYDIR
# Setting a file's time looks like a write, and no close follows it. So a write is believed for only this long.
WRITER_MEMORY = 600.0


class Watch:
    """Calls `on_change` with the name of an entry, or with None when anything may have changed.

    Where inotify is not to be had it stays silent, and the outbox's periodic look has to do.
    """

    def __init__(self, root: str, on_change: Callable[[str | None], None]) -> None:
        self._root = root
        self._on_change = on_change
        self._directories: dict[int, str] = {}
        self._written: dict[str, float] = {}  # files written to and not closed since: when
        self._loop = asyncio.get_running_loop()
        self._inotify: INotify | None = None
        try:
            self._inotify = INotify(nonblocking=True)
        except OSError as error:
            self._complain(root, error)
        else:
            self._loop.add_reader(self._inotify.fileno(), self._read)

    def add(self, directory: str) -> None:
        """May be called from any thread."""
        try:
            if self._inotify:
                self._directories[self._inotify.add_watch(directory, _EVENTS)] = directory
        except (FileNotFoundError, NotADirectoryError, ValueError):  # it has gone, or we have closed
            pass
        except OSError as error:
            self._loop.call_soon_threadsafe(self._complain, directory, error)

    def saw_writer(self, path: str) -> bool:
        written = self._written.get(path)
        return written is not None and time.monotonic() - written < WRITER_MEMORY

    def close(self) -> None:
        if self._inotify:
            self._loop.remove_reader(self._inotify.fileno())
            self._inotify.close()

    def _read(self) -> None:
        assert self._inotify is not None
        for event in self._inotify.read(timeout=0):
            directory = self._directories.get(event.wd)
            if event.mask & flags.IGNORED:
                self._directories.pop(event.wd, None)
            if event.mask & flags.Q_OVERFLOW or (directory == self._root and not event.name):
                self._on_change(None)
            elif directory is not None and event.name:
                path = os.path.join(directory, event.name)
                if event.mask & flags.MODIFY:
                    self._written[path] = time.monotonic()
                elif event.mask & _RELEASED:
                    self._written.pop(path, None)
                self._on_change(os.path.relpath(path, self._root).partition("/")[0])

    def _complain(self, directory: str, error: OSError) -> None:
        log.write(
            "warning",
            "outbox watch",
            f"cannot watch {directory}: {error.strerror}; changes will be noticed late (see sysctl fs.inotify)",
        )
