"""Opening UDP sockets: the socket options, each with its reason."""

import contextlib
import errno
import os
import socket
from socket import AF_INET, AF_INET6, IPPROTO_IP, IPPROTO_IPV6, IPPROTO_UDP, SOL_SOCKET

from pncd.errors import PncdError, printable
from pncd.net.address import Endpoint
from pncd.net.interfaces import is_broadcast

# Linux's numbers for what the socket module does not name.
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE, _SO_TIMESTAMPNS, _SO_RXQ_OVFL = 32, 33, 35, 40
_IP_PKTINFO, _IP_MTU_DISCOVER, _IP_MULTICAST_ALL = 8, 10, 49
_IPV6_MTU_DISCOVER, _IPV6_MULTICAST_ALL = 23, 29
_PMTUDISC_DO = 2
_UDP_SEGMENT, _UDP_GRO = 103, 104

# Buffer sizes as the kernel counts them, which is about 2,300 bytes for a full Ethernet datagram.
DATA_BUFFER = 32 << 20  # rides out a stall of 60 ms at 200,000 datagrams a second
FEEDBACK_BUFFER = 2 << 20  # a burst of feedback from a thousand receivers
# Less than the usual queue of 1,000 packets holds, so that a slow link pushes back before it drops.
SEND_BUFFER = 512 << 10


def open_listener(endpoint: Endpoint, index: int, group: Endpoint | None) -> socket.socket:
    """A socket bound to `endpoint`, which may hear a `group`. `index` is the interface of a link-local address."""
    sock = _open(endpoint.family, DATA_BUFFER)
    try:
        if group:  # Other sockets hold the membership, and udp.c drops what is for other groups.
            option = (IPPROTO_IP, _IP_MULTICAST_ALL) if group.family == AF_INET else (IPPROTO_IPV6, _IPV6_MULTICAST_ALL)
            with contextlib.suppress(OSError):  # An old kernel lacks the option, and always behaves so.
                sock.setsockopt(*option, 1)
        if group or is_broadcast(endpoint):
            sock.setsockopt(SOL_SOCKET, socket.SO_REUSEADDR, 1)  # every process gets its own copy
        if endpoint.family == AF_INET:
            sock.bind((endpoint.ip, endpoint.port))
        else:
            sock.setsockopt(IPPROTO_IPV6, socket.IPV6_V6ONLY, not endpoint.is_wildcard)
            # Binding to a link-local group would tie the socket to one interface for good.
            roaming = endpoint.is_multicast and endpoint.is_link_local
            sock.bind(("::" if roaming else endpoint.ip, endpoint.port, 0, index))
    except BaseException:
        sock.close()
        raise
    return sock


def open_sender(endpoint: Endpoint, ttl: int | None) -> socket.socket:
    """A socket on an ephemeral port, for sending to `endpoint`."""
    sock = _open(endpoint.family, FEEDBACK_BUFFER)
    try:
        if endpoint.family == AF_INET:
            sock.setsockopt(SOL_SOCKET, socket.SO_BROADCAST, 1)
            level, hops = IPPROTO_IP, socket.IP_MULTICAST_TTL if endpoint.is_multicast else socket.IP_TTL
            here = "127.0.0.1"
        else:
            sock.setsockopt(IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
            level = IPPROTO_IPV6
            hops = socket.IPV6_MULTICAST_HOPS if endpoint.is_multicast else socket.IPV6_UNICAST_HOPS
            here = "::1"
        if ttl is not None:
            sock.setsockopt(level, hops, ttl)
        # Loopback traffic may go without a key, so its feedback port must be out of the network's reach.
        sock.bind((here if endpoint.is_loopback else "", 0))
    except BaseException:
        sock.close()
        raise
    return sock


def can_segment(sock: socket.socket) -> bool:
    """A kernel that does not know UDP_SEGMENT ignores it in a send, and makes one huge datagram."""
    try:
        sock.getsockopt(IPPROTO_UDP, _UDP_SEGMENT)
    except OSError:
        return False
    return True


def explain(error: OSError) -> str:
    """Why a socket could not be set up, and what to do about it."""
    return {
        errno.EADDRINUSE: "the port is already in use; stop the program that holds it, or choose another port",
        errno.EADDRNOTAVAIL: "it is not an address of this host; give one that is, a group, or :PORT for all",
        errno.EACCES: "permission denied; choose a port from 1024 up",
        errno.EAFNOSUPPORT: "this host has no IPv6; give an IPv4 address",
    }.get(error.errno or 0, error.strerror or str(error))


def _open(family: socket.AddressFamily, receive_buffer: int) -> socket.socket:
    receive_buffer = min(receive_buffer, _buffer_cap() or receive_buffer)
    sock = socket.socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    _size_buffer(sock, _SO_RCVBUFFORCE, socket.SO_RCVBUF, receive_buffer)
    _size_buffer(sock, _SO_SNDBUFFORCE, socket.SO_SNDBUF, SEND_BUFFER)
    # The IPv4 options also govern the IPv4 traffic of an IPv6 socket.
    options = [
        (IPPROTO_IP, _IP_PKTINFO, 1),  # to answer from the address that was written to
        (IPPROTO_IP, _IP_MTU_DISCOVER, _PMTUDISC_DO),  # a lost fragment would lose the whole datagram
        (IPPROTO_IP, _IP_MULTICAST_ALL, 0),  # or it hears the groups that other sockets have joined
        (IPPROTO_UDP, _UDP_GRO, 1),
        (SOL_SOCKET, _SO_RXQ_OVFL, 1),
        (SOL_SOCKET, _SO_TIMESTAMPNS, 1),  # so that our own delay in reading does not look like a queue on the path
    ]
    if family == AF_INET6:
        options += [
            (IPPROTO_IPV6, socket.IPV6_RECVPKTINFO, 1),
            (IPPROTO_IPV6, _IPV6_MTU_DISCOVER, _PMTUDISC_DO),
            (IPPROTO_IPV6, _IPV6_MULTICAST_ALL, 0),
        ]
    for option in options:
        with contextlib.suppress(OSError):  # an old kernel lacks some, and the socket works without them
            sock.setsockopt(*option)
    return sock


def _size_buffer(sock: socket.socket, forced: int, capped: int, size: int) -> None:
    request = size // 2  # the kernel doubles it
    try:
        sock.setsockopt(SOL_SOCKET, forced, request)
    except OSError:  # without CAP_NET_ADMIN, net.core.rmem_max and wmem_max are the limits
        sock.setsockopt(SOL_SOCKET, capped, request)


def _buffer_cap() -> int:
    text = os.environ.get("PNCD_RECEIVE_BUFFER") or "0"
    if not (text.isascii() and text.isdigit() and len(text) < 20):
        raise PncdError(f"PNCD_RECEIVE_BUFFER must be a number of bytes, not '{printable(text)}'")
    return int(text)
