"""A neighbour that sends us a transfer: what we count of its packets, and when we answer."""

from collections import Counter
from collections.abc import Hashable

from pncd.protocol import wire
from pncd.protocol.constants import NEVER, QUICKEST, SMALL_GROUP, leader_interval
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto import aead
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.status import UpstreamStatus
from pncd.protocol.transfer import receipts

PROMPT = 0.002  # seconds between any two
REPLIES = 4  # that can be saved up; each datagram heard earns one, so feedback never outnumbers them
FEEDBACK_SIZE = 128  # bytes of datagram, at most, without runs and receipts
LEAST_DATAGRAM = 512
TRACE_RUNS = 1024
LONGEST_BURST = 256  # packets; longer ones are counted with these


class Upstream:
    def __init__(self, context: Context, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        self.session = session
        self.remote = remote
        self.announcement = announcement
        self.heard = context.now
        self.fed = False
        self._context = context
        self._first = (session.window.top, session.window.accepted)
        self._last = self._first
        self._bursts: Counter[int] = Counter()
        self._trace: list[int] = []
        self._traced = session.window.top + 1  # the counter at which the trace ends
        self._mail: dict[receipts.Key, tuple[wire.Receipt, float]] = {}  # with when each is due
        self._sent = -NEVER
        self._replies = 1
        self._news = self._prompted = True
        self._repeats = 0
        self._interval = QUICKEST

    @property
    def small(self) -> bool:
        return self.announcement.group <= SMALL_GROUP

    @property
    def settled(self) -> bool:
        """It has seen every receipt that matters."""
        return not self._mail

    @property
    def loss(self) -> float:
        sent = self._last[0] - self._first[0]
        return min(max(1 - (self._last[1] - self._first[1]) / sent, 0.0), 1.0) if sent > 0 else 0.0

    def handle_announcement(self, announcement: wire.Announcement) -> None:
        self.announcement = announcement
        me, interval = wire.tag(self._context.id), announcement.interval / 1e6
        self._interval = leader_interval(interval, announcement.group) if announcement.leader == me else interval
        rested = self._context.now >= self._sent + 2 * PROMPT * (announcement.group - 1)
        self._prompted |= (self.small and rested) or me in announcement.asked
        if announcement.seen and self._mail:
            seen = set(announcement.seen)
            self._mail = {key: entry for key, entry in self._mail.items() if receipts.tag(entry[0]) not in seen}
        self.handle_packets(1)

    def handle_packets(self, count: int) -> None:
        self.heard, self._news = self._context.now, True
        self._replies = min(self._replies + count, REPLIES)
        self._last = (self.session.window.top, self.session.window.accepted)

    def handle_gaps(self, gaps: list[tuple[int, int]]) -> None:
        for first, length in gaps:
            self._bursts[min(length, LONGEST_BURST)] += 1
            if len(self._trace) < TRACE_RUNS and first >= self._traced:
                self._trace += [first - self._traced, length]
                self._traced = first + length

    def prompt(self, repeats: int = 0) -> None:
        """There is something that the sender should hear now."""
        self._prompted, self._repeats = True, max(self._repeats, repeats)

    def post(self, receipt: wire.Receipt) -> None:
        if any(receipt.send == send.id for send in self.announcement.sends):
            self._mail[receipts.key(receipt)] = (receipt, self._context.now if receipts.is_final(receipt) else NEVER)

    def deadline(self, quiet: bool) -> float:
        """When feedback is next due. A `quiet` node has no more to say than its receipts."""
        if not self._replies:
            return NEVER
        mail = min((due for _, due in self._mail.values()), default=NEVER)
        if quiet:
            return max(mail, self._sent + PROMPT)
        routine = self._sent + self._interval if self._news else NEVER
        repeat = self._sent + 3 * PROMPT if self._repeats else NEVER
        return max(-NEVER if self._prompted else min(mail, routine, repeat), self._sent + PROMPT)

    def feedback(self, serial: int, runs: list[int], room: int, shared: bool) -> wire.Feedback:
        now, session = self._context.now, self.session
        # No larger than the data, which is known to fit the path.
        size = min(max(self.announcement.offer.layout.symbol_size, LEAST_DATAGRAM), wire.CONTROL_SIZE)
        self._replies -= 1
        self._repeats = max(0, self._repeats - (not self._prompted))
        self._sent, self._news, self._prompted = now, False, False
        return wire.Feedback(
            self.announcement.transfer,
            session.id,
            serial,
            session.window.top,
            session.window.accepted,
            max(0, round(session.top_at * 1e6)),
            wire.micros(now - session.top_at),
            runs,
            room,
            self.fed,
            shared,
            self._take_mail(size - FEEDBACK_SIZE - 5 * len(runs)) if self._mail else [],
            aead.has_aegis(),
        )

    def _take_mail(self, space: int) -> list[wire.Receipt]:
        now, taken = self._context.now, list[wire.Receipt]()
        # A source's exit waits for the last receipt, so a small group does not wait for a round trip to repeat one.
        again = now + (3 * PROMPT if self.small else 2 * self.announcement.round_trip / 1e6 + 0.05)
        for key, (receipt, due) in list(self._mail.items()):
            if now < due < NEVER:
                continue
            space -= len(wire.pack(receipt))
            if space < 0 and taken:
                break
            taken.append(receipt)
            del self._mail[key]
            if receipts.is_final(receipt):
                self._mail[key] = (receipt, again)
        return taken

    def status(self) -> UpstreamStatus:
        packets = self._last[1] - self._first[1]
        tail = [self._last[0] + 1 - self._traced] if len(self._trace) < TRACE_RUNS else []
        return UpstreamStatus(
            id=self.announcement.node.hex(),
            name=shown(self.announcement.name),
            address=str(self.remote),
            packets=packets,
            lost=max(0, self._last[0] - self._first[0] - packets),
            loss=self.loss,
            round_trip=self.announcement.round_trip / 1e6,
            heard_ago=self._context.now - self.heard,
            bursts=dict(sorted(self._bursts.items())),
            depth=self.announcement.depth,
            trace=self._trace + [run for run in tail if run > 0],
        )
