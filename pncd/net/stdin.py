"""Reads a stream for a source."""

import contextlib
import fcntl
import os
import select
import time

from pncd.errors import PncdError

FLUSH = 0.25  # seconds that data may wait for the rest of its generation
PIPE_SIZE = 1 << 20  # the most that Linux grants without privilege


class StreamReader:
    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._poller = select.poll()
        self._poller.register(descriptor, select.POLLIN)
        self._ended = False
        with contextlib.suppress(OSError):
            fcntl.fcntl(descriptor, fcntl.F_SETPIPE_SZ, PIPE_SIZE)

    def __call__(self, buffer: memoryview) -> int:
        """Blocks until there is data, then gathers more for a moment. Returns 0 at the end."""
        filled, flush = 0, 0.0
        while filled < len(buffer) and not self._ended:
            left = flush - time.monotonic()
            if (filled and left <= 0) or not self._poller.poll(left * 1000 if filled else None):
                break
            try:
                count = os.readv(self._descriptor, [buffer[filled:]])
            except BlockingIOError:
                continue
            except OSError as error:
                raise PncdError(f"cannot read standard input: {error.strerror}") from None
            flush = flush if filled else time.monotonic() + FLUSH
            filled += count
            self._ended = not count
        return filled
