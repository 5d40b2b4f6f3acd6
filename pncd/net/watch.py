"""Looks after a node's sockets every few seconds, and says what it finds amiss."""

import asyncio
import time

from msgspec.structs import replace

from pncd.net.shell import Shell
from pncd.net.strays import Strays
from pncd.protocol.node import Node
from pncd.protocol.ports import LISTEN

PERIOD = 2.0  # seconds
QUIET = 60.0  # seconds before the same complaint is made again
RENEW = 30.0  # seconds; a switch that nobody queries forgets a member after 260, or at once when it restarts
ABSENCE = 0.03  # seconds for which the members of a group on one host all leave it


class Watch:
    def __init__(self, node: Node, shell: Shell) -> None:
        self._node = node
        self._shell = shell
        self._told = replace(node.context.drops)
        self._told_strays = 0
        self._quiet_until: dict[tuple[str, int | None], float] = {}

    def count_drops(self) -> None:
        self._node.context.drops.kernel = sum(sock.kernel_drops for sock in self._shell.sockets.values())

    async def keep_looking(self) -> None:
        while True:
            await asyncio.sleep(PERIOD)
            self._report()
            for sock in self._shell.sockets.values():
                sock.refresh()
            for outlet in self._shell.outlets:
                outlet.refresh()

    async def keep_renewing(self) -> None:
        """Every node on a host keeps the same times, since their clock is the same."""
        while True:
            await asyncio.sleep(RENEW - (time.monotonic() + PERIOD) % RENEW + PERIOD)
            membership = self._shell.sockets[LISTEN].membership
            if membership and membership.is_shared():
                membership.update([])
                await asyncio.sleep(ABSENCE)
                self._shell.sockets[LISTEN].refresh()
            elif membership:
                membership.renew()

    async def keep_listening_for_strays(self) -> None:
        endpoint, opener = self._shell.sockets[LISTEN].endpoint, self._node.opener
        strays = Strays(endpoint)
        while not (endpoint.is_wildcard or endpoint.is_loopback):
            accepted = opener.accepted
            await asyncio.sleep(PERIOD)
            if opener.accepted == accepted and (text := await strays.look()):
                self._complain("other address", text)
                await asyncio.sleep(QUIET)

    def _report(self) -> None:
        self.count_drops()
        for port, outlet in enumerate(self._shell.outlets[: len(self._node.destinations)]):
            if outlet.route.trouble:
                self._complain("cannot send", outlet.route.trouble, port)
        if listener := self._shell.sockets.get(LISTEN):
            if listener.trouble:
                self._complain("cannot send", listener.trouble, LISTEN)
            if listener.strays != self._told_strays and self._complain("other address", listener.describe_stray()):
                self._told_strays = listener.strays
        buffer = min((sock.receive_buffer for sock in self._shell.sockets.values()), default=0)
        self._dropped(
            "wrong_key", "under another key; do both ends use the same --code or --key-file, or both --no-key?"
        )
        self._dropped("other_version", "of another protocol version; upgrade the older node")
        self._dropped("kernel", f"for a full receive buffer of {buffer} bytes; raise the sysctl net.core.rmem_max")

    def _dropped(self, cause: str, text: str) -> None:
        count = getattr(self._node.context.drops, cause)
        news = count - getattr(self._told, cause)
        if news > 0 and self._complain(cause.replace("_", " ") + " drops", f"dropped {news} datagrams {text}"):
            setattr(self._told, cause, count)

    def _complain(self, topic: str, text: str, port: int | None = None) -> bool:
        now = time.monotonic()
        if now < self._quiet_until.get((topic, port), 0):
            return False
        self._quiet_until[topic, port] = now + QUIET
        self._node.context.notice("warning", topic, text)
        return True
