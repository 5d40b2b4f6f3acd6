"""What all parts of one node share."""

from collections import Counter
from collections.abc import Callable
from random import Random

from pncd.errors import printable
from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.events import Event, Level, Notice
from pncd.protocol.options import NodeOptions
from pncd.protocol.ports import Lane, Radio
from pncd.protocol.status import Drops


class Context:
    def __init__(
        self,
        options: NodeOptions,
        random: Random,
        new_lane: Callable[[], Lane],
        emit: Callable[[Event], None],
        cpu_time: Callable[[], float],
    ) -> None:
        self.options = options
        self.random = random  # outside simulations this must be the system's: session ids keep nonces apart
        self.new_lane = new_lane
        self.emit = emit
        self.cpu_time = cpu_time
        self.radio: Radio | None = None  # for reports; the driver sets it
        self.direct_port = 0  # the number of its DIRECT port, if it has one; the driver sets it
        self.receive_buffer = 0  # bytes of the listening socket, as the kernel counts them; the driver sets it
        self.id = random.randbytes(wire.ID_SIZE)
        self.name = wire.clip(options.name, wire.NAME_SIZE)
        self.ceiling = min(options.rate or NEVER, options.max_rate or NEVER)  # on all that the node sends
        self.now = 0.0  # as last passed in
        self._awake_since = -NEVER
        self.drops = Drops()
        self.totals: Counter[str] = Counter()

    def advance(self, now: float, slept: bool) -> None:
        """Sets the clock. `slept` means that the process has been stopped until now."""
        self.now, self._awake_since = now, now if slept else self._awake_since

    def notice(self, level: Level, topic: str, text: str) -> None:
        self.emit(Notice(level, topic, printable(text)))

    def silence(self, heard: float) -> float:
        """Seconds without a word since `heard`. Time in which this process was stopped is nobody's silence."""
        return self.now - max(heard, self._awake_since)


def shown(data: bytes) -> str:
    """Text from the network, made fit to show."""
    return printable(wire.text(data))
