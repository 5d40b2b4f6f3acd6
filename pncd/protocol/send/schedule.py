"""What every way of ordering a transfer's packets offers to its sender."""

from pncd.coding import Packets, Uncoded
from pncd.protocol import wire
from pncd.protocol.link.audience import Audience, Peer
from pncd.protocol.wire.layout import Layout

Batch = tuple[int, int, Packets | Uncoded]  # a generation's index and size, and packets of it


class Schedule:
    def __init__(self, audience: Audience) -> None:
        self.audience = audience
        self.early = 0  # the generations that are cheap to repeat for those who are still joining
        self.departed = 0  # packets that are known to have left the host, where no feedback says so
        self.reserve = 0  # those that whoever joins will need first

    @property
    def wanted(self) -> int:
        """The generations that this link still needs from its supply."""
        return self.audience.wanted

    @property
    def backlog(self) -> bool:
        """It has packets of its own left to send, whatever the supply holds."""
        return False

    @property
    def unsettled(self) -> bool:
        """It waits to learn whether packets have left the host."""
        return False

    def settle(self) -> None:
        """Takes in what has been learnt of that."""

    def outstanding(self, layout: Layout) -> int:
        """About how many packets it has yet to send, as far as it can see ahead."""
        return self.audience.wanted.bit_count() * layout.generation_size

    def extend(self, extent: wire.Extent) -> None:
        """The transfer has grown, or begun a lap."""

    def next_batch(self, most: int, counter: int) -> Batch | None:
        """Up to `most` packets, which will go out with counters from `counter`."""
        raise NotImplementedError

    def next_early(self, most: int, counter: int) -> Batch | None:
        """The same, of the `early` generations alone."""
        return None

    def hear(self, peer: Peer, share: float, span: int) -> None:
        """`peer` has sent feedback: of the last `span` datagrams, `share` arrived."""

    def review(self, seconds: float, interval: float, spare: int) -> None:
        """The audience was reviewed, `seconds` after the last time. Saving a round trip is worth `spare` packets."""

    def awaited(self) -> list[Peer]:
        """Whose feedback would let it go on."""
        return []

    def close(self) -> None:
        """Gives back what it holds of its supply."""
