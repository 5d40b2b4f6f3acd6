"""`pncd.send`."""

import inspect
import io
import os
from collections.abc import AsyncIterable, Iterable
from typing import TypeGuard, Unpack

from pncd.api.keywords import parse_keywords
from pncd.api.progress import OnProgress
from pncd.api.results import Sent, as_sent
from pncd.api.session import Session
from pncd.api.signatures import PathName, SourceKeywords
from pncd.api.streams import AsyncReadable, Bytes, Stream, StreamFeed
from pncd.errors import PncdError
from pncd.service.settings import STANDARD_STREAM


async def send(
    content: PathName | Iterable[PathName] | Stream,
    *,
    on_progress: OnProgress | None = None,
    **settings: Unpack[SourceKeywords],
) -> Sent:
    """Sends files and directories, or else bytes or an asynchronous stream under the name `stream_name`.

    Returns once the receivers have confirmed that the data is verified and on disk. Raises TransferError, which says
    who lacks what, or another PncdError for what is wrong before anything is sent.
    """
    values, session = parse_keywords("source", settings), Session(on_progress)
    if _is_stream(content):
        feed = StreamFeed(content)
        await session.prepare("source", {**values, "paths": (STANDARD_STREAM,)}, feed.read_into)
        try:
            await session.run(feed.fill)
        finally:
            feed.close()
    else:
        await session.prepare("source", {**values, "paths": _paths(content)})
        await session.run()
    assert session.service.result is not None
    return as_sent(session.service.result)


def _is_stream(content: object) -> TypeGuard[Stream]:
    readable = isinstance(content, AsyncReadable) and inspect.iscoroutinefunction(content.read)
    return readable or isinstance(content, Bytes | AsyncIterable)


def _paths(content: object) -> tuple[str, ...]:
    items = [content] if isinstance(content, str | os.PathLike) else content
    # An open file is iterable too, and its lines are not meant as paths.
    if not isinstance(items, Iterable) or isinstance(items, io.IOBase):
        raise TypeError(f"cannot send a {type(content).__name__}; give paths, bytes or an asynchronous stream")
    paths = [_path(item) for item in items]
    if not paths:
        raise PncdError("nothing to send; give at least one path")
    return tuple(paths)


def _path(item: object) -> str:
    if not isinstance(item, str | os.PathLike):
        raise TypeError(f"a path must be a str or a Path, not {type(item).__name__}")
    path = os.fsdecode(item)
    if not path:
        raise PncdError("a path to send is empty; write . for the current directory")
    return f"./{path}" if path == STANDARD_STREAM else path  # A program's standard input is not ours to read.
