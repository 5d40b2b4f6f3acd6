"""Shares the air: the node's rate among its links, and each link's among its transfers, in turn."""

from collections import Counter

from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.ports import Transmit
from pncd.protocol.send.sender import Sender

MOST_AT_ONCE = 3 << 20  # bytes in one poll, so that feedback is read in between


class Transmitter:
    def __init__(self, context: Context) -> None:
        self.latest = NEVER  # when the next poll must come if no rate is to be lost; long past if feedback is awaited
        self._context = context
        self._ceiling = Pacer(context.ceiling) if context.ceiling < NEVER else None
        self._turn = 0
        self._turns: dict[Sender, int] = {}  # in which each last sent

    def poll(self, senders: list[Sender], out: list[Transmit]) -> float:
        now, deadline, ceiling = self._context.now, NEVER, self._ceiling
        self.latest = NEVER
        if not (senders or self._turns):
            return deadline
        turns = self._turns = {sender: self._turns.get(sender, 0) for sender in senders}
        users = Counter(sender.controller for sender in senders)
        for sender in sorted(senders, key=turns.__getitem__):
            controller, link, before = sender.controller, sender.link, sender.link.bytes
            pacers = (controller.pacer, ceiling) if ceiling else (controller.pacer,)
            sender.poll_control(
                min(controller.rate(now) / users[controller], self._context.ceiling / len(senders)), out
            )
            allowance = min(MOST_AT_ONCE, controller.allowance(now), ceiling.allowance(now) if ceiling else NEVER)
            sending = not (sender.closed or link.route.blocked)
            if sending and allowance and sender.poll_data(allowance, out):
                turns[sender] = self._turn = self._turn + 1
            for pacer in pacers:
                pacer.spend(link.bytes - before)
            if allowance and sender.idle and users[controller] == 1:
                controller.pacer.rest()
            if sending and not (allowance and sender.idle):
                ready = max(controller.ready_at(now), ceiling.ready_at() if ceiling else -NEVER)
                deadline = min(deadline, ready)
                self.latest = min(self.latest, ready + controller.pacer.slack if ready < NEVER else -NEVER)
            if not sender.closed:
                deadline = min(deadline, sender.deadline())
        return deadline
