"""A generation as the two halves hand it to each other."""

from typing import Protocol

from pncd.coding import Code, Decoder, Packets


class Generation:
    """Partial while it has a decoder, whole once it has a block, and neither while it is being checked."""

    def __init__(self, index: int, code: Code) -> None:
        self.index = index
        self.code = code
        self.decoder: Decoder | None = None
        self.fed = 0.0  # when a packet last came
        self.passed: list[Packets] = []  # at a relay, the innovative packets as they came
        self.uncoded = 0  # those of them that were plain symbols
        self.gained: dict[bytes, int] = {}  # rank, by the session that brought it
        self.barren: dict[bytes, int] = {}  # dependent packets in a row, likewise
        self.trusted = 0  # so many of its first rows came from no sharer
        self.vouched = False  # its bytes are known to be the manifest's
        self.block: memoryview | None = None
        self.chunk = memoryview(b"")
        self.digest = b""


class Generations(Protocol):
    """A transfer's supply, as a schedule sees it."""

    @property
    def available(self) -> int:
        """The generations that `get` has, or will have soon after `want`."""

    def want(self, index: int) -> None: ...

    def get(self, index: int) -> Generation | None: ...

    def release(self, index: int) -> None:
        """Undoes one `want`."""
