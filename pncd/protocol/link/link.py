"""One destination: its session, its rate, and what feedback says about the way there."""

from bisect import bisect_right
from collections.abc import Hashable
from math import exp

from pncd.coding import Packets, Uncoded
from pncd.protocol import wire
from pncd.protocol.congestion.finder import CLIMB_STRETCH, FIRST_BYTES, FIRST_RATE, TARGET_DELAY, RateFinder, Sample
from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.aead import Unsealed
from pncd.protocol.crypto.sessions import Sealer
from pncd.protocol.ports import Departure, Route, Transmit
from pncd.protocol.status import LinkStatus, PeerStatus
from pncd.protocol.wire.limits import MAX_PEERS

LOG_SECONDS = 5.0  # for which a burst's time is kept, at least; far longer than a round trip
LOG_STEP = 256  # bursts that are forgotten at a time
LOSS_MEMORY = 1500  # packets; gives the loss to about a point
LOSS_SAMPLE = 256  # packets that one feedback may weigh, so that a blackout does not pass for the usual loss
PRIOR = 40  # packets taken to have arrived: too few packets are soon made up for, too many never
DELAY_MEMORY = 15.0  # seconds, at least, for which the least round trip is believed
FORGET = 60.0  # seconds of silence
LEADER_SILENCE = 0.3  # seconds, and a few round trips, before the rate follows somebody else
UNHEARD = 10  # feedback intervals past the round trip after which it is overdue; a burst may take several
CLIMB_UNHEARD = 3
MOST_UNHEARD = 10e6  # bytes past the round trip, at any rate: half of what a receiver's socket holds
CAUTION = 0.25


class Neighbour:
    """A node that hears this link."""

    def __init__(self, node: bytes, remote: Hashable) -> None:
        self.id = node
        self.remote = remote
        self.heard = 0.0
        self.sample: Sample | None = None
        self.round_trip = 0.0
        self.queue = 0.0
        self.survival = 1.0  # the share of our packets to plan on reaching it
        self.evidence = 0.0  # packets behind that
        self._received = 0.0
        self._least = [NEVER, NEVER]  # round trips of this period and the last
        self._period_end = 0.0

    @property
    def loss(self) -> float:
        return max(0.0, 1 - self._received / self.evidence) if self.evidence else 0.0

    @property
    def least_round_trip(self) -> float:
        return min(self._least)

    def measure(self, round_trip: float, now: float) -> float:
        """Returns the queueing delay."""
        if now >= self._period_end:
            self._least, self._period_end = [NEVER, self._least[0]], now + DELAY_MEMORY
        self._least[0] = min(self._least[0], round_trip)
        self.round_trip += (round_trip - self.round_trip) * (0.125 if self.sample else 1)
        return round_trip - self.least_round_trip

    def note(self, sample: Sample) -> None:
        if last := self.sample:
            sent = sample.top - last.top
            weight = min(sent, LOSS_SAMPLE)
            keep = exp(-weight / LOSS_MEMORY)
            self.evidence = self.evidence * keep + weight
            self._received = self._received * keep + weight * min(max((sample.received - last.received) / sent, 0), 1)
            self.survival = (self._received + PRIOR) / (self.evidence + PRIOR)
            self.queue = min(sample.queue, last.queue)
        self.sample = sample


class Link:
    def __init__(self, context: Context, port: int, route: Route) -> None:
        options = context.options
        self.route = route
        self.port = port
        self.sealer = Sealer(options.key, context.random.randbytes(wire.ID_SIZE))
        self.neighbours: dict[bytes, Neighbour] = {}
        self.leader: Neighbour | None = None  # the one with the longest queue
        self.asked_rate: float | None = None  # of the latest transfer, if it has its own; for status alone
        self.bytes = 0
        self._context = context
        self._ceiling = context.ceiling
        self._finder = None if options.rate else RateFinder(self._ceiling)
        self._interval = 0.0  # between the leader's feedback
        self._firsts: list[int] = []  # the first counter of each burst
        self._bursts: list[Departure] = []
        self.pacer = Pacer(self.rate, fixed=not self.finding)

    @property
    def rate(self) -> float:
        if not self._finder:
            return self._ceiling
        return min(FIRST_RATE, self._ceiling) if self.bytes < FIRST_BYTES else self._finder.rate(self._context.now)

    @property
    def finding(self) -> bool:
        return self._finder is not None

    @property
    def climbing(self) -> bool:
        return self._finder is not None and self._finder.climbing(self._context.now)

    @property
    def pace(self) -> float:
        """The rate, or a part of it while feedback is overdue, which bounds the harm of sending into a blackout."""
        leader, rate = self.leader, self.rate
        if not (leader and leader.sample):
            return rate
        slack = UNHEARD * self._interval
        if self.climbing:  # Feedback then comes at every step, and the rate may be far too high.
            slack = min(slack, CLIMB_UNHEARD * CLIMB_STRETCH * len(self.neighbours))
        expected = rate / 8 * 1.5 * leader.least_round_trip + min(rate / 8 * slack, MOST_UNHEARD)
        return rate * CAUTION if self.bytes - leader.sample.bytes > max(expected, 16 * 1400) else rate

    def send_packets(self, prefix: bytes, packets: Packets | Uncoded, aegis: bool) -> Transmit:
        first = self.sealer.counter
        return self._sent(first, self.sealer.prepare(prefix, packets, aegis), wire.DATA_OVERHEAD + packets.size)

    def send(self, message: wire.Control) -> Transmit:
        first = self.sealer.counter
        data = self.sealer.seal(message)
        return self._sent(first, data, len(data))

    def _sent(self, first: int, data: memoryview | Unsealed, size: int) -> Transmit:
        if len(self._firsts) > 2 * LOG_STEP and self._bursts[LOG_STEP].time < self._context.now - LOG_SECONDS:
            del self._firsts[:LOG_STEP], self._bursts[:LOG_STEP]
        self._firsts.append(first)
        self._bursts.append(Departure(self._context.now, self.bytes, size + self.route.overhead))
        self.bytes += (self.sealer.counter - first) * (size + self.route.overhead)
        return Transmit(self.port, None, data, size, self._bursts[-1])

    def hear(self, node: bytes, remote: Hashable, feedback: wire.Feedback, at: float) -> Neighbour | None:
        """Takes the counts and the time echo of feedback that arrived at `at`. None if there is no room for it."""
        neighbour = self.neighbours.get(node)
        if neighbour is None:
            self.forget_silent()
            if len(self.neighbours) >= MAX_PEERS:
                return None
            neighbour = self.neighbours[node] = Neighbour(node, remote)
        neighbour.remote, neighbour.heard = remote, self._context.now
        burst = bisect_right(self._firsts, feedback.top) - 1
        if burst >= 0 and (neighbour.sample is None or feedback.top > neighbour.sample.top):
            departure = self._bursts[burst]
            round_trip = max(at - departure.time - feedback.held / 1e6, 1e-5)
            queue = neighbour.measure(round_trip, at)
            sent = departure.before + (feedback.top - self._firsts[burst] + 1) * departure.size
            neighbour.note(
                Sample(feedback.top, feedback.received, sent, departure.time, feedback.clock / 1e6, round_trip, queue)
            )
        return neighbour

    def follow(self, neighbour: Neighbour, interval: float) -> None:
        """Lets the latest feedback of a neighbour that is being served steer the rate."""
        now, leader = self._context.now, self.leader
        if not (self._finder and neighbour.sample):
            return
        if leader is not neighbour:
            gone = not leader or now - leader.heard > LEADER_SILENCE + 2 * leader.round_trip + 4 * interval
            if leader and not gone and neighbour.queue < leader.queue + TARGET_DELAY:
                return
            self.leader = neighbour
            self._finder.follow_another()
        self._interval = interval
        self._finder.observe(neighbour.sample, now)

    def forget_silent(self) -> None:
        for node in [node for node, known in self.neighbours.items() if self._context.silence(known.heard) > FORGET]:
            del self.neighbours[node]

    def status(self) -> LinkStatus:
        self.forget_silent()
        peers = [
            PeerStatus(
                id=neighbour.id.hex(),
                address=str(neighbour.remote),
                loss=neighbour.loss,
                round_trip=neighbour.round_trip,
                heard_ago=self._context.now - neighbour.heard,
            )
            for neighbour in self.neighbours.values()
        ]
        return LinkStatus(
            destination=self.route.destination,
            rate=self.asked_rate or self.rate,
            packets=self.sealer.counter,
            bytes=self.bytes,
            peers=peers,
        )
