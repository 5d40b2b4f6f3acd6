"""Looks after a node's sockets every few seconds, and says what it finds amiss."""

from msgspec.structs import replace

from pncd.net.udp import UdpSocket
from pncd.protocol.node import Node
from pncd.protocol.ports import LISTEN

PERIOD = 2.0  # seconds
QUIET = 30  # periods before the same complaint is made again


class Watch:
    def __init__(self, node: Node, sockets: dict[int, UdpSocket]) -> None:
        self._node = node
        self._sockets = sockets
        self._told = replace(node.context.drops)
        self._period = 0
        self._quiet_until: dict[tuple[str, int | None], int] = {}

    def count_drops(self) -> None:
        self._node.context.drops.kernel = sum(sock.kernel_drops for sock in self._sockets.values())

    def look(self) -> None:
        self._period += 1
        self.count_drops()
        for port, sock in self._sockets.items():
            sock.refresh()
            if port != LISTEN:
                self._node.links[port].route.payload_limit = sock.payload_limit()
            if sock.trouble:
                self._complain("cannot send", sock.trouble, port)
        buffer = min(sock.receive_buffer for sock in self._sockets.values())
        self._dropped(
            "wrong_key", "under another key; do both ends use the same --code or --key-file, or both --no-key?"
        )
        self._dropped("other_version", "of another protocol version; upgrade the older node")
        self._dropped("kernel", f"for a full receive buffer of {buffer} bytes; raise the sysctl net.core.rmem_max")

    def _dropped(self, cause: str, text: str) -> None:
        count = getattr(self._node.context.drops, cause)
        news = count - getattr(self._told, cause)
        if news and self._complain(cause.replace("_", " ") + " drops", f"dropped {news} datagrams {text}"):
            setattr(self._told, cause, count)

    def _complain(self, topic: str, text: str, port: int | None = None) -> bool:
        if self._period < self._quiet_until.get((topic, port), 0):
            return False
        self._quiet_until[topic, port] = self._period + QUIET
        self._node.context.notice("warning", topic, text)
        return True
