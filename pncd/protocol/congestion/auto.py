"""The controller of `--rate auto`: a model of the path to one receiver, a cap on flight, and the probes for both."""

from collections import deque

from pncd.protocol.congestion.controller import Controller
from pncd.protocol.congestion.leader import Leadership
from pncd.protocol.congestion.model import START_RATE, PathModel
from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.congestion.samples import Path, Stretch, Stretches
from pncd.protocol.constants import NEVER, SMALL_GROUP

SHORTEST_STRETCH, LONGEST_STRETCH = 0.010, 0.060  # seconds; between them, a round trip
HELD_STRETCH = 0.7  # of the hold, with what is added to that: about one period
SAW_SAMPLES, SAW_SEARCH = 5, 1.5  # for each round trip, and for how many seconds, in a queue that may be a hold
PROBE_GAP = 0.004  # seconds for each receiver that answers; also the shortest stretch of a climb
CLIMB_PAUSE, CLIMB_GROWTH = 0.05, 1.25  # so many seconds and two round trips without that growth end the probes
FIRST_FLIGHT = 12 * 1500  # bytes, much as TCP's first window
OVERRUN, LEAST_FLIGHT = 0.6, 3 * 1500  # seconds of queue, more than any hold, and the bytes in flight from there
FLIGHT_GROWTH = 1.5  # times the bytes that have arrived
HELD_RATE = 6e6  # bits a second that a path which holds packets is taken to carry: OFDM's lowest rate
UNHEARD = 8  # feedback intervals past the round trip after which sending stops; a burst of loss may take several
HOST_DELAY = 0.001  # seconds of a round trip that may be spent in sending a burst, and not on the way
ASK_FROM = 0.75  # of the cap on flight, from where feedback is asked for
BACKOFF = 0.07  # of the silence so far, between questions; slow, so that they outlast a burst of losses
CLIMB_BACKOFF = 0.2  # until the rate is known, when they may be what fills the link
RESTING = 0.9  # the idle share of a stretch from which the link had next to nothing to send, unless we stopped it
STOPS = 256  # that are kept in mind
RESTART = 3.0  # seconds, and some round trips, in which nobody wanted anything, after which the path is new again


class AutoRate(Controller):
    def __init__(self, ceiling: float) -> None:
        super().__init__(Pacer(min(START_RATE, ceiling), fixed=False))
        self._ceiling = ceiling
        self._group, self._interval = 1, 0.0
        self._stops: deque[int] = deque(maxlen=STOPS)  # values of `sent` at which the cap on flight was met
        self._begin(PathModel(ceiling))

    def restart(self, now: float) -> None:
        self._begin(PathModel(self._ceiling, since=now + (self.leader.round_trip if self.leader else 0.0)))

    def _begin(self, model: PathModel) -> None:
        self._model, self._leadership, self._stretches = model, Leadership(), Stretches()
        self._covered = self.sent  # the bytes up to the latest that anybody has reported
        self._arrived = 0.0  # bytes, at the leader
        self._top = -1  # of the leader's latest sample
        self._heard = self._eager_until = NEVER
        self._stop_at = self._ask_at = float(self.sent + FIRST_FLIGHT)  # values of `sent`

    @property
    def leader(self) -> Path | None:
        return self._leadership.leader

    @property
    def climbing(self) -> bool:
        return self._model.climbing

    @property
    def hold(self) -> float:
        return self._model.held(self.leader) if self.leader else 0.0

    def rate(self, now: float) -> float:
        return self._model.rate(now)

    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        if not (sample := path.sample):
            return
        if now > self._heard + RESTART + 4 * path.round_trip + UNHEARD * self._interval:
            self._begin(PathModel(self._ceiling, min(self.rate(now), START_RATE)))
        self._group, self._interval, self._heard = group, interval, now
        self._covered = max(self._covered, sample.bytes)
        if self._leadership.hear(path, interval, now):
            self._follow(path, same_way=True)
        elif path is self.leader and path.previous and sample.top > self._top:
            step, self._top = Stretch(path.previous, sample, sample.delay), sample.top
            self._arrived += step.bits / 8 * step.received / step.sent
            self._model.observe(sample, path, now)
            shortest = PROBE_GAP if self._is_eager(now) else SHORTEST_STRETCH
            seconds = min(max(self._model.base(path) if self.climbing else sample.delay, shortest), LONGEST_STRETCH)
            if stretch := self._stretches.add(sample, max(seconds, HELD_STRETCH * self.hold)):
                self._judge(stretch, path, now)
        if (leader := self.leader) and leader.sample:
            self._cap_flight(leader, leader.sample.bytes, now)

    def on_leave(self, path: Path) -> None:
        self._leadership.release(path)

    def _follow(self, path: Path, same_way: bool) -> None:
        self._stretches, self._top = Stretches(path.sample), path.sample.top if path.sample else -1
        self._model.follow_another(same_way)

    def _judge(self, stretch: Stretch, path: Path, now: float) -> None:
        model, before = self._model, self.rate(now)
        if self._leadership.review(stretch, model.base, model.target / 2 + self.hold, now) and self.leader:
            self._follow(self.leader, same_way=False)
            return
        if stretch.idle > RESTING and not any(stretch.first.bytes <= at < stretch.last.bytes for at in self._stops):
            model.rest(stretch, path, now)
        else:
            model.judge(stretch, path, self.sent, now)
        if self.rate(now) > CLIMB_GROWTH * before or self._eager_until == NEVER:
            self._eager_until = now + CLIMB_PAUSE + 2 * path.round_trip

    def _is_eager(self, now: float) -> bool:
        """The rate is climbing as quickly as feedback comes."""
        return self.climbing and now < self._eager_until

    def _cap_flight(self, leader: Path, read: int, now: float) -> None:
        """Works out how far sending may go without more feedback. The leader has `read` that far."""
        model = self._model
        wait = max(leader.round_trip, model.base(leader))
        proven = max(FIRST_FLIGHT + self.hold * HELD_RATE / 8, FLIGHT_GROWTH * self._arrived)
        overdue = self.rate(now) / 8 * (1.5 * wait + model.target + UNHEARD * self._interval)
        cap = min(proven, max(overdue, FIRST_FLIGHT))
        if model.climbing and leader.sample and leader.sample.delay > 2 * model.base(leader) + OVERRUN:
            cap = LEAST_FLIGHT  # On so slow a link it takes seconds for a stretch to bring the rate down.
        # Some of what it has yet to read is on the way, and only the rest is in its socket.
        way = max(model.base(leader), leader.round_trip - HOST_DELAY)
        room = leader.buffer + leader.delivery_rate / 8 * (way + leader.feedback_spacing)
        start, cap = min((self._covered, cap), (read, room), key=sum)
        self._stop_at, self._ask_at = start + cap, start + ASK_FROM * cap

    def allowance(self, now: float) -> float:
        self.pacer.rate = self.rate(now)
        paced = self.pacer.allowance(now)
        if self.sent >= self._stop_at and not (self._stops and self._stops[-1] == self.sent):
            self._stops.append(self.sent)
        if self.sent >= self._stop_at or now < self._model.drain.end:
            self.pacer.rest()
            return 0.0
        return min(paced, self._stop_at - self.sent)

    def ready_at(self, now: float) -> float:
        return NEVER if self.sent >= self._stop_at else max(self.pacer.ready_at(), self._model.drain.end)

    def probe_due(self, announced: float, now: float) -> float:
        if not (leader := self.leader):
            return NEVER
        drain, due = self._model.drain, NEVER
        gap = PROBE_GAP * (self._group if self._group <= SMALL_GROUP else 1)
        if announced < drain.end:  # Both ends of a pause need a sample.
            due = drain.start if announced < drain.start else drain.end
        if self._is_eager(now):
            due = min(due, announced + max(gap, self._model.base(leader) / SAW_SAMPLES))
        if self._model.hold.checking or 0 < now - self._model.rival.stuck_since < SAW_SEARCH:
            due = min(due, announced + max(gap, leader.round_trip / SAW_SAMPLES))
        if self.sent > self._ask_at:
            patience = (CLIMB_BACKOFF if self.climbing else BACKOFF) * (announced - self._heard)
            due = min(due, max(announced, self._heard) + max(gap, leader.round_trip / 4, patience))
        return due
