"""Non-blocking UDP sockets that move datagrams in batches, so that nothing runs in Python for each one.

An address's own `%interface` always holds. The `interface` argument is a default for the addresses that
need one: groups, broadcasts and link-local addresses. Other traffic follows the routing table, so that a
relay can name the interface of its group and still reach a unicast neighbour on another.
"""

import errno
import fcntl
import mmap
import os
import socket
import struct
import termios
import time

from pncd.errors import PncdError, printable
from pncd.net import interfaces, sockets
from pncd.net._udp import ffi, lib
from pncd.net.address import MAPPED, Address, Endpoint, resolve
from pncd.net.membership import Membership
from pncd.net.remote import LAYOUT, Remote
from pncd.protocol.crypto.aead import Buffer, Unsealed

BATCH: int = lib.udp_batch()  # datagrams; a receive that returns so many may have left more
DEFAULT_MTU = 1500  # Ethernet's and Wi-Fi's; assumed until there is a route to ask
# After a route has refused UDP_SEGMENT, how long to do without. The route may change, and a try costs one call.
SEGMENT_RETRY_SECONDS = 60.0

_RUN = struct.Struct(f"={LAYOUT.size}sIII4xd")  # udp_run
NO_INTERFACE = "no network interface is up with an IPv4 address"
_HINTS = {
    errno.EMSGSIZE: "the path's MTU is too small for them",
    errno.EPERM: "a firewall rule on this host drops them",
    errno.ECANCELED: "they could not be encrypted",
    errno.ENODEV: "the interface is gone",
    errno.ENETUNREACH: "the interface is down, or there is no route",
    errno.EADDRNOTAVAIL: "the interface has no usable address yet",
}


class AmbiguousInterface(PncdError):
    pass


class PortInUse(PncdError):
    pass


class UdpSocket:
    """An unconnected socket, made by `listening` or `towards`, for use by one thread.

    It stays unconnected because a connected socket turns a dead peer's ICMP errors into POLLERR.
    """

    address: Address  # the local one, with the port that was chosen if 0 was asked for
    remote: Remote  # the destination; only from `towards`, and it never changes
    overhead: int  # bytes of IP and UDP header
    receive_buffer: int  # bytes, as the kernel counts them
    trouble: str | None  # why the last send failed

    def __init__(self, sock: socket.socket, endpoint: Endpoint, interface: str | None) -> None:
        self._socket = sock
        self.endpoint = endpoint
        self.everywhere = False  # it sends to its group on several interfaces, each named by a Remote
        self._interface = interface
        self.membership: Membership | None = None
        self._picks_interface = False
        self._can_segment = sockets.can_segment(sock)
        self._segment_retry = time.monotonic() + SEGMENT_RETRY_SECONDS
        self._state = ffi.new("udp_socket *", {"fd": sock.fileno(), "family": sock.family})
        self._state.segment = self._can_segment
        # Mapped, so that only the pages that datagrams reach become resident.
        self._arena = memoryview(mmap.mmap(-1, lib.udp_arena_size(), flags=mmap.MAP_PRIVATE))
        self._arena_pointer = ffi.from_buffer(self._arena)
        self._runs = ffi.new("udp_run[]", lib.udp_max_runs())
        self._run_bytes = memoryview(ffi.buffer(self._runs))
        self.address = Address(*sock.getsockname()[:2])
        self.overhead = 28 if sock.family == socket.AF_INET else 48
        self.receive_buffer = sock.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self.trouble = None

    @classmethod
    def listening(cls, address: Address, interface: str | None = None, endpoint: Endpoint | None = None) -> "UdpSocket":
        """Hear `address`, or the `endpoint` that it stands for: one of this host's, all, a broadcast or a group.

        Without an interface, a group is joined on all of them. The default group comes with all of the host's
        addresses. Processes can share a group or a broadcast address, but not a unicast port.
        """
        endpoint = endpoint or resolve(address)
        group = endpoint if endpoint.is_multicast else None
        try:
            name, index = _named_interface(endpoint, interface)
            if endpoint.is_link_local and not group and not name:
                raise PncdError(f"a link-local address needs its interface, as in {endpoint.ip}%wlan0")
            endpoint = Endpoint(bytes(16), endpoint.port) if address.everywhere else endpoint
            try:
                sock = sockets.open_listener(endpoint, index, group)
            except OSError as error:
                if error.errno != errno.EAFNOSUPPORT or not (address.everywhere or not address.host.partition("%")[0]):
                    raise
                endpoint = Endpoint(bytes(4), endpoint.port)  # every address of a host without IPv6
                sock = sockets.open_listener(endpoint, index, group)
            self = cls(sock, endpoint, name)
            self._state.interface = index
            if group:
                self._join(group)
        except (OSError, PncdError) as error:
            raise _failure("cannot listen on", address, error) from None
        return self

    @classmethod
    def towards(
        cls, address: Address, interface: str | None = None, ttl: int | None = None, endpoint: Endpoint | None = None
    ) -> "UdpSocket":
        """An ephemeral port for sending to `address` and hearing feedback. Having no route yet is no error."""
        endpoint = endpoint or resolve(address)
        try:
            if endpoint.is_wildcard:
                raise PncdError("it names no host; give a receiver's address, a group or a broadcast address")
            if ttl is not None and not (0 if endpoint.is_multicast else 1) <= ttl <= 255:
                raise PncdError(f"the TTL must be from 1 to 255, not {ttl}")
            name, index = _named_interface(endpoint, interface)
            self = cls(sockets.open_sender(endpoint, ttl), endpoint, name)
            self._state.interface = index
            self.everywhere = address.everywhere
            self._picks_interface = not (name or self.everywhere) and _needs_interface(endpoint)
            if self._picks_interface and (rivals := self._pick_interface()):
                self.close()
                raise AmbiguousInterface(f"it could be on any of {', '.join(rivals)}; choose one with --interface")
        except (OSError, PncdError) as error:
            raise _failure("cannot send to", address, error) from None
        self._state.hear_anywhere = True
        self.remote = Remote.of(endpoint.packed, endpoint.port)
        return self

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._state.fd = -1  # the number may soon be another file's
        self._socket.close()
        if self.membership:
            self.membership.close()

    @property
    def strays(self) -> int:
        """pncd datagrams that reached the socket, but for another address or interface."""
        return int(self._state.strays)

    def describe_stray(self) -> str:
        stray = Remote(ffi.buffer(ffi.addressof(self._state, "stray"))[:])
        there = interfaces.find_interface(str(stray.interface))
        heard = f"{Endpoint(stray.local, 0).ip}{f' on {there.name}' if there else ''}"
        flag = "--interface" if self._state.interface not in (0, stray.interface) else "--listen"
        return f"pncd at {stray} is sending to {heard}, which this node does not hear; check {flag}"

    def is_stranded(self) -> bool:
        """Whether it is bound to an interface that has since been made anew, so that only a new socket can hear."""
        bound = self._socket.getsockname()[3:] if self._socket.family == socket.AF_INET6 else ()
        return any(index not in (0, self._state.interface) for index in bound)

    def queued(self) -> int:
        """Bytes that it has taken and that are still on this host, with the kernel's own overhead."""
        return int(struct.unpack("i", fcntl.ioctl(self._socket, termios.TIOCOUTQ, bytes(4)))[0])

    def ways_out(self) -> list[interfaces.Interface]:
        """The interfaces by which it now sends."""
        if self.everywhere:
            usable = (i for i in interfaces.all_interfaces() if i.running and i.ipv4)
            usable = (i for i in usable if i.multicast or i.broadcast or i.loopback)
            return [i for i in usable if self._interface in (None, i.name)]
        index = self._state.interface
        found = interfaces.find_interface(str(index)) if index else interfaces.routed_interface(self.endpoint)
        return [found] if found else []

    def _outward(self) -> list[int]:
        return [i.index for i in self.ways_out() if not i.loopback] if self.everywhere else [self._state.interface]

    def obstacle(self) -> str:
        """Why what it takes does not leave this host, if that can be seen."""
        found = [interfaces.obstacle(self.endpoint, index) for index in self._outward()] or [NO_INTERFACE]
        return f"cannot send to {self.remote}: {found[0]}" if all(found) else ""

    @property
    def kernel_drops(self) -> int:
        """Datagrams lost to a full receive buffer, as of the last one received. A GRO batch may count as one."""
        return int(self._state.drops)

    def payload_limit(self) -> int:
        """The largest datagram that now fits the route. Costs a few system calls."""
        mtus = (interfaces.route_mtu(self.endpoint, index) for index in self._outward())
        mtu = min(filter(None, mtus), default=DEFAULT_MTU)
        return min(mtu, 0xFFFF) - self.overhead

    def send(self, data: Buffer | Unsealed, size: int, remote: Remote) -> int:
        """Send `data`, which is datagrams of `size` bytes end to end, and return how many were dealt with.

        Fewer than all means that the socket's buffer is full: keep the rest until it is writable. Datagrams
        that fail in any other way count as dealt with, and `trouble` says why until a send succeeds.

        The kernel takes up to 64 KiB as one packet for most of the way, so large batches are much cheaper:
        pass 50 to 200 full datagrams at a time where the rate allows.
        """
        if len(remote) != LAYOUT.size:
            raise ValueError("not a Remote")
        if self.everywhere:
            self._state.interface = remote.interface  # so that a failure there is not tried again on another
        if isinstance(data, Unsealed):
            done: int = lib.udp_send_made(self._state, data.make, data.job, data.size, data.count, remote)
        else:
            source = data if type(data) is bytes else ffi.from_buffer(data)
            if size <= 0 or len(source) % size:
                raise ValueError(f"{len(source)} bytes are not whole datagrams of {size}")
            done = lib.udp_send(self._state, source, size, len(source) // size, remote)
        if error := self._state.error:
            hint = f" ({_HINTS[error]})" if error in _HINTS else ""
            what = f"datagrams of {size} bytes " if error == errno.EMSGSIZE else ""
            self.trouble = f"cannot send {what}to {remote}: {os.strerror(error)}{hint}"
        else:
            self.trouble = None
        return done

    def receive(self) -> list[tuple[memoryview, int, Remote, float]]:
        """Take up to about `BATCH` datagrams, as runs of (data, size, remote, age). Empty when drained.

        A run is consecutive datagrams of one size from one remote, end to end, and is valid until the next
        call. An empty datagram is a run of its own. `age` is the seconds since the run's last datagram
        reached this host, by the kernel's stamp, or 0.0 if that is unknown.
        """
        count = lib.udp_receive(self._state, self._arena_pointer, self._runs)
        arena = self._arena
        return [
            (arena[start:end], size, Remote(remote), age)
            for remote, start, end, size, age in _RUN.iter_unpack(self._run_bytes[: count * _RUN.size])
        ]

    def refresh(self) -> None:
        """Follow interfaces that went down, came back or were made anew. Call it every few seconds."""
        if self._picks_interface:
            self._pick_interface()
        else:
            self._follow_interface()
        if self.membership:
            self.membership.update(self._group_interfaces())
        if (now := time.monotonic()) >= self._segment_retry:
            self._segment_retry = now + SEGMENT_RETRY_SECONDS
            self._state.segment = self._can_segment

    def _follow_interface(self) -> None:
        # While it is gone its old number stays, so that sends fail and do not leave by another.
        if self._interface and (found := interfaces.find_interface(self._interface)):
            self._state.interface = found.index

    def _pick_interface(self) -> list[str]:
        """Find the way out when the user named none. Returns the candidates if there is no telling which.

        It is the routing table's choice; else its last choice, since a route does not come back with its
        interface; else the only one there is.
        """
        if not self.endpoint.is_link_local and (routed := interfaces.routed_interface(self.endpoint)):
            self._interface, self._state.interface = routed.name, 0
            return []
        if not self._interface:
            candidates = [candidate.name for candidate in interfaces.ways_out(self.endpoint)]
            if len(candidates) != 1:
                return candidates
            (self._interface,) = candidates
        self._follow_interface()
        return []

    def _join(self, group: Endpoint) -> None:
        self._state.group = list(group.packed if group.family == socket.AF_INET6 else MAPPED + group.packed)
        self._state.only_group = not self.endpoint.is_wildcard
        self.membership = Membership(group)
        if (error := self.membership.update(self._group_interfaces())) and self._state.only_group:
            self.close()
            version = 4 if group.family == socket.AF_INET else 6
            raise PncdError(f"{self._interface or 'this host'} cannot join an IPv{version} group ({error.strerror})")

    def _group_interfaces(self) -> list[interfaces.Interface]:
        if self._interface:
            return [found] if (found := interfaces.find_interface(self._interface)) else []
        return [found for found in interfaces.all_interfaces() if found.multicast or found.loopback]


def _needs_interface(endpoint: Endpoint) -> bool:
    return endpoint.is_multicast or endpoint.is_limited_broadcast or endpoint.is_link_local


def _named_interface(endpoint: Endpoint, default: str | None) -> tuple[str | None, int]:
    """The name and number of the interface that the user chose for `endpoint`, or (None, 0)."""
    name = endpoint.scope or default
    if not name:
        return None, 0
    found = interfaces.require_interface(name)
    return (found.name, found.index) if endpoint.scope or _needs_interface(endpoint) else (None, 0)


def _failure(action: str, address: Address, error: OSError | PncdError) -> PncdError:
    cause = sockets.explain(error) if isinstance(error, OSError) else error
    kind = type(error) if isinstance(error, PncdError) else PortInUse if error.errno == errno.EADDRINUSE else PncdError
    return kind(printable(f"{action} {address}: {cause}"))
