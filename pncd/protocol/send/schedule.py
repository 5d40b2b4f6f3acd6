"""What every way of ordering a transfer's packets offers to its Outbound."""

from collections import deque

from pncd.coding import Code, Packets, Uncoded
from pncd.protocol.link.audience import Audience, Peer
from pncd.protocol.send.emitter import Style

Batch = tuple[int, int, Packets | Uncoded]  # a generation's index and size, and packets of it


class Schedule:
    def __init__(self, audience: Audience) -> None:
        self.audience = audience
        self.early = 0  # the generations that are cheap to repeat for those who are still joining

    @property
    def wanted(self) -> int:
        """The generations that this link still needs from its supply."""
        return self.audience.wanted

    def next_batch(self, most: int, counter: int) -> Batch | None:
        """Up to `most` packets, which will go out with counters from `counter`."""
        raise NotImplementedError

    def next_early(self, most: int, counter: int) -> Batch | None:
        """The same, of the `early` generations alone."""
        return None

    def hear(self, peer: Peer, share: float, span: int) -> None:
        """`peer` has sent feedback: of the last `span` datagrams, `share` arrived."""

    def review(self, seconds: float, interval: float) -> None:
        """The audience has been reviewed, `seconds` after the last time."""

    def awaited(self) -> list[Peer]:
        """Whose feedback would let it go on."""
        return []

    def close(self) -> None:
        """Gives back what it holds of its supply."""


class Forwarding(Schedule):
    """The baseline: each packet goes on once, as it came, and the bits come from the far end."""

    QUEUE = 3 << 20  # bytes; what comes when it is full is dropped, as by a router

    def __init__(self, audience: Audience, style: Style) -> None:
        super().__init__(audience)
        self._style = style
        self._queue: deque[tuple[int, Code, Packets]] = deque()
        self.queued = 0

    def push(self, index: int, code: Code, packets: Packets) -> None:
        if self.queued < self.QUEUE and packets.size <= self._style.packet_limit:
            self._queue.append((index, code, packets))
            self.queued += len(packets) * packets.size

    def next_batch(self, most: int, counter: int) -> Batch | None:
        while self._queue:
            index, code, packets = self._queue.popleft()
            if self.audience.peers and not self.audience.wanted >> index & 1:
                self.queued -= len(packets) * packets.size
                continue
            if len(packets) > most:
                self._queue.appendleft((index, code, packets[most:]))
                packets = packets[:most]
            self.queued -= len(packets) * packets.size
            self._style.count("forwarded", len(packets), len(packets) * code.widest(packets.size))
            return index, code.generation_size, packets
        return None
