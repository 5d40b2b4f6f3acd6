"""A neighbour that sends us a transfer: what it announces, and what we count of its packets."""

from collections import Counter
from collections.abc import Hashable

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.crypto.sessions import Session
from pncd.protocol.receive.feedback import FeedbackSender, NoFeedback
from pncd.protocol.status import UpstreamStatus
from pncd.protocol.timeline import Counts, TimelineRecorder

TRACE_RUNS = 1024
LONGEST_BURST = 256  # packets; longer ones are counted with these


class Upstream:
    def __init__(
        self, context: Context, session: Session, remote: Hashable, announcement: wire.Announcement, joined: float
    ) -> None:
        """`joined` is when this node joined the transfer."""
        self.session = session
        self.remote = remote
        self.announcement = announcement
        self.heard = self.needed = context.now  # the second is when we last had a use for it
        self.serves = True  # it was asked for packets when we last wanted any
        self.peer = isinstance(announcement, wire.PeerAnnouncement)  # it is a sharing sink
        self.repeats = not announcement.expects_feedback  # it sends all of the transfer, whatever we have
        self.feedback = NoFeedback() if self.repeats else FeedbackSender(context, session, remote, announcement)
        self.coded = self.innovative = 0  # packets
        self._context = context
        self._timeline = TimelineRecorder(context.now, joined)
        self._first = (session.window.top, session.window.accepted)
        self._last = self._first
        self._bursts: Counter[int] = Counter()
        self._copying = session.copying  # at the last packet
        self._gaps: list[tuple[int, int]] = []
        self._trace: list[int] = []
        self._traced = session.window.top + 1  # the counter at which the trace ends

    @property
    def loss(self) -> float:
        sent = self._last[0] - self._first[0]
        return min(max(1 - (self._last[1] - self._first[1]) / sent, 0.0), 1.0) if sent > 0 else 0.0

    def handle_announcement(self, announcement: wire.Announcement) -> None:
        self.announcement = announcement
        self.feedback.handle_announcement(announcement)
        self.handle_packets(1, data=False)

    def handle_packets(self, count: int, data: bool) -> None:
        now, before = self._context.now, self._last
        last = (self.session.window.top, self.session.window.accepted)
        gaps, self._gaps = self._gaps, []
        copying, self._copying = self._copying or self.session.copying, self.session.copying
        if copying and not data:  # What it has sent since may all have been copies for others.
            self._first = (self._first[0] + last[0] - before[0], self._first[1] + last[1] - before[1])
            self._traced += last[0] - before[0]
            self._last = before = last
        else:
            self._count_gaps(gaps)
        if now >= self._timeline.due:
            self._timeline.mark(now, self.heard, self._counts(), (last[0] - before[0]) - (last[1] - before[1]))
        self.heard, self._last = now, last
        self.coded += count if data else 0
        self.feedback.handle_packets(count, data)

    def _counts(self) -> Counts:
        arrived = self._last[1] - self._first[1]
        return arrived, max(0, self._last[0] - self._first[0] - arrived), self.innovative

    def handle_gaps(self, gaps: list[tuple[int, int]]) -> None:
        """They are judged by the packets that follow them."""
        self._gaps += gaps[: TRACE_RUNS - len(self._gaps)]

    def _count_gaps(self, gaps: list[tuple[int, int]]) -> None:
        for first, length in gaps:
            self._bursts[min(length, LONGEST_BURST)] += 1
            if len(self._trace) < TRACE_RUNS and first >= self._traced:
                self._trace += [first - self._traced, length]
                self._traced = first + length

    def status(self) -> UpstreamStatus:
        packets, lost, _ = counts = self._counts()
        tail = [self._last[0] + 1 - self._traced] if len(self._trace) < TRACE_RUNS else []
        return UpstreamStatus(
            id=self.announcement.node.hex(),
            name=shown(self.announcement.name),
            address=str(self.remote),
            packets=packets,
            lost=lost,
            loss=self.loss,
            round_trip=self.announcement.round_trip / 1e6,
            heard_ago=self._context.now - self.heard,
            bursts=dict(sorted(self._bursts.items())),
            depth=self.announcement.depth,
            serves=self.serves,
            sharer=self.peer,
            trace=self._trace + [run for run in tail if run > 0],
            coded=self.coded,
            innovative=self.innovative,
            timeline=self._timeline.status(counts),
        )
