"""Sends a transfer's bits to its upstreams: at once when they matter, and otherwise in each one's turn."""

from typing import NamedTuple

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.crypto.sessions import Sealer
from pncd.protocol.ports import LISTEN, Transmit
from pncd.protocol.receive.upstreams import Feeders
from pncd.protocol.wire import bitmap

REPEATS = 2  # of news that a sender may be idly waiting for


class Standing(NamedTuple):
    lacking: int  # the generations whose bit is not set
    limit: int  # how far those bits are true, and we are ready
    room: int


class Answering:
    def __init__(self, feeders: Feeders, first_content: int) -> None:
        self._feeders = feeders
        self._first_content = first_content
        self._told = Standing(0, 0, 0)

    def poll(self, standing: Standing, quiet: bool, sealer: Sealer, now: float, out: list[Transmit]) -> float:
        """Returns when feedback is next due. A `quiet` node has nothing more to say than its receipts."""
        if standing != self._told:
            self._prompt(self._told, standing)
            self._told = standing
        deadline = NEVER
        for upstream in self._feeders:
            due = upstream.deadline(quiet)
            if now >= due:
                senders = max(len(self._feeders.recent()), 1)
                runs, _ = bitmap.to_runs(~standing.lacking, standing.limit, wire.MAX_RUNS)
                share = max(-(-standing.room // senders), 0)
                data = sealer.seal(upstream.feedback(sealer.counter, runs, share, shared=senders > 1))
                out.append(Transmit(LISTEN, upstream.remote, data, len(data)))
                due = upstream.deadline(quiet)
            deadline = min(deadline, due)
        return deadline

    def _prompt(self, before: Standing, now: Standing) -> None:
        unblocks = now.limit > before.limit or now.lacking & ~before.lacking or before.room == 0 < now.room
        for upstream in self._feeders:
            if upstream.small and (unblocks or now.lacking != before.lacking):
                upstream.prompt(REPEATS if unblocks else 0)
            elif before.limit <= self._first_content < now.limit:
                upstream.prompt()  # Even in a crowd, since content waits for it.
