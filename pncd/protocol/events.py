"""What a node tells its driver as it happens."""

from typing import Literal

import msgspec
from msgspec import Struct

from pncd.protocol.status import NodeReport

Level = Literal["debug", "info", "warning", "error"]


class Notice(Struct, frozen=True):
    """Something for the log. `topic` is a fixed phrase to limit repeats by."""

    level: Level
    topic: str
    text: str


class Ended(Struct, frozen=True):
    """A transfer is over at this node, for better or worse. At a sink, "done" means verified and durable."""

    report: NodeReport
    paths: list[str] = msgspec.field(default_factory=list)  # the top-level files and directories that a sink stored
    test: bool = False  # a field test's run, which stores nothing
    others: list[NodeReport] = msgspec.field(
        default_factory=list
    )  # at the source of a field test, from the nodes downstream


Event = Notice | Ended
