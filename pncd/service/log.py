"""The log on standard error: text for people, JSON on request, priorities for journald, and a limit on repeats.

Until a command configures it, `log` hands its lines to the standard library's logger `pncd`, as a library should.
"""

import contextlib
import logging
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from pncd.errors import printable
from pncd.service.wrapping import wrap_for

_PRIORITIES = {"error": 3, "warning": 4, "info": 6, "debug": 7}  # syslog's
WINDOW = 60.0  # seconds
# Lines of one topic in a window. Trouble repeats itself, while each line of routine is a record of something new.
_ALLOWANCE = {"error": 10, "warning": 10, "info": 600, "debug": 600}


class _Topic:
    def __init__(self, level: str, now: float) -> None:
        self.level = level
        self.since = now
        self.lines = 0


class Log:
    def __init__(self, clock: Callable[[], float] = time.monotonic, logger: logging.Logger | None = None) -> None:
        self._clock = clock
        self._topics: dict[str, _Topic] = {}
        self.configure("debug" if logger else "info", "text")  # a logger has a level of its own
        self._logger: Any = logger
        self._for_people = logger is None  # whether we write lines of text ourselves

    def configure(self, level: str, style: str) -> None:
        self._least = _PRIORITIES[level]
        self._json = style == "json"
        self._logger, self._for_people = None, not self._json

    def load(self) -> None:
        """Imports structlog now, which the first line would otherwise do in the midst of traffic."""
        if self._logger is None:
            self._logger = _make_logger(self._json)

    def write(self, level: str, topic: str, text: str, **fields: object) -> None:
        """Logs `text`, which says it all for people. `topic` is a fixed phrase; it and `fields` appear in JSON."""
        if _PRIORITIES[level] > self._least:
            return
        self.flush(older_than=WINDOW)
        record = self._topics.setdefault(topic, _Topic(level, self._clock()))
        record.lines += 1
        if record.lines <= _ALLOWANCE[record.level]:
            self._emit(level, topic, text, fields)

    def flush(self, older_than: float = 0.0) -> None:
        """Ends the windows of at least that age, and owns up to the lines that they held back."""
        now = self._clock()
        for topic, record in list(self._topics.items()):
            if now - record.since >= older_than:
                del self._topics[topic]
                if (held := record.lines - _ALLOWANCE[record.level]) > 0:
                    self._emit(record.level, topic, f"{held} more about '{topic}' not logged", {"suppressed": held})

    def _emit(self, level: str, topic: str, text: str, fields: dict[str, object]) -> None:
        self.load()
        details = {"topic": topic, **fields} if self._json else {}
        text = printable(text)
        if self._for_people:
            text = wrap_for(sys.stderr, text, margin=len(f"00:00:00 [{level}] "))
        getattr(self._logger, level)(text, **details)


class _StandardError:
    """Looks up sys.stderr for each line, since a progress display redirects it."""

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):  # a closed terminal or a full disk must not end a transfer
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = _write


def _make_logger(as_json: bool) -> Any:
    # structlog imports rich if it can, for tracebacks that we never render, and that takes longer than all the rest.
    hide_rich = "rich" not in sys.modules
    if hide_rich:
        sys.modules["rich"] = None  # type: ignore[assignment]
    try:
        import structlog
    finally:
        if hide_rich:
            del sys.modules["rich"]

    journal = _writes_to_journal()
    terminal = sys.stderr.isatty()
    steps: list[Any] = []
    if as_json:
        steps += [structlog.processors.add_log_level, structlog.processors.TimeStamper("iso")]
        steps += [structlog.processors.JSONRenderer()]
    elif journal:  # which keeps the time and the priority itself
        steps += [lambda _logger, _level, entry: entry["event"]]
    else:
        stamp = structlog.processors.TimeStamper("%H:%M:%S" if terminal else "%Y-%m-%d %H:%M:%S", utc=False)
        colours = terminal and not os.environ.get("NO_COLOR")
        steps += [structlog.processors.add_log_level, stamp]
        steps += [structlog.dev.ConsoleRenderer(0, colors=colours, pad_level=False)]
    if journal:
        steps += [lambda _logger, level, line: journal_prefix(level) + line]
    return structlog.wrap_logger(_StandardError(), steps, structlog.make_filtering_bound_logger(0)).bind()


def journal_prefix(level: str) -> str:
    """What gives a line on standard error its priority, if journald reads it."""
    return f"<{_PRIORITIES[level]}>" if _writes_to_journal() else ""


def _writes_to_journal() -> bool:
    """The variable alone is not enough, since children inherit it with their output sent elsewhere."""
    try:
        stream = os.fstat(2)
    except OSError:
        return False
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"


log = Log(logger=logging.getLogger("pncd"))
