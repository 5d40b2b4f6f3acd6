"""A source that was given no number of sinks: every one that joins must confirm."""

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.status import TransferStatus
from pncd.protocol.transfer.confirmed import STRAGGLERS, ConfirmedSource


class EverybodySource(ConfirmedSource):
    """It ends once all who joined have confirmed, and nobody new has come for a moment."""

    _joined, _last_arrival = 0, -NEVER
    _all_confirmed = NEVER  # since when

    @property
    def _asked(self) -> int:
        return max(len(self._sinks()), 1)

    @property
    def served(self) -> bool:
        return sum(sink.state == wire.DONE for sink in self._sinks()) >= self._asked

    def _judge(self, due: bool) -> str | None:
        verdict = super()._judge(due)
        if due or verdict is not None:
            self._note_arrivals()
        waits = self._context.now < self._last_arrival + STRAGGLERS and not self._timed_out()
        return None if verdict == "" and waits else verdict

    def _note_arrivals(self) -> None:
        now = self._context.now
        if (joined := len(self._sinks())) > self._joined:
            self._joined, self._last_arrival = joined, now
        self._all_confirmed = min(self._all_confirmed, now) if self.served else NEVER

    def describe(self, status: TransferStatus, until: float) -> None:
        """The wait for others who never came is no part of the transfer's time."""
        super().describe(status, min(until, self._all_confirmed))


class OpenSource(EverybodySource):
    """It admits sinks until it is stopped or its time is up. A sink that failed may try again meanwhile."""

    def _judge(self, due: bool) -> str | None:
        verdict = super()._judge(due)
        return verdict if self.max_datagram or self._timed_out() else None

    def _gives_up_in(self) -> float | None:
        return None if self._options.timeout is None else super()._gives_up_in()
