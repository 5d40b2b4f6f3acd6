"""Joins a Node to its sockets and to one timer.

An idle node watches its sockets. One that is being sent to reads them after pauses (pauses.py). While those are long,
it dozes: the wake that reads also does whatever else is due, and only the pacing of its own data may come between.
"""

import asyncio
import time
from collections.abc import Callable
from typing import cast

from pncd.net.outlet import Outlet
from pncd.net.pauses import FLOWING, FLOWING_PAUSE, Pauses
from pncd.net.remote import Remote
from pncd.net.udp import BATCH, UdpSocket
from pncd.protocol.constants import NEVER
from pncd.protocol.node import Node
from pncd.protocol.ports import DIRECT, LISTEN, Transmit

TIMER_STEP = 0.001  # uvloop's clock; a shorter wait would return at once
RETRY = 1.0  # seconds until the next poll, should one raise
READS = 2  # batches from one socket before the others get a turn
BUFFER_PER_DATAGRAM = 4 * 2304  # bytes; the kernel charges 2304 for a datagram of 1500


class Shell:
    def __init__(self, node: Node, sockets: dict[int, UdpSocket], polled: Callable[[], None]) -> None:
        self._node = node
        self.sockets: dict[int, UdpSocket] = {}
        self.outlets = [Outlet(link, self.pump) for link in node.links]
        self._polled = polled
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.Handle | None = None
        self._timer_at = NEVER
        self._gathering: asyncio.Handle | None = None
        self._pauses = Pauses()
        self._dozing = self._flowing = self._closed = False
        for port, sock in sockets.items():
            self.use(port, sock)

    @property
    def _links(self) -> list[int]:
        return [port for port in self.sockets if port >= 0]

    @property
    def _listeners(self) -> list[int]:
        """These two are read together, since data may come to either."""
        return [port for port in (LISTEN, DIRECT) if port in self.sockets]

    def use(self, port: int, sock: UdpSocket) -> None:
        """Takes over a socket, and closes the one that it replaces."""
        old, self.sockets[port] = self.sockets.get(port), sock
        if port >= 0:
            self.outlets[port].use(sock)
        elif port == DIRECT:
            self._node.context.direct_port = sock.address.port
        else:
            self._node.context.receive_buffer = sock.receive_buffer
        if old:
            self._loop.remove_reader(old.fileno())
            old.close()
        if not (self._gathering if port < 0 else self._flowing):
            self._loop.add_reader(sock.fileno(), self._readable, port)

    def _read(self, port: int) -> int:
        sock, handle, count = self.sockets[port], self._node.handle_datagrams, 0
        for _ in range(READS):
            runs, now, before = sock.receive(), time.monotonic(), count
            for data, size, remote, age in runs:
                handle(port, data, size, remote, now, age)
                count += len(data) // size if size else 1
            if count - before < BATCH:
                break
        return count

    def _readable(self, port: int) -> None:
        count, heard, admitted = 0, self._node.data_heard, self._node.incoming.admitted
        try:
            count = sum(map(self._read, self._listeners if port < 0 else [port]))
        finally:  # Whatever one datagram does, the node must not go deaf.
            if port < 0:
                if self._node.incoming.admitted > admitted:
                    self._pauses.start_over()
                self._gather(count, self._node.data_heard > heard)
                self.pump()
            else:
                self.nudge()

    def _gather(self, count: int, data: bool) -> None:
        sock, was_gathering = self.sockets[LISTEN], self._gathering is not None
        self._gathering, self._dozing = None, False
        fits = sock.receive_buffer // BUFFER_PER_DATAGRAM
        if self._node.incoming.open and count:
            pause = self._pauses.after_read(count, data, fits, time.monotonic())
            if count >= min(fits, READS * BATCH):  # We are behind. While we poll, the kernel has nobody to wake.
                self._gathering = self._loop.call_soon(self._readable, LISTEN)
            elif pause:
                self._dozing = self._pauses.dozing
                self._gathering = self._loop.call_later(pause, self._readable, LISTEN)
        if self._gathering:
            if not was_gathering:
                for port in self._listeners:
                    self._loop.remove_reader(self.sockets[port].fileno())
        elif was_gathering:
            for port in self._listeners:
                self._loop.add_reader(self.sockets[port].fileno(), self._readable, port)

    def nudge(self) -> None:
        """There is news for the node. While data flows, it waits for a pump that is about to come anyway."""
        if self._dozing or not (self._gathering or self._flowing):
            self.pump()

    def pump(self) -> None:
        """Lets the node act, sends what it has, and sets the timer."""
        if self._closed:
            return
        deadline, flowing = time.monotonic() + RETRY, False
        try:
            if self._flowing:
                for port in self._links:
                    self._read(port)
            for outlet in self.outlets:
                outlet.check_departures(time.monotonic())
            transmits, deadline = self._node.poll(time.monotonic())
            self.transmit(transmits)
            flowing = any(len(transmit.data) >= FLOWING * transmit.size for transmit in transmits)
            self._polled()
        finally:
            now, latest = time.monotonic(), self._node.latest if self._dozing else -NEVER
            self._set_timer(max(deadline, latest))
            flowing &= self._timer_at < now + FLOWING_PAUSE and self._node.latest > -NEVER  # else it awaits feedback
            self._set_flowing(flowing or latest > now)

    def _set_flowing(self, flowing: bool) -> None:
        """While data flows, each pump reads the feedback. The kernel would visit a watcher for every packet sent."""
        if flowing != self._flowing:
            self._flowing = flowing
            for port in self._links:
                if flowing:
                    self._loop.remove_reader(self.sockets[port].fileno())
                else:
                    self._loop.add_reader(self.sockets[port].fileno(), self._readable, port)

    def _set_timer(self, deadline: float) -> None:
        """An earlier timer stays, since that is cheaper than moving it, unless it would cut a doze short."""
        if self._timer and (deadline < self._timer_at or self._dozing):
            self._timer.cancel()
            self._timer, self._timer_at = None, NEVER
        if deadline < self._timer_at:
            wait, self._timer_at = deadline - time.monotonic(), deadline
            if wait <= 0:
                self._timer = self._loop.call_soon(self._fire)
            else:
                self._timer = self._loop.call_later(max(wait, TIMER_STEP), self._fire)

    def _fire(self) -> None:
        self._timer, self._timer_at = None, NEVER
        if self.outlets or not self._gathering:  # A sink has only feedback to send, which is fresher after the read.
            self.pump()

    def transmit(self, transmits: list[Transmit]) -> None:
        for transmit in transmits:
            if transmit.port < 0:  # Feedback that finds the socket full is lost like any other.
                self.sockets[transmit.port].send(transmit.data, transmit.size, cast(Remote, transmit.remote))
            else:
                self.outlets[transmit.port].send(transmit)

    def close(self) -> None:
        self._closed = True
        for handle in (self._timer, self._gathering):
            if handle:
                handle.cancel()
        for outlet in self.outlets:
            outlet.clear()
        for sock in self.sockets.values():
            self._loop.remove_reader(sock.fileno())
            sock.close()
