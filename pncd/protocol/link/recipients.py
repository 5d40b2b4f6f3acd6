"""Whom a link's datagrams go to: its own destination, or a copy to each of some members of that group, or both.

A copy is the very same datagram, so a listener has one upstream and one count of losses whichever way it is served.
"""

from collections.abc import Hashable, Mapping

from pncd.protocol import wire
from pncd.protocol.constants import NEVER
from pncd.protocol.crypto.aead import sealed
from pncd.protocol.ports import Transmit

# Seconds for which the group's copy of a routine announcement is held back. Were it to overtake the copies that wait
# in a radio's queue, their receivers would report them as lost.
LAG = 0.05


class Recipients:
    def __init__(self) -> None:
        self.group = True  # the link's own destination gets everything
        self.copies: Mapping[bytes, Hashable] = {}  # by node
        self._since: dict[bytes, int] = {}  # the first counter that each of those was sent
        self._held: Transmit | None = None
        self._held_at = 0.0

    def __len__(self) -> int:
        return self.group + len(self.copies)

    def set(self, group: bool, copies: Mapping[bytes, Hashable], counter: int) -> None:
        self._since = {node: self._since.get(node, counter) for node in copies}
        self.group, self.copies = group, copies

    def covers(self, node: bytes, counter: int) -> bool:
        """Whether `node` has been sent everything since that datagram, so that its gaps are losses."""
        return self.group or counter >= self._since.get(node, NEVER)

    def spread(self, transmit: Transmit, now: float, message: wire.Control | None = None) -> list[Transmit]:
        """The group always gets announcements, so that others can join, and learn of the end."""
        if self.group and not self.copies:
            return [transmit]
        transmit = transmit._replace(data=sealed(transmit.data))
        out = [transmit._replace(remote=remote) for remote in self.copies.values()]
        if self.group or (message and (not out or _is_awaited(message))):
            out.append(transmit)
        elif message and now >= self._held_at + LAG:
            out += [self._held] if self._held else []
            self._held, self._held_at = transmit._replace(departure=None), now
        return out


def _is_awaited(message: wire.Control) -> bool:
    if not isinstance(message, wire.Announcement):
        return True
    return bool(message.welcomed or message.seen or message.asked) or message.phase != wire.OPEN
