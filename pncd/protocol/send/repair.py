"""The schedule with feedback: send about enough of a generation, move on, and top it up until the bits come.

Nobody waits for a bit. The packet counts in feedback say about how many packets of each generation a
receiver got. While that is short of a goal, we send the difference. If the goal is met and the bit
is still missing, the goal rises by a step, and the steps grow. What a receiver overhears from
other senders counts towards the goal.
"""

from bisect import bisect_right
from math import ceil, sqrt

from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.generation import Generations
from pncd.protocol.link.audience import Audience, Peer
from pncd.protocol.send.emitter import Emitter
from pncd.protocol.send.plain import SPOTLESS
from pncd.protocol.send.policy import CodingPolicy
from pncd.protocol.send.schedule import Batch, Schedule
from pncd.protocol.wire import bitmap
from pncd.protocol.wire.layout import Layout

AHEAD = 3  # generations opened before their turn, so that reading them overlaps with sending
EARLY = 16  # symbols; a manifest so small goes first, to each receiver as it joins
START_WAIT = 0.4  # seconds for which those that are ready for content wait for the others
STEP = 2.0  # packets; a GF(2) code needs 1.6 more than g on average
GROWTH = 0.3  # of what was needed beyond g so far; the overshoot is at most that


class Tally:
    """One receiver's standing in one generation."""

    __slots__ = ("arrived", "counted", "extra", "others", "variance")

    def __init__(self, counted: int) -> None:
        self.counted = counted  # packets that its feedback has covered
        self.arrived = 0.0  # of those, by estimate
        self.variance = 0.0  # of that estimate
        self.others = 0.0  # packets that it counts on from other senders
        self.extra = 0.0  # the goal, less the generation's size

    def count_on(self, others: float) -> None:
        """If it now counts on fewer from others, that explains why the goal had to rise."""
        self.extra = max(0.0, self.extra - max(0.0, self.others - others))
        self.others = others

    def short(self, size: int) -> float:
        return max(size + self.extra - self.others, 1.0) - self.arrived


class Flight:
    """An open generation."""

    def __init__(self, index: int) -> None:
        self.index = index
        self.emitter: Emitter | None = None
        self.tallies: dict[Peer, Tally] = {}
        self.sent = 0
        self.target: int | None = None  # packets to have sent; None when it needs working out
        self._firsts: list[int] = []  # the first counter of each burst
        self._totals = [0]  # packets before each burst, and after the last

    def record(self, counter: int, count: int) -> None:
        self.sent += count
        self._firsts.append(counter)
        self._totals.append(self.sent)

    def sent_by(self, counter: int) -> int:
        """Its packets up to and with the link's `counter`."""
        burst = bisect_right(self._firsts, counter) - 1
        return (
            min(self._totals[burst] + counter - self._firsts[burst] + 1, self._totals[burst + 1]) if burst >= 0 else 0
        )

    def due(self, size: int) -> int:
        if self.target is None:
            for peer, tally in self.tallies.items():
                tally.count_on(size * (peer.overheard or 0))
            needs = (t.counted + t.short(size) / peer.path.survival for peer, t in self.tallies.items())
            self.target = ceil(max(needs, default=0) - 0.05)
        return self.target - self.sent

    def margin(self) -> int:
        """Packets beyond the target that make another round unlikely: two standard deviations of those in doubt."""
        survival = min(peer.path.survival for peer in self.tallies)
        in_doubt = max((self.target or 0) - min(tally.counted for tally in self.tallies.values()), 0)
        if self.emitter and self.emitter.plain and survival > SPOTLESS:
            return 0
        return ceil((2 * sqrt(in_doubt * survival * (1 - survival)) + 2 * STEP) / survival)


class RepairSchedule(Schedule):
    def __init__(
        self, context: Context, audience: Audience, policy: CodingPolicy, supply: Generations, layout: Layout
    ) -> None:
        super().__init__(audience)
        self._context = context
        self._policy = policy
        self._spare = 0
        self._supply = supply
        self._first_content = layout.first_content
        self._manifest = self.reserve = bitmap.below(layout.first_content)
        self.early = self._manifest if layout.total_symbols(0) <= EARLY else 0
        self._flights: dict[int, Flight] = {}  # the early ones, and then the oldest first
        self._open = 0
        self._cursor = 0  # it wraps, so that a late joiner first takes what the others are getting
        self._start_by = NEVER  # when content starts, whoever is still without the manifest
        self._blockers: list[Peer] = []
        self._refused = (0, 0)  # the candidates and open generations with which they last blocked

    def next_batch(self, most: int, counter: int) -> Batch | None:
        self._open_more(-1)
        batch = self._serve(most, counter, 0)
        if batch is None and self._spare and not self.audience.wanted & ~self._open:
            # Nothing else is left to send, so a few packets too many are cheaper than another round trip.
            return self._serve(most, counter, self._spare)
        return batch

    def outstanding(self, layout: Layout) -> int:
        begun = [(flight, flight.emitter.generation) for flight in self._flights.values() if flight.emitter]
        due = sum(max(flight.due(generation.code.generation_size), 0) for flight, generation in begun)
        return due + max(self.audience.wanted.bit_count() - len(begun), 0) * layout.generation_size

    def next_early(self, most: int, counter: int) -> Batch | None:
        self._open_more(self.early)
        return self._serve(most, counter, 0)

    def _serve(self, most: int, counter: int, spare: int) -> Batch | None:
        for flight in list(self._flights.values()):
            emitter = self._emitter(flight)
            if emitter is None:
                continue
            size = emitter.generation.code.generation_size
            due = flight.due(size) + (min(spare, flight.margin()) if spare else 0)
            if due > 0 and (packets := emitter.make(most, due)):
                flight.record(counter, len(packets))
                return flight.index, size, packets
        return None

    def _emitter(self, flight: Flight) -> Emitter | None:
        generation = self._supply.get(flight.index)
        if flight.emitter and flight.emitter.generation is generation:
            return flight.emitter
        if flight.emitter or not (generation or self._supply.available >> flight.index & 1):
            self._close(flight)  # The relay threw it away; it starts afresh when it comes again.
            return None
        flight.emitter = Emitter(generation, self._policy) if generation else None
        return flight.emitter

    def _open_more(self, among: int) -> None:
        while candidates := among & self.audience.wanted & self._supply.available & ~self._open:
            if self._refused == (candidates, self._open):
                return
            ahead = candidates >> self._cursor << self._cursor
            index = bitmap.lowest(candidates & self._manifest or ahead or candidates)
            early = self.early >> index & 1
            if not early and sum(f.emitter is None or f.sent == 0 < f.due(1) for f in self._whole()) >= AHEAD:
                break
            if not (takers := self.audience.takers(index)):
                continue
            self._blockers = [peer for peer in self.audience.served if self._blocks(peer, index)]
            if self._blockers:
                self._refused = (candidates, self._open)
                return
            flight = self._flights[index] = Flight(index)
            if early:
                self._flights = {index: flight} | self._flights
            flight.tallies = {peer: Tally(0) for peer in takers}
            self._open |= 1 << index
            self._supply.want(index)
            if index >= self._first_content:
                self._cursor = index + 1
        self._blockers = []

    def _whole(self) -> list[Flight]:
        """The flights but those that a relay is still receiving, which may stay idle for any time."""
        return [f for f in self._flights.values() if not f.emitter or f.emitter.generation.block is not None]

    def _blocks(self, peer: Peer, index: int) -> bool:
        if index < peer.limit:
            return bool(peer.wants >> index & 1) and (peer.wants & self._open).bit_count() >= peer.room
        # One that has yet to read the manifest is waited for at the start, but not once content flows.
        if self._cursor == 0 and peer.limit <= self._first_content:
            self._start_by = min(self._start_by, self._context.now + START_WAIT + 2 * peer.path.round_trip)
            return self._context.now < self._start_by
        return self._cursor == 0 or (peer.limit > self._first_content and not peer.wants & ~self._open)

    def hear(self, peer: Peer, share: float, span: int) -> None:
        self._refused = (0, 0)
        room = peer.room if peer.served else 0
        for flight in list(self._flights.values()):
            tally = flight.tallies.get(peer)
            if room > 0 and peer.wants >> flight.index & 1:
                room -= 1
                flight.target = None
                if tally:
                    self._credit(flight, tally, flight.sent_by(peer.top) - tally.counted, share, span)
                else:
                    flight.tallies[peer] = Tally(flight.sent_by(peer.top))
            elif tally:
                self._drop(flight, peer)

    def _credit(self, flight: Flight, tally: Tally, count: int, share: float, span: int) -> None:
        if count <= 0 or not flight.emitter:
            return
        tally.counted += count
        tally.arrived += count * share
        tally.variance += count * share * (1 - share) * max(0.0, 1 - count / max(span, 1))
        beyond = tally.arrived + tally.others - flight.emitter.generation.code.generation_size
        if beyond > tally.extra - 0.5:
            tally.extra = beyond + max(STEP + sqrt(tally.variance), GROWTH * beyond)

    def review(self, seconds: float, interval: float, spare: int) -> None:
        self._refused, self._spare = (0, 0), spare
        served, now = self.audience.served, self._context.now
        if not served:
            self._cursor, self._start_by = 0, NEVER
        for flight in list(self._flights.values()):
            for peer in [peer for peer in flight.tallies if not peer.served]:
                self._drop(flight, peer)
        blockers = set(self._blockers)
        others_wait = any(peer.wants & ~self._open and peer not in blockers for peer in served)
        for peer in served:
            peer.penalty.wait(seconds, others_wait and peer in blockers, now, slack=interval)

    def _drop(self, flight: Flight, peer: Peer) -> None:
        del flight.tallies[peer]
        flight.target = None
        if not flight.tallies:
            self._close(flight)

    def _close(self, flight: Flight) -> None:
        del self._flights[flight.index]
        self._open &= ~(1 << flight.index)
        self._supply.release(flight.index)

    def awaited(self) -> list[Peer]:
        behind = (p for f in self._flights.values() for p, tally in f.tallies.items() if tally.counted < f.sent)
        return list(dict.fromkeys([*self._blockers, *behind]))

    def close(self) -> None:
        for flight in list(self._flights.values()):
            self._close(flight)
