"""Who serves one transfer to this node, of all the senders that it hears.

Senders on separate links are all asked. Of those on one channel, one is: the parent. The others are told that we lack
nothing, and whatever we overhear of them counts all the same. A sender with full rank may serve anybody. One below it
serves only those that it does not get the transfer from, unless nobody has full rank: see huddle.py.
"""

from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.receive import choice
from pncd.protocol.receive.choice import Candidate
from pncd.protocol.receive.huddle import ASKED, Huddle
from pncd.protocol.receive.suspects import Suspects
from pncd.protocol.receive.upstream import Upstream
from pncd.protocol.receive.upstreams import RECENT, Upstreams
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.wire.limits import MAX_DEPTH

DWELL = 0.25  # seconds with a new parent, in which the standings catch up with our move
# Each sharer that we hail doubles the wait until the next, up to so many seconds. On a crowded channel every sender
# looks worse than one that is idle, and moving on from it only adds to the crowd.
LONGEST_DWELL = 8.0
FAINT = 0.7  # times the survival from our parent
HAIL = 1.0  # seconds for which a sharer that we have chosen gets to answer
TRIAL = 100  # datagrams of a source or relay, before which it is not left for a sharer
STALL = 2.0  # seconds, and some round trips, without news before the parent has to give way to another
HELD_BACK = 2  # generations by which a sharer may be ahead of us without sending
PASSED_OVER = 10.0  # seconds for which it then comes last
OVERHEARS = 0.05  # of the packets of our parent's parent, from which passing them on wastes more than it gains
COSTLY = 1.3  # transmissions on the last hop, above which a better sender is worth looking for
HOPE = 8.0  # seconds without news for which a transfer waits, if neighbours hold some of it


class Selection:
    def __init__(self, context: Context, offer: wire.Offer, window: ReceiveWindow, upstreams: Upstreams) -> None:
        self.neighbours: Sequence[Candidate] = ()  # sharers that offer the transfer; the room keeps it up to date
        self.suspects = Suspects()
        self.huddle = Huddle(window)
        self.parent: Candidate | None = None
        self.asked: set[bytes] | None = None  # sessions; None is all, where there is no choice to make
        self.hailing: list[Candidate] = []  # chosen, but no upstreams yet
        self.huddling = self.hears_others = self.searching = False
        self.standing = wire.Standing(whole=False)  # our own
        self._context = context
        self._offer = offer
        self._window = window
        self._upstreams = upstreams
        self._passed_over: dict[bytes, float] = {}  # until when
        self._hailed_at: dict[bytes, float] = {}  # by node: since when, without an answer
        self._dwell, self._stay_until = DWELL, -NEVER
        self._rank = self._parents_progress = 0
        self._routed = -NEVER  # when we last had a way to the source
        self._listened = -NEVER  # when we last heard a one-way sender
        self._gained_at = self._served_since = self._chosen_at = context.now

    @property
    def hopeful(self) -> bool:
        """Neighbours may yet complete the transfer."""
        return bool(self.neighbours) and self._context.silence(self._gained_at) < HOPE

    def asks(self, upstream: Upstream) -> bool:
        return self.asked is None or upstream.session.id in self.asked

    def can_spare(self, stranger: Session) -> bool:
        """A sharer gives us a way to the source, and we hear this sender so badly that joining it would waste air."""
        parent = self.parent
        if not (parent and parent.peer and parent.standing.reach == wire.LIVE):
            return False
        return stranger.survival() < FAINT * parent.session.survival()

    def review(self, lacking: int, wants_data: bool, wants_route: bool) -> None:
        """Chooses anew. `lacking` is what we are ready for. A node that only `wants_route` has receipts to pass up."""
        now = self._context.now
        if self._window.innovative != self._rank:
            self._rank, self._gained_at = self._window.innovative, now
        joined = [self._candidate(upstream) for upstream in self._upstreams if self._is_present(upstream)]
        sessions = {candidate.session.id for candidate in joined}
        everybody = [*joined, *(c for c in self.neighbours if c.session.id not in sessions)]
        everybody = [self._without_loop(c) for c in everybody if c.session.id not in self.suspects.dropped]
        heard = {wire.tag(candidate.node): candidate for candidate in everybody}
        self._check_stall(lacking, everybody)
        separate = [c for c in joined if self._is_separate(c)]
        if any(c.standing.group for c in everybody):
            channel = [c for c in everybody if c.session.id not in {s.session.id for s in separate}]
            pool = [c for c in channel if not (c.peer and separate)]
            chosen = self._choose(pool, heard, lacking, wants_data, wants_route)
            self._settle(chosen, everybody, sessions)
            self.asked = {*(self.asked or ()), *(c.session.id for c in separate)}
            self.parent = self.parent or next(iter(separate), None)
        else:
            self.asked, self.hailing, self.huddling = None, [], False
            self.parent = min(joined, key=lambda c: choice.cost(c, heard), default=None)
        self._take_stock(heard, wants_data)

    def _is_present(self, upstream: Upstream) -> bool:
        return self._context.silence(upstream.heard) < RECENT / max(upstream.session.survival(), 0.3)

    def _is_separate(self, candidate: Candidate) -> bool:
        """Version 0.1 does not say, and is taken to share the channel."""
        upstream = self._upstreams.of(candidate.session)
        return bool(upstream and upstream.announcement.standing and not candidate.standing.group)

    def _candidate(self, upstream: Upstream) -> Candidate:
        said = upstream.announcement
        standing = said.standing or wire.Standing(whole=not said.depth, cost=100 * said.depth)
        where = upstream.session, upstream.remote
        return Candidate(said.node, *where, standing, said.depth, upstream.heard, upstream.peer, said.ancestors)

    def _without_loop(self, candidate: Candidate) -> Candidate:
        """One that gets the transfer from us reaches no further than what it holds itself."""
        me, standing = wire.tag(self._context.id), candidate.standing
        if not candidate.peer or not (
            standing.parent == me or me in candidate.ancestors or candidate.depth >= MAX_DEPTH - 1
        ):
            return candidate
        reach = wire.FED if standing.whole else wire.ALONE
        return replace(candidate, standing=replace(standing, reach=reach), ancestors=(), depth=1)

    def _check_stall(self, lacking: int, everybody: list[Candidate]) -> None:
        """A parent that brings nothing gives way only to one that has more than we do. Else all are waiting alike."""
        now, parent = self._context.now, self.parent
        upstream = self._upstreams.of(parent.session) if parent else None
        if parent and parent.peer and self._parents_progress != parent.standing.progress:
            self._parents_progress = parent.standing.progress
            if self._parents_progress < self._rank + HELD_BACK * self._offer.layout.generation_size:
                self._served_since = now  # It is filling a generation, of which it sends nothing until then.
        ahead = (c.node for c in everybody if not c.peer or c.standing.whole or c.standing.progress > self._rank)
        if not (lacking and parent and upstream and self._window.room and any(node != parent.node for node in ahead)):
            self._served_since = now
        elif (
            self._context.silence(max(self._gained_at, self._served_since))
            > STALL + 4e-6 * upstream.announcement.round_trip
        ):
            self._passed_over = {session: until for session, until in self._passed_over.items() if until > now}
            self._passed_over[upstream.session.id], self._served_since = now + PASSED_OVER, now

    def _demerits(self, candidate: Candidate) -> tuple[int, float]:
        until = self._passed_over.get(candidate.session.id, -NEVER)
        return self.suspects.strikes[candidate.session.id], until if until > self._context.now else -NEVER

    def _choose(
        self, pool: list[Candidate], heard: dict[bytes, Candidate], lacking: int, wants_data: bool, wants_route: bool
    ) -> list[Candidate]:
        present, self.huddling = self.parent.node if self.parent else None, False
        if not wants_data:
            # When a source ends, all lose their routes at once. What a neighbour said before that is out of date.
            fresh = [
                c for c in pool if not c.peer or c.node == present or (wants_route and c.heard > self._routed + DWELL)
            ]
            routes = [candidate for candidate in fresh if candidate.standing.reach == wire.LIVE]
            return sorted(routes, key=lambda c: (c.node != present, c.depth + c.session.sure_survival() ** -2))[:1]
        if (plan := self._offer.one_way) and (blind := [c for c in pool if not c.peer]):
            # It sends whatever we say. Only if that will leave us short is a neighbour worth its air.
            short = max(c.session.survival() for c in blind) < 1 - plan.loss
            pool = [c for c in pool if short and c.peer and c.standing.whole] or blind
            self._listened = self._context.now
        elif self._context.now < self._listened + DWELL:
            # It has just ended. Those who have yet to say so would pass for fed, and each be asked for all we lack.
            pool = [c for c in pool if c.standing.whole]
        if fed := [c for c in pool if c.standing.reach != wire.ALONE]:
            best = min(map(self._demerits, fed))
            fed = [c for c in fed if self._demerits(c) == best]
            stays = self._context.now < max(self._chosen_at + DWELL, self._stay_until)
            settling = [c for c in fed if c.node == present and stays]
            hailed = [
                c for c in fed if c.node in self._hailed_at and self._context.now < self._hailed_at[c.node] + HAIL
            ]
            untried = [c for c in fed if not c.peer and c.session.counted < TRIAL]
            return hailed or settling or [choice.choose(untried or fed, heard, present)]
        sharers = sorted(
            (c for c in pool if c.peer),
            key=lambda c: (self.suspects.strikes[c.session.id], c.session.survival() < 0.5, c.node),
        )
        self.huddling = bool(sharers)
        picked = self.huddle.pick(sharers, lacking, 1 if self.suspects.wary else ASKED, self._context.now)
        return picked or [c for c in pool if not c.peer]  # A relay whose source has gone hands on what it holds.

    def _settle(self, chosen: Iterable[Candidate], everybody: list[Candidate], joined: set[bytes]) -> None:
        """The old parent serves until the new one has admitted us."""
        self.hailing = [c for c in chosen if c.session.id not in joined]
        if not self.huddling and any(c.node not in self._hailed_at for c in self.hailing):
            self._stay_until = self._context.now + self._dwell
            self._dwell = min(2 * self._dwell, LONGEST_DWELL)
        self._hailed_at = {c.node: self._hailed_at.get(c.node, self._context.now) for c in self.hailing}
        serving = [c for c in chosen if c.session.id in joined]
        if self.hailing and not (serving or self.huddling):
            old = self.parent.session.id if self.parent else None
            serving = sorted((c for c in everybody if c.session.id in joined), key=lambda c: c.session.id != old)[:1]
        parent = serving[0] if serving and not (self.huddling and serving[0].peer) else None
        if not (parent and self.parent and parent.session is self.parent.session):
            self._served_since = self._chosen_at = self._context.now
        self.parent, self.asked = parent, {c.session.id for c in serving}

    def _is_crowded(self, heard: dict[bytes, Candidate]) -> bool:
        """Somebody within earshot is sending who is neither our parent nor gets the transfer from us."""
        me = wire.tag(self._context.id)
        rivals = (c for c in heard.values() if c is not self.parent and c.standing.parent != me)
        return any(rival.standing.listeners for rival in rivals)

    def _take_stock(self, heard: dict[bytes, Candidate], wants_data: bool) -> None:
        parent, progress = self.parent, self._window.innovative
        if parent is None:
            self.hears_others, self.searching = False, wants_data
            self.standing = wire.Standing(reach=wire.ALONE, whole=False, progress=progress)
            return
        self._routed = self._context.now if parent.standing.reach == wire.LIVE else self._routed
        self.hears_others = choice.overlap(parent, heard) > OVERHEARS or (parent.peer and self._is_crowded(heard))
        self.searching = wants_data and choice.last_hop(parent, heard) > COSTLY
        self.standing = wire.Standing(
            reach=parent.standing.reach,
            whole=False,
            cost=round(100 * choice.cost(parent, heard)),
            parent=wire.tag(parent.node),
            survival=round(1000 * parent.session.survival()),
            progress=progress,
            seconds_left=parent.standing.seconds_left,
        )
