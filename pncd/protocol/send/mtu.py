"""Notices that a sender's packets are too large for its path, which a silent hop does not say."""

from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.link.audience import Peer
from pncd.protocol.ports import Route

UNFED = 4.0  # seconds for which receivers may hear announcements and no data, before the MTU is blamed
FEWEST_SENT = 32  # packets, which loss alone would hardly take all of
SAFE_DATAGRAM = 1400  # bytes; the first size to fall back to
STARVED = 0.9  # of the data, lost, at which larger ones are taken not to get through


class MtuWatch:
    def __init__(self, context: Context, route: Route, packet_size: int) -> None:
        self._context = context
        self._route = route
        self._needed = packet_size + wire.DATA_OVERHEAD
        self._unfed_since: float | None = None

    def review(self, served: list[Peer], packets: int, announcements: int) -> None:
        """So many of each have been sent."""
        wanted = packets >= FEWEST_SENT and any(peer.wants for peer in served)
        if not wanted or any(self._is_fed(peer, packets / (packets + announcements)) for peer in served):
            self._unfed_since = None
        elif self._unfed_since is None:
            self._unfed_since = self._context.now

    def _is_fed(self, peer: Peer, data_share: float) -> bool:
        """A manifest's packets have shorter vectors, so they may pass an MTU that the content's just miss."""
        return peer.fed and not (self._needed > SAFE_DATAGRAM and peer.path.loss > STARVED * data_share)

    @property
    def max_datagram(self) -> int:
        """0 if packets get through; otherwise the largest datagram that is likely to."""
        if self._needed > self._route.payload_limit:
            return self._route.payload_limit
        if self._unfed_since is not None and self._context.silence(self._unfed_since) > UNFED:
            return next((size for size in (SAFE_DATAGRAM, wire.CONTROL_SIZE, 512) if size < self._needed - 32), 0)
        return 0

    @property
    def trouble(self) -> str:
        size, destination = self._needed + self._route.overhead, self._route.destination
        text = f"packets of {size} bytes do not fit the MTU towards {destination}; lower --symbol-size"
        return text if self.max_datagram else ""
