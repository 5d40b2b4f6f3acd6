"""A transfer's announcements on one link: when the next is due, and what it says to whom."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.congestion.controller import Controller
from pncd.protocol.constants import NEVER, SMALL_GROUP
from pncd.protocol.context import Context
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Transmit
from pncd.protocol.send.info import TransferInfo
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

Nodes = Callable[[], list[bytes]]


class Situation(NamedTuple):
    """How a sender stands with its receivers."""

    rate: float
    group: int
    round_trip: float
    joining: bool  # some have answered lately, and not joined yet
    missing: bool  # it has fewer than are expected
    idle: bool  # it last had nothing to send
    in_doubt: bool  # some of its packets are not covered by feedback yet, or somebody has no room for more


class Announcer:
    MESSAGE = wire.Announcement

    def __init__(self, context: Context, link: Link, controller: Controller) -> None:
        self._context = context
        self._link = link
        self._controller = controller
        self._welcomes: dict[bytes, int] = {}
        self._seen: dict[bytes, None] = {}
        self._last, self.count = -NEVER, 0
        self._last_data, self._first_data = -NEVER, NEVER
        self._gap = FIRST_GAP
        self._urgent = True

    @property
    def _leading_in(self) -> bool:
        return self.count < LEAD_IN

    @property
    def introduced(self) -> bool:
        """Whether data may follow. Here it goes only to those who have answered."""
        return True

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
            self._seen[receipt.tag] = None
            self._urgent = True

    def due(self, situation: Situation) -> float:
        least = BITS / (SHARE * situation.rate)
        if self._leading_in:
            return self._last + max(BITS / situation.rate, FIRST_GAP)
        if self._urgent:
            return self._last + max(least, FIRST_GAP)
        least = max(least, self._controller.feedback_spacing)  # Each draws feedback.
        return self._next_due(situation, least, routine=self._last + max(least, BUSY_GAP))

    def _next_due(self, situation: Situation, least: float, routine: float) -> float:
        if not situation.idle:
            probe = min(self._last + self._busy_gap(situation), self._probe_due())
            return min(routine, max(self._last + least, probe))
        # With nothing to send, an announcement is a probe: it draws the feedback that we are waiting for.
        answers = ANSWER * situation.group if situation.group <= SMALL_GROUP else 0.0
        gap = max(least, self._gap, min(situation.round_trip / 4, LONGEST_GAP), answers)
        probe = max(self._last, self._last_data) + gap
        return min(probe, routine) if gap < BUSY_GAP else probe

    def _probe_due(self) -> float:
        return self._controller.probe_due(self._last, self._context.now)

    def _busy_gap(self, situation: Situation) -> float:
        gap = NEVER
        if situation.missing:  # One who joins late costs all the others the time that it has missed.
            gap = min(gap, max(FIRST_GAP, RECRUITING * (self._last - self._first_data)))
        if situation.joining:
            gap = min(gap, max(JOINING_GAP, situation.round_trip))
        return gap

    def announce(
        self, info: TransferInfo, situation: Situation, interval: float, awaited: Nodes, guides: Nodes
    ) -> list[Transmit]:
        """The `awaited` are worth asking out of turn for the schedule's sake, and the `guides` for the rate's."""
        context, link, leader = self._context, self._link, self._controller.leader
        message = self.MESSAGE(
            info.id,
            info.offer,
            info.extent,
            info.sends,
            info.phase,
            info.reason,
            context.id,
            context.name,
            info.depth,
            info.ancestors,
            group=situation.group,
            interval=wire.micros(interval),
            round_trip=wire.micros(situation.round_trip),
            leader=wire.tag(leader.id) if leader else None,
            asked=[],
            welcomed=[],
            seen=[],
            standing=info.standing,
            recall=info.recall,
            spacing=wire.micros(self._controller.feedback_spacing),
        )
        room = min(wire.CONTROL_SIZE, link.route.payload_limit) - wire.ENVELOPE_SIZE - len(wire.encode(message)) - 6
        message.welcomed = list(islice(self._welcomes, max(1, room // 2 // 10)))
        for token in message.welcomed:
            if left := self._welcomes.pop(token) - 1:
                self._welcomes[token] = left
        tags = max(2, (room - 10 * len(message.welcomed)) // 6)
        if (situation.idle or situation.joining) and message.group > 1:
            message.asked = [wire.tag(node) for node in awaited()[: min(MOST_ASKED, tags // 2)]]
        elif leader and message.group > 1 and context.now >= self._probe_due():
            message.asked = [wire.tag(node) for node in guides()]
        message.seen = list(islice(self._seen, tags - len(message.asked)))
        for tag in message.seen:
            del self._seen[tag]
        self._urgent = bool(self._welcomes or self._seen)
        self._last, self.count = context.now, self.count + 1
        self._gap = min(self._gap * BACKOFF, LONGEST_GAP)
        return link.send(message)
