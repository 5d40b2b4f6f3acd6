"""Opens a node's sockets, and opens them anew when a name moves or an interface is made again."""

import asyncio
from collections.abc import Sequence

from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.net.address import Address, Endpoint, resolve
from pncd.net.interfaces import is_broadcast
from pncd.net.lanes import Lanes
from pncd.net.shell import Shell
from pncd.net.strays import GLANCE
from pncd.net.udp import AmbiguousInterface, PortInUse, UdpSocket
from pncd.protocol.context import Context
from pncd.protocol.ports import DIRECT, LISTEN

LOOK_UP = 10.0  # seconds between look-ups of a name
RETRY = 2.0  # seconds, while a name has no address or a socket has lost its interface
FIRST_ANSWER = 1.0  # seconds for which a patient node's start waits for the resolver


class Places:
    """Where a node listens and sends, by port."""

    def __init__(self, listen: Address | None, to: Sequence[Address], interface: str | None, ttl: int | None) -> None:
        self._addresses = ({LISTEN: listen} if listen else {}) | dict(enumerate(to))
        self._interface, self._ttl = interface, ttl

    async def open(self, lanes: Lanes, patient: bool) -> dict[int, UdpSocket]:
        """Raises PncdError for an address that cannot be used. A `patient` node does without a destination's name."""
        sockets: dict[int, UdpSocket] = {}

        async def open_one(port: int, optional: bool) -> None:
            try:
                endpoint = await self._resolve(lanes, port, None, FIRST_ANSWER if optional else None)
            except (PncdError, TimeoutError):
                if optional:
                    return
                raise
            try:
                sockets[port] = self._open(port, endpoint)
            except PortInUse:
                await asyncio.sleep(1.5 * GLANCE)  # Another node may have borrowed it, to look for strays.
                sockets[port] = self._open(port, endpoint)

        tries = [open_one(port, patient and port != LISTEN) for port in self._addresses]
        try:
            for failure in filter(None, await asyncio.gather(*tries, return_exceptions=True)):
                raise failure
            if (listener := sockets.get(LISTEN)) and (listener.membership or is_broadcast(listener.endpoint)):
                # A port of its own, since several processes may share the group's.
                sockets[DIRECT] = UdpSocket.listening(Address("", 0))
        except BaseException:
            for sock in sockets.values():
                sock.close()
            raise
        return sockets

    def open_room(self, sockets: dict[int, UdpSocket], needed: bool) -> Address | None:
        """Adds the socket by which a sink speaks to the group that it listens on. Unless `needed`, it may lack one."""
        address, listener = self._addresses[LISTEN], sockets[LISTEN]
        endpoint = resolve(address) if address.everywhere else listener.endpoint
        try:
            if not (endpoint.is_multicast or is_broadcast(endpoint)):
                raise PncdError(f"sharing needs a group or a broadcast address to listen on, and {address} is neither")
            try:
                sockets[0] = self._open_towards(address, endpoint)
            except AmbiguousInterface:
                if len(endpoint.packed) > 4 or not endpoint.is_multicast:
                    raise
                address = replace(address, everywhere=True)  # It listens on them all, so it speaks on them all.
                sockets[0] = self._open_towards(address, endpoint)
        except PncdError:
            if needed:
                raise
            return None
        self._addresses[0] = address
        return address

    async def follow(self, lanes: Lanes, shell: Shell, context: Context) -> None:
        """Runs until it is cancelled. A socket that works is kept when the resolver or the new address does not."""

        async def follow_one(port: int) -> None:
            while True:
                for _ in range(round(LOOK_UP / RETRY)):
                    if port not in shell.sockets or shell.sockets[port].is_stranded():
                        break
                    await asyncio.sleep(RETRY)
                try:
                    await self._update(lanes, shell, context, port)
                except PncdError as error:
                    if port not in shell.sockets:
                        shell.outlets[port].route.trouble = str(error)
                    await asyncio.sleep(RETRY)

        changeable = [port for port, address in self._addresses.items() if address.is_name or port == LISTEN]
        await asyncio.gather(*map(follow_one, changeable))

    async def _update(self, lanes: Lanes, shell: Shell, context: Context, port: int) -> None:
        old, host = shell.sockets.get(port), self._addresses[port].host
        endpoint = await self._resolve(lanes, port, old.endpoint if old else None)
        moved = old is not None and endpoint != old.endpoint and self._addresses[port].is_name
        if old and not (moved or old.is_stranded()):
            return
        if not (context.options.key or endpoint.is_loopback) and old and old.endpoint.is_loopback:
            raise PncdError(f"{host} has left loopback, where alone a node goes without a key unasked")
        shell.use(port, self._open(port, endpoint))
        if moved or not old:
            context.notice("info", "name resolved", f"{host} is now at {endpoint.ip}")

    async def _resolve(self, lanes: Lanes, port: int, known: Endpoint | None, timeout: float | None = None) -> Endpoint:
        address = self._addresses[port]
        if not address.is_name:
            return resolve(address)
        return await asyncio.wait_for(lanes.run(lambda: resolve(address, known)), timeout)

    def _open(self, port: int, endpoint: Endpoint) -> UdpSocket:
        if port == LISTEN:
            return UdpSocket.listening(self._addresses[port], self._interface, endpoint)
        return self._open_towards(self._addresses[port], endpoint)

    def _open_towards(self, address: Address, endpoint: Endpoint) -> UdpSocket:
        return UdpSocket.towards(address, self._interface, self._ttl, endpoint)
