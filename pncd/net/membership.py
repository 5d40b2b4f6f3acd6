"""This host's membership of a group, on a changing set of interfaces."""

import contextlib
import errno
import socket
import struct
import sys

from pncd.net.address import Endpoint
from pncd.net.interfaces import Interface


class Membership:
    """It is held by sockets of its own, which hear nothing, since one socket may join only 20 times."""

    def __init__(self, group: Endpoint) -> None:
        self._group = group
        self._holders: list[socket.socket] = []
        self._joined: dict[Interface, socket.socket] = {}

    @property
    def interfaces(self) -> list[Interface]:
        return list(self._joined)

    def update(self, wanted: list[Interface]) -> OSError | None:
        """Be a member on `wanted`, anew where one has changed. Returns the error if that leaves none at all."""
        for interface in self._joined.keys() - wanted:
            self._leave(interface)
        failure = None
        for interface in wanted:
            try:
                self._joined[interface] = self._joined.get(interface) or self._join(interface)
            except OSError as error:
                failure = error
        return None if self._joined else failure

    def renew(self) -> None:
        """Leaves and joins again, which is the one way to make the kernel send a report without privilege."""
        for interface in self.interfaces:
            self._leave(interface)
            with contextlib.suppress(OSError):  # The next update tries again.
                self._joined[interface] = self._join(interface)

    def is_shared(self) -> bool:
        """Whether another socket of this host has joined too. The kernel then reports only once all have left."""
        packed = self._group.packed
        if self._group.family == socket.AF_INET:
            table, name, column = "igmp", f"{int.from_bytes(packed, sys.byteorder):08X}", 0
        else:
            table, name, column = "igmp6", packed.hex(), 2
        try:
            with open(f"/proc/thread-self/net/{table}", errors="replace") as file:
                rows = file.readlines()
        except OSError:
            return False
        return any(words[0] == name and words[1] != "1" for row in rows if len(words := row.split()[column:]) > 1)

    def close(self) -> None:
        for holder in self._holders:
            holder.close()
        self._holders.clear()
        self._joined.clear()

    def _join(self, interface: Interface) -> socket.socket:
        for holder in self._holders:
            try:
                return self._request(holder, interface, socket.IP_ADD_MEMBERSHIP, socket.IPV6_JOIN_GROUP)
            except OSError as error:
                if error.errno not in (errno.ENOBUFS, errno.ENOMEM):  # which say that this one is full
                    raise
        with contextlib.ExitStack() as undo:
            holder = undo.enter_context(socket.socket(self._group.family, socket.SOCK_DGRAM))
            self._holders.append(self._request(holder, interface, socket.IP_ADD_MEMBERSHIP, socket.IPV6_JOIN_GROUP))
            undo.pop_all()
        return holder

    def _leave(self, interface: Interface) -> None:
        with contextlib.suppress(OSError):
            self._request(self._joined.pop(interface), interface, socket.IP_DROP_MEMBERSHIP, socket.IPV6_LEAVE_GROUP)

    def _request(self, holder: socket.socket, interface: Interface, ipv4: int, ipv6: int) -> socket.socket:
        if self._group.family == socket.AF_INET:
            holder.setsockopt(socket.IPPROTO_IP, ipv4, struct.pack("4s4xi", self._group.packed, interface.index))
        else:
            holder.setsockopt(socket.IPPROTO_IPV6, ipv6, struct.pack("16si", self._group.packed, interface.index))
        return holder
