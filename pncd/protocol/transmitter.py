"""Shares the air: the node's rate among its links, and each link's among its transfers, in turn."""

from collections import Counter

from pncd.protocol.context import NEVER, Context
from pncd.protocol.link import Link
from pncd.protocol.outbound import Outbound
from pncd.protocol.pacer import Pacer
from pncd.protocol.ports import Transmit

MOST_AT_ONCE = 1 << 20  # bytes in one poll, so that feedback is read in between


class Transmitter:
    def __init__(self, context: Context, links: list[Link]) -> None:
        self._context = context
        self._links = links
        self._ceiling = Pacer(context.ceiling) if context.ceiling < NEVER else None
        self._served: dict[Outbound, int] = {}  # the turn in which each last sent
        self._turn = 0

    def poll(self, outbounds: list[Outbound], out: list[Transmit]) -> float:
        now, deadline = self._context.now, NEVER
        for link in self._links:
            link.pacer.rate = link.pace
        sharing = Counter(outbound.pacer for outbound in outbounds)
        self._served = {outbound: self._served.get(outbound, 0) for outbound in outbounds}
        for outbound in sorted(outbounds, key=self._served.__getitem__):
            link, before = outbound.link, outbound.link.bytes
            pacers = (outbound.pacer, self._ceiling) if self._ceiling else (outbound.pacer,)
            rate = link.rate if outbound.pacer is link.pacer else outbound.pacer.rate
            outbound.rate = min(rate / sharing[outbound.pacer], self._context.ceiling / len(outbounds))
            outbound.poll_control(out)
            allowance = min(MOST_AT_ONCE, *(pacer.allowance(now) for pacer in pacers))
            sending = not (outbound.closed or link.route.blocked)
            if sending and allowance and outbound.poll_data(allowance, out):
                self._turn += 1
                self._served[outbound] = self._turn
            for pacer in pacers:
                pacer.spend(link.bytes - before)
            if allowance and outbound.idle and sharing[outbound.pacer] == 1:
                outbound.pacer.rest()
            if sending and not (allowance and outbound.idle):
                deadline = min(deadline, max(pacer.ready_at() for pacer in pacers))
            if not outbound.closed:
                deadline = min(deadline, outbound.deadline())
        return deadline
