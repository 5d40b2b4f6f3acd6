"""Notices pncd datagrams that reach a listener's host and port, but for an address that it does not listen on.

The kernel drops those, and only counts them. So when that count rises, the host's other addresses are borrowed for a
moment. Nothing is taken from another program: an address that it holds cannot be bound.
"""

import asyncio
import contextlib
import select
import socket

from pncd.net import interfaces
from pncd.net.address import Endpoint
from pncd.protocol import wire

GLANCE = 0.3  # seconds; an unanswered sender announces four times a second
_STEP = 0.02  # seconds
_BROADCAST = "255.255.255.255"


class Strays:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._undelivered = _undelivered()

    async def look(self) -> str | None:
        """Who sends where, and what to do about it."""
        before, self._undelivered = self._undelivered, _undelivered()
        if self._undelivered == before:
            return None
        addresses = [socket.inet_ntoa(found.ipv4) for found in interfaces.all_interfaces() if found.ipv4]
        with contextlib.ExitStack() as borrowed:
            ears, poller = {}, select.poll()
            for address in (_BROADCAST, *addresses):
                with contextlib.suppress(OSError):
                    ear = borrowed.enter_context(socket.socket(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
                    ear.bind((address, self._endpoint.port))
                    ears[ear.fileno()] = ear
                    poller.register(ear, select.POLLIN)
            for _ in range(round(GLANCE / _STEP)):
                await asyncio.sleep(_STEP)
                for descriptor, _ in poller.poll(0):
                    with contextlib.suppress(OSError):
                        start, (sender, _) = ears[descriptor].recvfrom(len(wire.MAGIC))
                        if start == wire.MAGIC:
                            return self._advice(sender, ears[descriptor].getsockname()[0])
        return None

    def _advice(self, sender: str, address: str) -> str:
        target = "by broadcast, as it does without --to" if address == _BROADCAST else f"to {address}"
        return (
            f"pncd at {sender} is sending {target}, but this node hears only {self._endpoint.ip}; "
            f"give the sender --to {self._endpoint.ip}, or leave out --listen here"
        )


def _undelivered() -> list[str]:
    """The kernel's counts of UDP datagrams that no socket took."""
    try:
        with open("/proc/thread-self/net/snmp") as file:
            rows = file.readlines()
    except OSError:
        return []
    counts = zip(*(row.split() for row in rows if row.startswith("Udp:")), strict=False)
    return [count for name, count in counts if name in ("NoPorts", "IgnoredMulti")]
