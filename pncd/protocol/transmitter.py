"""Shares the air: the node's rate among its links, and each link's among its transfers, in turn."""

from pncd.protocol.context import NEVER, Context
from pncd.protocol.link import Link
from pncd.protocol.outbound import Outbound
from pncd.protocol.pacer import Pacer
from pncd.protocol.ports import Transmit

MOST_AT_ONCE = 1 << 20  # bytes in one poll, so that feedback is read in between


class Transmitter:
    def __init__(self, context: Context, links: list[Link]) -> None:
        ceiling = min(context.options.rate or NEVER, context.options.max_rate or NEVER)
        self._context = context
        self._links = links
        self._shared = Pacer(ceiling) if ceiling < NEVER and len(links) > 1 else None
        self._served: dict[Outbound, int] = {}  # the turn in which each last sent
        self._turn = 0

    def poll(self, outbounds: list[Outbound], out: list[Transmit]) -> float:
        now, shared, deadline = self._context.now, self._shared, NEVER
        for link in self._links:
            here = [outbound for outbound in outbounds if outbound.link is link]
            busy = [outbound for outbound in here if outbound.schedule.wanted] if len(here) > 1 else here
            link.asked_rate = min((o.bulletin.rate for o in busy or here if o.bulletin.rate), default=None)
            link.pacer.rate = link.rate
        self._served = {outbound: self._served.get(outbound, 0) for outbound in outbounds}
        for outbound in sorted(outbounds, key=self._served.__getitem__):
            link, before = outbound.link, outbound.link.bytes
            outbound.poll_control(out)
            if not (outbound.closed or link.route.blocked):
                allowance = min(link.pacer.allowance(now), shared.allowance(now) if shared else NEVER, MOST_AT_ONCE)
                if allowance and outbound.poll_data(allowance, out):
                    self._turn += 1
                    self._served[outbound] = self._turn
                if not (allowance and outbound.idle):
                    deadline = min(deadline, max(link.pacer.ready_at(), shared.ready_at() if shared else now))
            if shared:
                shared.spend(link.bytes - before)
            if not outbound.closed:
                deadline = min(deadline, outbound.deadline())
        return deadline
