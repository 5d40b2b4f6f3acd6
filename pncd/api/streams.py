"""Carries a program's bytes from the event loop to the thread on which a source reads its stream."""

import asyncio
import contextlib
import threading
import time
from collections.abc import AsyncGenerator, AsyncIterable
from typing import Protocol, runtime_checkable

from pncd.net.stdin import FLUSH, PIPE_SIZE

Bytes = bytes | bytearray | memoryview

AHEAD = PIPE_SIZE  # bytes that are taken before the source asks for them, as from a pipe on standard input


@runtime_checkable
class AsyncReadable(Protocol):
    """Such as an asyncio.StreamReader, whose iterator would look for lines."""

    async def read(self, size: int, /) -> bytes: ...


Stream = Bytes | AsyncReadable | AsyncIterable[Bytes]


class StreamFeed:
    """`fill` runs in the loop, and `read_into` is the source's Reader."""

    def __init__(self, stream: Stream) -> None:
        self._stream = stream
        self._loop = asyncio.get_running_loop()
        self._pending = bytearray()
        self._ended = False
        self._changed = threading.Condition()  # guards the two above
        self._room = asyncio.Event()

    async def fill(self) -> None:
        """Ends only by the stream's exception. The stream is then not ended, or the sinks would keep a part of it."""
        async with contextlib.aclosing(self._chunks()) as chunks:
            async for chunk in chunks:
                await self._add(chunk)
        self.close()
        await asyncio.Event().wait()

    def close(self) -> None:
        """Ends the stream, and so frees a thread that waits for more."""
        with self._changed:
            self._ended = True
            self._changed.notify()

    def read_into(self, buffer: memoryview) -> int:
        """Blocks until there is data, then gathers more for a moment. Returns 0 at the end."""
        filled, flush = 0, 0.0
        with self._changed:
            while filled < len(buffer):
                left = flush - time.monotonic() if filled else None
                if not self._changed.wait_for(lambda: self._pending or self._ended, left) or not self._pending:
                    break
                count = min(len(self._pending), len(buffer) - filled)
                buffer[filled : filled + count] = self._pending[:count]
                del self._pending[:count]
                flush = flush if filled else time.monotonic() + FLUSH
                filled += count
                if not self._ended:
                    self._loop.call_soon_threadsafe(self._room.set)
        return filled

    async def _chunks(self) -> AsyncGenerator[Bytes, None]:
        stream = self._stream
        if isinstance(stream, Bytes):
            yield stream
        elif isinstance(stream, AsyncReadable):
            while piece := await stream.read(AHEAD):
                yield piece
        else:
            async for chunk in stream:
                yield chunk

    async def _add(self, chunk: Bytes) -> None:
        if not isinstance(chunk, Bytes):
            raise TypeError(f"a stream must give bytes, not {type(chunk).__name__}")
        view = memoryview(chunk)
        view = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        for start in range(0, len(view), AHEAD):
            with self._changed:
                self._pending += view[start : start + AHEAD]
                self._changed.notify()
            while len(self._pending) >= AHEAD:
                self._room.clear()
                await self._room.wait()
