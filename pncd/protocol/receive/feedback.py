"""What we tell one upstream, and when: at once where it matters, and otherwise in our turn."""

from collections.abc import Hashable
from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.constants import NEVER, SMALL_GROUP, leader_interval
from pncd.protocol.context import Context
from pncd.protocol.crypto import aead
from pncd.protocol.crypto.sessions import Sealer, Session
from pncd.protocol.ports import LISTEN, Transmit
from pncd.protocol.wire import bitmap

PROMPT = 0.002  # seconds between any two, unless the socket is filling
REPEATS = 2  # of news that a sender may be idly waiting for
REPLIES = 4  # that can be saved up; each datagram heard earns one, so feedback never outnumbers them
# To a sender that is stood down: so much feedback at the usual pace, and then so many seconds and intervals between.
STANDBY_EAGER, STANDBY_GAP, STANDBY_INTERVALS = 3, 0.6, 5
SHARER_TOLL, STANDBY_TOLL, LONGEST_TOLL = 0.005, 0.02, 0.8  # seconds, on a clean link and at most
FEEDBACK_SIZE = 140  # bytes of datagram, at most, without runs and receipts
LEAST_DATAGRAM = 512
LEAST_CHARGE = 2304  # bytes that the kernel counts for a datagram of up to 1500; for a larger one, up to twice its size
BUFFER_REPORTS = 3  # that the leader sends for each buffer of datagrams, since the sender has no more in flight


class Needs(NamedTuple):
    """What we ask of an upstream."""

    lacking: int  # the generations whose full-rank bit is not set
    limit: int  # how far those bits are true, and we are ready
    room: int  # generations that we can have open
    senders: int = 1  # that share the room
    overheard: int | None = None  # thousandths of a generation that we count on from others, if we choose senders
    hears_others: bool = False  # we overhear the sender's own parent, or other sharers
    wary: bool = False
    standby: bool = False  # another sender serves us, so this one is told that we lack nothing


class NoFeedback:
    """What an upstream that sends one way is told."""

    @property
    def settled(self) -> bool:
        """It has seen every receipt that matters."""
        return True

    def handle_announcement(self, announcement: wire.Announcement) -> None: ...

    def handle_packets(self, count: int, data: bool) -> None: ...

    def handle_useless(self) -> None:
        """It sent packets that we did not need."""

    def post(self, receipt: wire.Receipt) -> None: ...

    def poll(self, needs: Needs, quiet: bool, sealer: Sealer, out: list[Transmit]) -> float:
        """Returns when feedback is next due. A `quiet` node has nothing more to say than its receipts."""
        return NEVER


class FeedbackSender(NoFeedback):
    def __init__(self, context: Context, session: Session, remote: Hashable, announcement: wire.Announcement) -> None:
        self._context = context
        self._session = session
        self._remote = remote
        self._announcement = announcement
        self._mail: dict[wire.ReceiptKey, tuple[wire.Receipt, float]] = {}  # with when each is due
        self._told: Needs | None = None
        self._sent = -NEVER
        self._replies = 1
        self._news = self._prompted = True
        self._fed = False
        self._repeats = self._number = 0
        self._interval = 0.0
        self._stood_by = 0  # feedback since the sender was stood down
        self._leading = False
        self._reported = 0  # datagrams of the session
        size = announcement.offer.layout.symbol_size
        self._buffer = context.receive_buffer // max(LEAST_CHARGE, 2 * size if size > 1500 else 0)  # datagrams

    @property
    def settled(self) -> bool:
        return not self._mail

    @property
    def _small(self) -> bool:
        return self._announcement.group <= SMALL_GROUP

    def handle_announcement(self, announcement: wire.Announcement) -> None:
        self._announcement = announcement
        me, interval = wire.tag(self._context.id), announcement.interval / 1e6
        self._leading = announcement.leader == me
        self._interval = leader_interval(interval, announcement.group) if self._leading else interval
        rested = self._context.now >= self._sent + 2 * PROMPT * (announcement.group - 1)
        self._prompted |= (self._small and rested) or me in announcement.asked
        if announcement.seen and self._mail:
            seen = set(announcement.seen)
            self._mail = {key: entry for key, entry in self._mail.items() if entry[0].tag not in seen}

    def handle_packets(self, count: int, data: bool) -> None:
        self._news, self._fed = True, self._fed or data
        self._replies = min(self._replies + count, REPLIES)

    def handle_useless(self) -> None:
        self._prompted |= self._small  # It has missed a bit.

    def post(self, receipt: wire.Receipt) -> None:
        if any(receipt.send == send.id for send in self._announcement.sends):
            self._mail[receipt.key] = (receipt, self._context.now if receipt.final else NEVER)

    def poll(self, needs: Needs, quiet: bool, sealer: Sealer, out: list[Transmit]) -> float:
        if needs != self._told:
            self._note_change(self._told or needs, needs)
        if self._context.now >= self._deadline(quiet):
            data = sealer.seal(self._feedback(sealer.counter, needs))
            out.append(Transmit(LISTEN, self._remote, data, len(data)))
        return self._deadline(quiet)

    def _note_change(self, before: Needs, now: Needs) -> None:
        self._told = now
        self._stood_by *= now.standby and now.limit == before.limit
        self._prompted |= now.standby != before.standby
        unblocks = now.limit > before.limit or now.lacking & ~before.lacking or before.room == 0 < now.room
        if self._small and (unblocks or now.lacking != before.lacking):
            self._prompted, self._repeats = True, REPEATS if unblocks else self._repeats
        elif before.limit <= self._announcement.offer.layout.first_content < now.limit:
            self._prompted = True  # Even in a crowd, since content waits for it.

    def _deadline(self, quiet: bool) -> float:
        if not self._replies:
            return NEVER
        mail = min((due for _, due in self._mail.values()), default=NEVER)
        spacing = self._announcement.spacing / 1e6
        soonest = self._sent + max(PROMPT, spacing, self._toll())
        if quiet:
            return max(mail, soonest)
        if self._stood_by >= STANDBY_EAGER:
            return max(min(mail, self._sent + max(STANDBY_INTERVALS * self._interval, STANDBY_GAP)), soonest)
        if self._leading and 0 < self._buffer <= BUFFER_REPORTS * (self._session.window.accepted - self._reported):
            return self._sent + spacing
        routine = self._sent + self._interval if self._news else NEVER
        repeat = self._sent + 3 * PROMPT if self._repeats else NEVER
        return max(-NEVER if self._prompted else min(mail, routine, repeat), soonest)

    def _toll(self) -> float:
        """Seconds between feedback to a sender on our channel that we do not need.

        A radio retries unicast with ever longer waits, and our own data for others queues behind it meanwhile.
        """
        if self._told and self._told.standby and self._stood_by:
            toll = STANDBY_TOLL
        elif isinstance(self._announcement, wire.PeerAnnouncement):
            toll = SHARER_TOLL
        else:
            return 0.0
        return min(toll / self._session.survival() ** 3, LONGEST_TOLL)

    def _feedback(self, serial: int, needs: Needs) -> wire.Feedback:
        now, session = self._context.now, self._session
        runs, _ = bitmap.to_runs(~needs.lacking, needs.limit, wire.MAX_RUNS)
        # No larger than the data, which is known to fit the path.
        size = min(max(self._announcement.offer.layout.symbol_size, LEAST_DATAGRAM), wire.CONTROL_SIZE)
        self._replies -= 1
        self._stood_by += needs.standby
        self._number += 1
        self._reported = session.window.accepted
        self._repeats = max(0, self._repeats - (not self._prompted))
        self._sent, self._news, self._prompted = now, False, False
        return wire.Feedback(
            self._announcement.transfer,
            session.id,
            serial,
            session.window.top,
            session.window.accepted,
            max(0, round(session.top_at * 1e6)),
            wire.micros(now - session.top_at),
            runs,
            max(-(-needs.room // needs.senders), 0),
            self._fed,
            needs.senders > 1 or needs.hears_others,
            self._take_mail(size - FEEDBACK_SIZE - 5 * len(runs)) if self._mail else [],
            aead.has_aegis(),
            number=self._number,
            overheard=needs.overheard,
            wary=needs.wary,
            direct=self._context.direct_port,
            buffer=self._buffer,
        )

    def _take_mail(self, space: int) -> list[wire.Receipt]:
        now, taken = self._context.now, list[wire.Receipt]()
        # A source's exit waits for the last receipt, so a small group does not wait for a round trip to repeat one.
        again = now + (3 * PROMPT if self._small else 2 * self._announcement.round_trip / 1e6 + 0.05)
        for key, (receipt, due) in list(self._mail.items()):
            if now < due < NEVER:
                continue
            space -= len(wire.pack(receipt))
            if space < 0 and taken:
                break
            taken.append(receipt)
            del self._mail[key]
            if receipt.final:
                self._mail[key] = (receipt, again)
        return taken
