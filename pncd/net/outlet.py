"""The real end of one link: its socket, what waits for room in it, and what its Route tells the protocol."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from typing import cast

from pncd.net import interfaces
from pncd.net.fanout import Fanout
from pncd.net.remote import Remote
from pncd.net.udp import NO_INTERFACE, UdpSocket
from pncd.protocol.crypto.aead import sealed
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Reach, Transmit

CHECK = 0.02  # seconds between looks at whether one-way packets can leave


class Outlet:
    def __init__(self, link: Link, writable: Callable[[], None]) -> None:
        """`writable` is called when a full socket has room again."""
        self.socket: UdpSocket | None = None  # none while its name has no address
        self.route = link.route
        self._link = link
        self._writable = writable
        self._loop = asyncio.get_running_loop()
        self._fanout: Fanout | None = None
        self._backlog: deque[Transmit] = deque()
        self._checked = 0.0
        self.route.trouble = f"{self.route.destination} has not been resolved yet"

    def use(self, sock: UdpSocket) -> None:
        """Sends through this socket from now on. The caller closes the one before."""
        self.clear()
        self.socket, route = sock, self.route
        self._fanout = Fanout(self._link, sock.endpoint) if sock.everywhere else None
        route.overhead, route.trouble = sock.overhead, None
        route.group = sock.endpoint.is_multicast or interfaces.is_broadcast(sock.endpoint)
        route.direct = (lambda remote, port: cast(Remote, remote).at_port(port)) if route.group else None
        self.refresh()

    def refresh(self) -> None:
        if sock := self.socket:
            ways = sock.ways_out()
            self.route.payload_limit = sock.payload_limit()
            self.route.interfaces = [way.name for way in ways if not way.loopback or len(ways) == 1]
            if self._fanout:
                self._fanout.use(ways)

    def send(self, transmit: Transmit) -> None:
        now, route, sock = time.monotonic(), self.route, self.socket
        if transmit.departure:
            transmit.departure.time = now
        count = len(transmit.data) // transmit.size
        if not sock:
            remotes = []
        elif self._fanout and transmit.remote is None:
            remotes = self._fanout.remotes(transmit.reach, count, now)
        else:
            remotes = [cast(Remote, transmit.remote or sock.remote)]
        if transmit.reach is Reach.UNHEARD:
            route.unsure += count * (transmit.size + route.overhead)
        troubles = [self._offer(transmit, remote) for remote in remotes]
        if troubles:
            self._note(troubles[0] if all(troubles) else None)
        elif transmit.reach is not Reach.ANSWERED:
            self._note(f"cannot send to {route.destination}: {NO_INTERFACE}" if sock else route.trouble)

    def _note(self, trouble: str | None) -> None:
        route = self.route
        if trouble and trouble != route.trouble:
            self.refresh()
        route.trouble = trouble
        if trouble and route.unsure:
            self._obstruct(trouble)

    def _offer(self, transmit: Transmit, remote: Remote) -> str | None:
        """Sends it, or keeps what the socket has no room for. Returns why it can do neither."""
        assert self.socket is not None
        sent = 0 if self._backlog else self.socket.send(transmit.data, transmit.size, remote) * transmit.size
        if sent == len(transmit.data):
            return self.socket.trouble
        self._backlog.append(transmit._replace(remote=remote, data=sealed(transmit.data, sent)))
        if not self.route.blocked:
            self.route.blocked = True
            self._loop.add_writer(self.socket.fileno(), self._flush)
        return None

    def _flush(self) -> None:
        waiting, self._backlog = self._backlog, deque()
        while waiting and not self._backlog:
            transmit = waiting.popleft()
            if (trouble := self._offer(transmit, cast(Remote, transmit.remote))) and not self._fanout:
                self._note(trouble)
        self._backlog += waiting
        if not self._backlog:
            self.clear()
            self._writable()

    def check_departures(self, now: float) -> None:
        """Finds out what has become of one-way packets. The kernel takes many that it cannot send, and says nothing."""
        route, sock = self.route, self.socket
        if not route.unsure or now < self._checked + CHECK:
            return
        self._checked = now
        if obstacle := route.trouble or (sock and sock.obstacle()):
            self._obstruct(obstacle)
        elif sock:
            route.obstacle = ""
            route.unsure = min(route.unsure, sock.queued() + sum(len(waiting.data) for waiting in self._backlog))

    def _obstruct(self, obstacle: str) -> None:
        self.route.obstacle, self.route.unsure = obstacle, 0
        self.route.outages += 1

    def clear(self) -> None:
        """Forgets what waits for room."""
        self._backlog.clear()
        if self.socket and self.route.blocked:
            self._loop.remove_writer(self.socket.fileno())
        self.route.blocked = False
