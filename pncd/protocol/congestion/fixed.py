"""The controller of a rate that was given."""

from pncd.protocol.congestion.controller import Controller
from pncd.protocol.congestion.pacer import Pacer
from pncd.protocol.congestion.samples import Path


class FixedRate(Controller):
    def __init__(self, rate: float) -> None:
        super().__init__(Pacer(rate))

    def on_feedback(self, path: Path, group: int, interval: float, now: float) -> None:
        """Feedback changes nothing."""

    def restart(self, now: float) -> None:
        """Nor does the way."""

    def rate(self, now: float) -> float:
        return self.pacer.rate
