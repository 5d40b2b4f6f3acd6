"""What a node asks of its upstreams: whatever its sink or its relay needs.

A generation's bit is set when it has full rank here or nobody behind us wants it. So a relay's bit frees its
upstream, and is withdrawn when a newcomer downstream wants what the relay no longer holds.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from pncd.protocol.context import Context
from pncd.protocol.wire.limits import MAX_GENERATIONS

if TYPE_CHECKING:
    from pncd.protocol.receive.window import ReceiveWindow
    from pncd.protocol.transfer.relay import Relay
    from pncd.protocol.transfer.sink import Sink

HEAD_START = 0.5  # seconds for which a relay that keeps a copy waits for those behind it


def update(window: ReceiveWindow, sink: Sink | None, relay: Relay | None, shares: bool) -> None:
    ours = sink.wanted if sink else 0
    window.set_wanted(ours | (relay.wanted() if relay else 0), sink.horizon(window.slots) if sink else MAX_GENERATIONS)
    window.eager = bool(relay and relay.stands_by)
    if not (relay or shares) or (relay and relay.forwarders):
        window.drop_whole(~ours)  # Nobody is served from the window.


def limit(context: Context, started: float, window: ReceiveWindow, sink: Sink | None, relay: Relay | None) -> int:
    """The generations for which our bits are true, and which we are ready to take."""
    ours = sink.limit(window.slots) if sink else 0
    if not relay:
        return ours
    theirs, first = relay.limit(), window.layout.first_content
    if sink and context.now < started + HEAD_START and min(ours, theirs) <= first:
        return first
    return min(max(ours, theirs), window.horizon)


def room(window: ReceiveWindow, sink: Sink | None, relay: Relay | None) -> int:
    return relay.room() if relay and relay.forwarders and not sink else window.room
