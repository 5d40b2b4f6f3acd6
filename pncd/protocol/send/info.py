"""What a transfer tells its senders about itself."""

from msgspec import Struct

from pncd.protocol import wire


class TransferInfo(Struct, frozen=True):
    """A value: the transfer makes a new one when anything changes. Announcements repeat it on every link."""

    id: bytes
    offer: wire.Offer
    extent: wire.Extent
    sends: list[wire.Send]
    phase: int = wire.OPEN
    reason: bytes = b""  # why it closed early
    depth: int = 0
    ancestors: list[bytes] = []
    standing: wire.Standing = wire.Standing()
    recall: bytes = b""  # the secret, once the source has revealed it
    admitting: bool = True
    expected: int = 0  # sinks, some of which may be behind relays

    @property
    def newest(self) -> wire.Send:
        return max(self.sends, key=lambda send: send.stamp)

    def is_news(self, before: "TransferInfo") -> bool:
        """Whether receivers may be waiting to hear of the change."""
        ours, theirs = ((i.sends, i.phase, i.extent.count, i.extent.final, i.extent.lap) for i in (self, before))
        return ours != theirs
