"""The schedule without feedback: a fixed number of packets of each generation, interleaved against bursts."""

from bisect import bisect_left
from collections import deque
from functools import lru_cache
from math import ceil, exp, lgamma, log, sqrt

from pncd.protocol import wire
from pncd.protocol.generation import Generations
from pncd.protocol.link.audience import Audience
from pncd.protocol.link.link import Link
from pncd.protocol.send.emitter import Emitter
from pncd.protocol.send.policy import CodingPolicy
from pncd.protocol.send.schedule import Batch, Schedule
from pncd.protocol.wire import bitmap

DEPTH = 8  # generations sent side by side; a sink's window holds several times as many
DEPTH_BYTES = 12 << 20
RELAY_GAIN = 8  # packets for each symbol, at most; enough for 85% loss
STREAM_GENERATIONS = 1000  # a stream's length is unknown, so its failure probability is for this many
SMALL_MANIFEST = 0.02  # of the bytes sent side by side; a manifest within that is repeated for late listeners


def failure_probability(packets: int, size: int, field: int, loss: float) -> float:
    """A bound on the chance that `packets` coded packets, each lost independently, fall short of full rank."""

    def short(arrived: int) -> float:
        return 1.0 if arrived < size else min(1.0, float(field) ** (size - arrived) / (field - 1))

    if loss == 0:
        return short(packets)
    ways, total = lgamma(packets + 1), 0.0
    fewest = max(0, int(min(size, packets * (1 - loss)) - 10 * sqrt(packets)))  # fewer are too unlikely to count
    for arrived in range(fewest, min(packets, size + 80) + 1):
        lost = packets - arrived
        chance = ways - lgamma(arrived + 1) - lgamma(lost + 1) + arrived * log(1 - loss) + lost * log(loss)
        total += exp(chance) * short(arrived)
    return total


@lru_cache(maxsize=64)
def packets_needed(size: int, field: int, loss: float, failure: float) -> int:
    counts = range(int(size / (1 - loss)), int((2 * size + 200) / (1 - loss)))
    return counts.start + bisect_left(counts, True, key=lambda n: failure_probability(n, size, field, loss) <= failure)


class _Turn:
    def __init__(self) -> None:
        self.emitter: Emitter | None = None
        self.sent = 0
        self.departed = 0
        self.total = 1


class OneWaySchedule(Schedule):
    def __init__(
        self,
        audience: Audience,
        policy: CodingPolicy,
        supply: Generations,
        offer: wire.Offer,
        extent: wire.Extent,
        link: Link | None,
    ) -> None:
        """With a `link`, a packet counts only once it has left by it. One that is lost on this host is made again."""
        super().__init__(audience)
        layout, plan = offer.layout, offer.one_way
        assert plan is not None
        self._policy = policy
        self._supply = supply
        self._layout = layout
        self._plan = plan
        self._extent = extent
        self._turns: dict[int, _Turn] = {}
        self._begun = 0  # the generations of this lap that are sent or under way
        self._since_manifest = 0
        self._link = link
        self._outages = link.route.outages if link else 0
        self._unsettled: deque[tuple[int, int, int]] = deque()  # the link's bytes after a batch, generation, packets
        content = layout.generations - layout.first_content
        deepest = max(1, min(DEPTH, DEPTH_BYTES // layout.chunk_size))
        self._depth = ceil(content / ceil(content / deepest)) if content else deepest  # so the last group is full too
        small = layout.manifest_size <= SMALL_MANIFEST * self._depth * layout.chunk_size
        self._repeated = bitmap.below(layout.first_content) if small else 0
        self._failure = plan.failure / (layout.generations or STREAM_GENERATIONS)

    def extend(self, extent: wire.Extent) -> None:
        if extent.lap != self._extent.lap:
            self._begun = 0
        self._extent = extent

    @property
    def wanted(self) -> int:
        return bitmap.below(self._extent.count) & ~self._begun | self._under_way()

    @property
    def unsettled(self) -> bool:
        return bool(self._unsettled)

    def settle(self) -> None:
        if not (link := self._link):
            return
        lost, self._outages = link.route.outages != self._outages, link.route.outages
        while self._unsettled and (lost or self._unsettled[0][0] <= link.bytes - link.route.unsure):
            _, index, count = self._unsettled.popleft()
            if lost:
                self._turns[index].sent -= count
            else:
                self._depart(index, count)

    def _depart(self, index: int, count: int) -> None:
        turn = self._turns[index]
        turn.departed += count
        self.departed += count
        if turn.departed >= turn.total:
            self._end(index)

    def _sending(self) -> list[tuple[int, _Turn]]:
        return [(index, turn) for index, turn in self._turns.items() if turn.sent < turn.total]

    def _under_way(self) -> int:
        return sum(1 << index for index in self._turns)

    def next_batch(self, most: int, counter: int) -> Batch | None:
        self._open_more()
        ready = [(index, turn) for index, turn in self._sending() if self._prepare(index, turn)]
        if not ready:
            return None
        index, turn = min(ready, key=lambda entry: entry[1].sent / entry[1].total)
        share = most * turn.total // sum(other.total for _, other in ready)
        packets = turn.emitter.make(max(share, 1), turn.total - turn.sent) if turn.emitter else None
        if not (packets and turn.emitter):
            return None
        turn.sent += len(packets)
        if link := self._link:
            size = len(packets) * (packets.size + wire.DATA_OVERHEAD + link.route.overhead)
            self._unsettled.append((link.bytes + size, index, len(packets)))
        else:
            self._depart(index, len(packets))
        return index, turn.emitter.generation.code.generation_size, packets

    def _open_more(self) -> None:
        candidates = self.wanted & self._supply.available & ~self._under_way()
        while candidates and sum(not self._repeated >> index & 1 for index, _ in self._sending()) < self._depth:
            if self._since_manifest >= self._depth:
                self._since_manifest = 0
                candidates |= self._repeated & self._supply.available
            index = bitmap.lowest(candidates)
            candidates &= candidates - 1
            self._begun |= 1 << index
            self._since_manifest += index >= self._layout.first_content
            if index not in self._turns:
                self._turns[index] = _Turn()
                self._supply.want(index)

    def _prepare(self, index: int, turn: _Turn) -> bool:
        if turn.emitter is None:
            generation = self._supply.get(index)
            if generation is None or generation.block is None:
                return False
            turn.emitter = Emitter(generation, self._policy)
            size = generation.code.generation_size
            turn.total = packets_needed(size, self._layout.field, self._plan.loss, self._failure)
            if self._policy.recoding:  # A relay is no amplifier, whatever loss it is told to expect.
                turn.total = min(turn.total, RELAY_GAIN * (size + 4))
        return True

    def _end(self, index: int) -> None:
        del self._turns[index]
        self._supply.release(index)
        if not self._supply.available >> index & 1:  # A relay had it from the lap before, so this lap's is to come.
            self._begun &= ~(1 << index)

    def close(self) -> None:
        self._unsettled.clear()
        for index in list(self._turns):
            self._end(index)
