"""The controller of a rate that was given."""

from pncd.protocol.congestion.controller import Controller, Path
from pncd.protocol.congestion.pacer import Pacer


class FixedRate(Controller):
    def __init__(self, rate: float) -> None:
        super().__init__(Pacer(rate))
        self._rate = rate

    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        """Feedback changes nothing."""

    def restart(self) -> None:
        """It has learnt nothing."""

    def rate(self, now: float) -> float:
        return self._rate
