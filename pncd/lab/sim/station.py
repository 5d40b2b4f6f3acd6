"""One Wi-Fi radio: its queue, its retries and aggregates, and what an access point does besides."""

from collections import Counter, deque
from collections.abc import Callable
from math import floor

from pncd.lab.sim.loss import Loss
from pncd.lab.sim.medium import Contender, Medium
from pncd.lab.sim.network import Simulation
from pncd.lab.sim.radio import ATTEMPTS, GREATEST_WINDOW, LEAST_WINDOW, LONGEST_AGGREGATE, MOST_AGGREGATED, Radio

QUEUE_FRAMES, QUEUE_SECONDS = 500, 0.5  # a radio drops what is more or older, as in ns-3
DTIM_FRAMES = 128  # that Linux holds for a dozing network; it drops the oldest

Arrival = Callable[["Station", bytes], None]


class Frame:
    """An IP packet of `size` bytes on its way from `origin` to `target`, or to the group if that is None."""

    __slots__ = ("arrive", "attempts", "data", "hop", "origin", "queued", "settled", "size", "target")

    def __init__(self, origin: "Station", target: "Station | None", data: bytes, size: int, arrive: Arrival) -> None:
        self.origin, self.target, self.data, self.size, self.arrive = origin, target, data, size, arrive
        self.hop: Station | None = None  # who gets it next; None is everybody in range
        self.queued = 0.0
        self.attempts = 0
        self.settled = False  # the next hop has it, and holds it until those before it have come


class Station(Contender):
    """`counts` has its `group` and `unicast` frames with every retry, its `collided` turns and its `dropped` frames."""

    def __init__(self, sim: Simulation, medium: Medium, radio: Radio, name: str) -> None:
        super().__init__()
        self.name = name
        self.access_point: Station | None = None
        self.reach: dict[Station, Loss] = {}  # those who can hear it
        self.airtime = 0.0
        self.counts: Counter[str] = Counter()
        self._sim, self._medium, self._radio = sim, medium, radio
        self._queue: deque[Frame] = deque()
        self._held: deque[Frame] = deque(maxlen=DTIM_FRAMES)
        self._on_air: list[Frame] = []

    def send(self, frame: Frame) -> None:
        through = self.access_point
        frame.hop = through if through and through is not self else frame.target
        frame.attempts, frame.settled = 0, False
        if through is not self:
            self._enqueue(frame)
        elif frame.target is None and self._radio.dtim:
            self._hold(frame)
        elif frame.target and frame.target.away_until > self._sim.now:  # A station tells its access point of a scan.
            self._sim.at(frame.target.away_until, lambda: self._enqueue(frame))
        else:
            self._enqueue(frame)

    def _hold(self, frame: Frame) -> None:
        if not self._held:
            self._sim.at((floor(self._sim.now / self._radio.dtim) + 1) * self._radio.dtim, self._release)
        self.counts["dropped"] += len(self._held) == DTIM_FRAMES
        self._held.append(frame)

    def _release(self) -> None:
        while self._held:
            self._enqueue(self._held.popleft())

    def _enqueue(self, frame: Frame) -> None:
        if len(self._queue) >= QUEUE_FRAMES:
            self.counts["dropped"] += 1
            return
        frame.queued = self._sim.now
        self._queue.append(frame)
        self._medium.request(self)

    def begin(self) -> float:
        queue, radio = self._queue, self._radio
        while queue and (queue[0].settled or queue[0].queued < self._sim.now - QUEUE_SECONDS):
            self._retire(queue.popleft())
        if not queue:
            return 0.0
        first = queue[0]
        self._on_air = self._aggregate(first.hop) if first.hop and radio.aggregation else [first]
        if first.hop:
            seconds = radio.unicast_seconds(len(self._on_air), sum(frame.size for frame in self._on_air))
            seconds += radio.ack_seconds
        else:
            seconds = radio.group_seconds(first.size)
        self.counts["unicast" if first.hop else "group"] += len(self._on_air)
        self.airtime += seconds
        return seconds

    def _aggregate(self, hop: "Station") -> list[Frame]:
        """The oldest frames for `hop` that it lacks, as far as the time and the block acknowledgement's window go."""
        frames: list[Frame] = []
        size = window = 0
        for frame in self._queue:
            if frame.hop is not hop:
                continue
            window += 1
            if window > MOST_AGGREGATED:
                break
            if not frame.settled:
                size += frame.size
                if frames and self._radio.unicast_seconds(len(frames) + 1, size) > LONGEST_AGGREGATE:
                    break
                frames.append(frame)
        return frames

    def end(self, rivals: list[Contender]) -> None:
        frames, now = self._on_air, self._sim.now

        def clear(listener: Station) -> bool:
            return listener.away_until <= now and (not rivals or all(listener in rival.hidden for rival in rivals))

        self.counts["collided"] += any(self not in rival.hidden for rival in rivals)
        if hop := frames[0].hop:
            self._settle(hop, frames, self.reach.get(hop) if clear(hop) else None)
        else:
            frame, self.window = self._queue.popleft(), LEAST_WINDOW
            for listener, lost in self.reach.items():
                if not lost() and listener is not frame.origin and clear(listener):
                    frame.arrive(listener, frame.data)
        if self._queue:
            self._medium.request(self, back_off=True)

    def _settle(self, hop: "Station", frames: list[Frame], lost: Loss | None) -> None:
        """Takes the acknowledgement of a unicast turn, and lets `hop` have what is now in order."""
        for frame in frames:
            frame.attempts += 1
            frame.settled = lost is not None and not lost()
        again = not any(frame.settled for frame in frames) and frames[0].attempts < ATTEMPTS
        self.window = min(2 * self.window + 1, GREATEST_WINDOW) if again else LEAST_WINDOW
        queue, others = self._queue, []
        while queue and (queue[0].hop is not hop or queue[0].settled or queue[0].attempts >= ATTEMPTS):
            frame = queue.popleft()
            if frame.hop is not hop:
                others.append(frame)
                continue
            self._retire(frame)
            if not self._radio.aggregation:
                break
        queue.extendleft(reversed(others))

    def _retire(self, frame: Frame) -> None:
        hop = frame.hop
        if not (hop and frame.settled):
            self.counts["dropped"] += 1
            return
        if frame.target is None or frame.target is hop:
            frame.arrive(hop, frame.data)
        if frame.target is not hop:
            hop.send(frame)
