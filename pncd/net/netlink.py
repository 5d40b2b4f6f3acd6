"""Questions to the kernel about one route, link or neighbour (rtnetlink(7))."""

import socket
import struct
from typing import NamedTuple

# From linux/netlink.h, linux/rtnetlink.h and linux/neighbour.h.
_NLM_F_REQUEST, _NLMSG_ERROR = 1, 2
_RTM_GETLINK, _RTM_GETROUTE, _RTM_GETNEIGH = 18, 26, 30
_RTA_DST, _RTA_OIF, _RTA_GATEWAY, _NDA_DST = 1, 4, 5, 1
_HEADER = struct.Struct("IHH8x")
_ROUTE = struct.Struct("BB10x")  # rtmsg: family, length of the prefix
_LINK = struct.Struct("4xiI4x")  # ifinfomsg: index, flags
_NEIGHBOUR = struct.Struct("B3xiH2x")  # ndmsg: family, index, state


class Hop(NamedTuple):
    interface: int
    neighbour: bytes  # the gateway, or the destination itself


def next_hop(destination: bytes, interface: int = 0) -> Hop | None:
    """Where the routing table sends to a packed address, if it has a route."""
    request = _ROUTE.pack(_family(destination), 8 * len(destination)) + _attribute(_RTA_DST, destination)
    request += _attribute(_RTA_OIF, struct.pack("i", interface)) if interface else b""
    found = _attributes((_ask(_RTM_GETROUTE, request) or b"")[_ROUTE.size :])
    if _RTA_OIF not in found:
        return None
    return Hop(struct.unpack("i", found[_RTA_OIF])[0], found.get(_RTA_GATEWAY, destination))


def link_flags(interface: int) -> int | None:
    """All of an interface's IFF_ flags. Those of the ioctl show a lost carrier up to a second late."""
    reply = _ask(_RTM_GETLINK, _LINK.pack(interface, 0))
    return int(_LINK.unpack_from(reply)[1]) if reply else None


def neighbour_state(hop: Hop) -> int | None:
    """Its NUD_ state in the ARP or neighbour table. None if it has no entry, and before Linux 5.0."""
    request = _NEIGHBOUR.pack(_family(hop.neighbour), hop.interface, 0) + _attribute(_NDA_DST, hop.neighbour)
    reply = _ask(_RTM_GETNEIGH, request)
    return int(_NEIGHBOUR.unpack_from(reply)[2]) if reply else None


def _family(packed: bytes) -> int:
    return socket.AF_INET if len(packed) == 4 else socket.AF_INET6


def _attribute(kind: int, value: bytes) -> bytes:
    return struct.pack("HH", 4 + len(value), kind) + value


def _attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + 4 <= len(data):
        length, kind = struct.unpack_from("HH", data, at)
        found[kind] = data[at + 4 : at + length]
        at += max(4, (length + 3) & ~3)
    return found


def _ask(kind: int, body: bytes) -> bytes | None:
    try:
        with socket.socket(socket.AF_NETLINK, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as kernel:
            kernel.send(_HEADER.pack(_HEADER.size + len(body), kind, _NLM_F_REQUEST) + body)
            reply = kernel.recv(4096)
    except OSError:  # out of descriptors, or a sandbox without AF_NETLINK
        return None
    return None if _HEADER.unpack_from(reply)[1] == _NLMSG_ERROR else reply[_HEADER.size :]
