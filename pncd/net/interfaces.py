"""This host's network interfaces and routes, read afresh on every call because links come and go."""

import contextlib
import errno
import fcntl
import socket
import struct

from msgspec import Struct

from pncd.errors import PncdError, printable
from pncd.net import netlink
from pncd.net.address import Endpoint

# From linux/sockios.h, linux/if.h, linux/in.h, linux/in6.h and linux/neighbour.h.
_SIOCGIFFLAGS, _SIOCGIFADDR = 0x8913, 0x8915
_IFF_BROADCAST, _IFF_LOOPBACK, _IFF_RUNNING, _IFF_MULTICAST = 0x2, 0x8, 0x40, 0x1000
_IP_MTU, _IPV6_MTU = 14, 24
_IFF_LOWER_UP = 0x10000
_NUD_UNRESOLVED = 0x01 | 0x20  # incomplete or failed


class Interface(Struct, frozen=True):
    name: str
    index: int
    running: bool
    loopback: bool
    multicast: bool
    broadcast: bool
    ipv4: bytes  # its first address, packed; empty without one


def all_interfaces() -> list[Interface]:
    try:
        names = socket.if_nameindex()
    except OSError:  # out of descriptors, or a sandbox without AF_NETLINK
        return []
    return [found for index, name in names if (found := _describe(name, index))]


def find_interface(name: str) -> Interface | None:
    """The interface with this name or number."""
    with contextlib.suppress(OSError, ValueError):
        return _describe(name, socket.if_nametoindex(name))
    return _by_index(int(name)) if name.isascii() and name.isdigit() and len(name) < 10 else None


def require_interface(name: str) -> Interface:
    if found := find_interface(name):
        return found
    known = ", ".join(interface.name for interface in all_interfaces())
    raise PncdError(printable(f"no such interface '{name}'; this host has {known}"))


def ways_out(endpoint: Endpoint) -> list[Interface]:
    """The interfaces that could carry traffic for a group, a broadcast or a link-local address."""
    return [
        interface
        for interface in all_interfaces()
        if interface.running
        and (interface.broadcast if endpoint.is_limited_broadcast else interface.multicast)
        and (interface.ipv4 if endpoint.family == socket.AF_INET else route_mtu(endpoint, interface.index))
    ]


def route_mtu(endpoint: Endpoint, index: int = 0) -> int | None:
    """The MTU towards `endpoint`, lowered by what routers have reported, or None without a route."""
    try:
        with socket.socket(endpoint.family, socket.SOCK_DGRAM) as probe:
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            if index:
                _steer(probe, index)
            # Connecting looks the route up and sends nothing.
            if endpoint.family == socket.AF_INET:
                probe.connect((endpoint.ip, endpoint.port))
                return probe.getsockopt(socket.IPPROTO_IP, _IP_MTU)
            probe.connect((endpoint.ip, endpoint.port, 0, index))
            return probe.getsockopt(socket.IPPROTO_IPV6, _IPV6_MTU)
    except OSError:
        return None


def routed_interface(endpoint: Endpoint) -> Interface | None:
    """The interface by which the routing table sends to `endpoint`, if it has a route."""
    hop = netlink.next_hop(endpoint.packed)
    return _by_index(hop.interface) if hop else None


def obstacle(endpoint: Endpoint, index: int = 0) -> str:
    """Why the kernel would take a packet for `endpoint` and then drop it, if that can be seen."""
    hop = netlink.next_hop(endpoint.packed, index)
    flags = netlink.link_flags(hop.interface if hop else index)
    if flags is None:
        return ""
    if not (flags & _IFF_RUNNING and flags & _IFF_LOWER_UP):
        cause = "is down or has no carrier"
    elif hop and (netlink.neighbour_state(hop) or 0) & _NUD_UNRESOLVED:
        neighbour = Endpoint(hop.neighbour, 0).ip
        cause = f"finds no host at {neighbour}; over a one-way link, give it a static entry with ip neighbour"
    else:
        return ""
    found = _by_index(hop.interface if hop else index)
    return printable(f"{found.name if found else 'the interface'} {cause}")


def is_broadcast(endpoint: Endpoint) -> bool:
    """Whether `endpoint` is the limited broadcast address, or that of one of this host's subnets."""
    if endpoint.is_limited_broadcast or endpoint.family != socket.AF_INET:
        return endpoint.is_limited_broadcast
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        return probe.connect_ex((endpoint.ip, endpoint.port)) == errno.EACCES  # for want of SO_BROADCAST


def _steer(probe: socket.socket, index: int) -> None:
    try:
        probe.setsockopt(
            socket.SOL_SOCKET, socket.SO_BINDTODEVICE, socket.if_indextoname(index).encode(errors="surrogateescape")
        )
    except PermissionError:  # before Linux 5.7; what follows covers groups at least
        if probe.family == socket.AF_INET:
            probe.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, struct.pack("8xi", index))
        else:
            probe.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_IF, index)


def _by_index(index: int) -> Interface | None:
    try:
        return _describe(socket.if_indextoname(index), index)
    except OSError:
        return None


def _describe(name: str, index: int) -> Interface | None:
    request = struct.pack("16s24x", name.encode(errors="surrogateescape"))
    ipv4 = b""
    try:
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            (flags,) = struct.unpack_from("H", fcntl.ioctl(probe, _SIOCGIFFLAGS, request), 16)
            with contextlib.suppress(OSError):
                ipv4 = fcntl.ioctl(probe, _SIOCGIFADDR, request)[20:24]
    except OSError:  # it has just vanished
        return None
    return Interface(
        name,
        index,
        running=bool(flags & _IFF_RUNNING),
        loopback=bool(flags & _IFF_LOOPBACK),
        multicast=bool(flags & _IFF_MULTICAST),
        broadcast=bool(flags & _IFF_BROADCAST),
        ipv4=ipv4,
    )
