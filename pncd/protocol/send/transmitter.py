"""Shares the air: the node's rate among its links, and each link's among its transfers, in turn."""

from collections import Counter
from operator import attrgetter

from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Transmit
from pncd.protocol.send.sender import Outbound

MOST_AT_ONCE = 3 << 20  # bytes in one poll, so that feedback is read in between


class Transmitter:
    def __init__(self, context: Context, links: list[Link]) -> None:
        self._context = context
        self._links = links
        self._ceiling = Pacer(context.ceiling) if context.ceiling < NEVER else None
        self._turn = 0

    def poll(self, outbounds: list[Outbound], out: list[Transmit]) -> float:
        now, deadline = self._context.now, NEVER
        for link in self._links:
            link.pacer.rate = link.pace
        users = Counter(outbound.pacer for outbound in outbounds)
        for outbound in sorted(outbounds, key=attrgetter("turn")):
            sharing = users[outbound.pacer]
            link, before = outbound.link, outbound.link.bytes
            pacers = (outbound.pacer, self._ceiling) if self._ceiling else (outbound.pacer,)
            rate = link.rate if outbound.pacer is link.pacer else outbound.pacer.rate
            outbound.rate = min(rate / sharing, self._context.ceiling / len(outbounds))
            outbound.poll_control(out)
            allowance = min(MOST_AT_ONCE, *(pacer.allowance(now) for pacer in pacers))
            sending = not (outbound.closed or link.route.blocked)
            if sending and allowance and outbound.poll_data(allowance, out):
                self._turn += 1
                outbound.turn = self._turn
            for pacer in pacers:
                pacer.spend(link.bytes - before)
            if allowance and outbound.idle and sharing == 1:
                outbound.pacer.rest()
            if sending and not (allowance and outbound.idle):
                deadline = min(deadline, max(pacer.ready_at() for pacer in pacers))
            if not outbound.closed:
                deadline = min(deadline, outbound.deadline())
        return deadline
