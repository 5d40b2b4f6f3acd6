"""The baseline for a relay: each packet goes on once, as it came, and the bits come from the far end."""

from collections import deque

from pncd.coding import Code, Packets
from pncd.protocol.link.audience import Audience
from pncd.protocol.send.policy import CodingPolicy
from pncd.protocol.send.schedule import Batch, Schedule


class Forwarding(Schedule):
    QUEUE = 3 << 20  # bytes; what comes when it is full is dropped, as by a router

    def __init__(self, audience: Audience, policy: CodingPolicy) -> None:
        super().__init__(audience)
        self._policy = policy
        self._queue: deque[tuple[int, Code, Packets]] = deque()
        self.queued = 0

    @property
    def backlog(self) -> bool:
        return bool(self.queued and self.wanted)

    def push(self, index: int, code: Code, packets: Packets) -> None:
        if self.queued < self.QUEUE and packets.size <= self._policy.packet_limit:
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
            self._policy.count("forwarded", len(packets), len(packets) * code.widest(packets.size))
            return index, code.generation_size, packets
        return None
