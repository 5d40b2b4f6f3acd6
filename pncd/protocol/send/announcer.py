"""A transfer's announcements on one link: when the next is due, and what it says to whom."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.congestion.finder import CLIMB_STRETCH
from pncd.protocol.constants import NEVER, SMALL_GROUP
from pncd.protocol.context import Context
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Transmit
from pncd.protocol.status import Sent
from pncd.protocol.transfer import receipts
from pncd.protocol.wire.limits import MAX_PEERS

SHARE = 0.1  # of the rate, at most
BITS = 8 * 250
BUSY_GAP, FIRST_GAP, LONGEST_GAP = 0.1, 0.003, 0.25  # seconds between announcements
ANSWER = 0.0007  # seconds between probes for each receiver of a small group, which may all answer
JOINING_GAP = 0.008  # seconds, while one that has answered has yet to join
BACKOFF = 1.07  # slow, so that some 50 probes in the first second outlast a burst of losses
LEAD_IN = 12  # announcements before one-way data; at 50% loss one sink in 4,000 misses them all
RECRUITING = 0.1  # the gap while expected receivers are missing, as a share of the time since data began
WELCOMES = 2  # announcements that carry each token
MOST_ASKED = 24


class Bulletin:
    """What a transfer's announcements say on every link. The source or relay keeps it current."""

    def __init__(self, transfer: bytes, offer: wire.Offer, extent: wire.Extent) -> None:
        self.transfer = transfer
        self.offer = offer
        self.extent = extent
        self.sends: list[wire.Send] = []
        self.phase = wire.OPEN
        self.reason = b""
        self.depth = 0
        self.ancestors: list[bytes] = []
        self.admitting = True
        self.expected = 0  # sinks, some of which may be behind relays
        self.rate = offer.trial.rate if offer.trial else None  # that the transfer asks for
        self.sent: dict[str, Sent] = {}


class Tempo(NamedTuple):
    """How an Outbound stands with its receivers."""

    rate: float
    group: int
    round_trip: float
    joining: bool  # some have answered lately, and not joined yet
    idle: bool  # it last had nothing to send
    finding: bool  # its rate follows the link's feedback


class Announcer:
    def __init__(self, context: Context, link: Link, bulletin: Bulletin) -> None:
        self._context = context
        self._link = link
        self._bulletin = bulletin
        self._welcomes: dict[bytes, int] = {}
        self._seen: dict[bytes, None] = {}
        self._last, self._count = -NEVER, 0
        self._last_data, self._first_data = -NEVER, NEVER
        self._gap = FIRST_GAP
        self._urgent = True

    @property
    def leading_in(self) -> bool:
        return self._count < LEAD_IN

    def hurry(self) -> None:
        self._urgent, self._gap = True, FIRST_GAP

    def note_feedback(self) -> None:
        """A receiver's bits have changed, so the probes begin again from their quickest."""
        self._gap = FIRST_GAP

    def note_data(self) -> None:
        self._last_data, self._gap = self._context.now, FIRST_GAP
        self._first_data = min(self._first_data, self._last_data)

    def welcome(self, token: bytes) -> bool:
        """False if too many are waiting for their welcome."""
        if len(self._welcomes) >= 2 * MAX_PEERS:
            return False
        self._welcomes[token] = WELCOMES
        self.hurry()
        return True

    def acknowledge(self, receipt: wire.Receipt) -> None:
        if len(self._seen) < MAX_PEERS:
            self._seen[receipts.tag(receipt)] = None
            self._urgent = True

    def due(self, tempo: Tempo) -> float:
        least = BITS / (SHARE * tempo.rate)
        if self.leading_in:
            return self._last + max(BITS / tempo.rate, FIRST_GAP)
        if self._urgent:
            return self._last + max(least, FIRST_GAP)
        routine = self._last + max(least, BUSY_GAP)
        if self._bulletin.offer.one_way:
            return routine
        if not tempo.idle:
            return self._last + max(least, self._busy_gap(tempo))
        # With nothing to send, an announcement is a probe: it draws the feedback that we are waiting for.
        answers = ANSWER * tempo.group if tempo.group <= SMALL_GROUP else 0.0
        gap = max(least, self._gap, min(tempo.round_trip / 4, LONGEST_GAP), answers)
        probe = max(self._last, self._last_data) + gap
        return min(probe, routine) if gap < BUSY_GAP else probe

    def _busy_gap(self, tempo: Tempo) -> float:
        gap = BUSY_GAP
        # One who joins late costs all the others the time that it has missed.
        if tempo.group < self._bulletin.expected:
            gap = min(gap, max(FIRST_GAP, RECRUITING * (self._last - self._first_data)))
        if tempo.joining:
            gap = min(gap, max(JOINING_GAP, tempo.round_trip))
        if tempo.finding and self._link.climbing:  # Each draws the feedback for another step.
            gap = min(gap, max(CLIMB_STRETCH * tempo.group, tempo.round_trip / 2))
        return gap

    def announce(self, tempo: Tempo, interval: float, awaited: Callable[[], list[bytes]]) -> Transmit:
        """`awaited` gives the nodes whose feedback is worth asking for out of turn."""
        context, bulletin, link = self._context, self._bulletin, self._link
        leader = link.leader if tempo.finding else None
        message = wire.Announcement(
            bulletin.transfer,
            bulletin.offer,
            bulletin.extent,
            bulletin.sends,
            bulletin.phase,
            bulletin.reason,
            context.id,
            context.name,
            bulletin.depth,
            bulletin.ancestors,
            group=tempo.group,
            interval=wire.micros(interval),
            round_trip=wire.micros(tempo.round_trip),
            leader=wire.tag(leader.id) if leader else None,
            asked=[],
            welcomed=[],
            seen=[],
        )
        room = min(wire.CONTROL_SIZE, link.route.payload_limit) - wire.ENVELOPE_SIZE - len(wire.encode(message)) - 6
        message.welcomed = list(islice(self._welcomes, max(1, room // 2 // 10)))
        for token in message.welcomed:
            if left := self._welcomes.pop(token) - 1:
                self._welcomes[token] = left
        tags = max(2, (room - 10 * len(message.welcomed)) // 6)
        if (tempo.idle or tempo.joining) and message.group > 1:
            message.asked = [wire.tag(node) for node in awaited()[: min(MOST_ASKED, tags // 2)]]
        message.seen = list(islice(self._seen, tags - len(message.asked)))
        for tag in message.seen:
            del self._seen[tag]
        self._urgent = bool(self._welcomes or self._seen)
        self._last, self._count = context.now, self._count + 1
        self._gap = min(self._gap * BACKOFF, LONGEST_GAP)
        return link.send(message)
