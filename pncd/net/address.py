"""Addresses as people write them, and what they stand for on this host."""

import re
import socket

from msgspec import Struct

from pncd.errors import PncdError, printable

DEFAULT_PORT = 7077

_FORMS = "write host, host:port, [IPv6]:port or :port"
MAPPED = bytes(10) + b"\xff\xff"  # the prefix of an IPv4 address written as IPv6
_MAX_NAME = 253  # characters in a host name (RFC 1035)


class Address(Struct, frozen=True):
    """A name or a numeric address, perhaps with `%interface`, and a port. An empty host is every address."""

    host: str
    port: int = DEFAULT_PORT
    everywhere: bool = False  # a group that is used on every interface, and backed by broadcast

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_name(self) -> bool:
        """Whether it must be looked up."""
        return not _pack(self.host.partition("%")[0] or "::")

    def is_loopback(self) -> bool:
        """Whether traffic for this address stays on this host. Looks a name up; PncdError if it is unknown."""
        return all(endpoint.is_loopback for endpoint in _candidates(self))


DEFAULT_GROUP = Address("239.77.0.1", everywhere=True)  # where a node sends and listens if it is given no address


class Endpoint(Struct, frozen=True):
    """An address after look-up."""

    packed: bytes  # 4 or 16 bytes
    port: int
    scope: str | None = None  # an interface, by name or number

    @property
    def family(self) -> socket.AddressFamily:
        return socket.AF_INET if len(self.packed) == 4 else socket.AF_INET6

    @property
    def ip(self) -> str:
        return socket.inet_ntop(self.family, self.packed)

    @property
    def is_wildcard(self) -> bool:
        return not any(self.packed)

    @property
    def is_loopback(self) -> bool:
        return self.packed[0] == 127 if len(self.packed) == 4 else self.packed == bytes(15) + b"\x01"

    @property
    def is_multicast(self) -> bool:
        return self.packed[0] >> 4 == 0xE if len(self.packed) == 4 else self.packed[0] == 0xFF

    @property
    def is_limited_broadcast(self) -> bool:
        return self.packed == b"\xff" * 4

    @property
    def is_link_local(self) -> bool:
        """Whether this is an IPv6 address or group that means nothing without an interface."""
        if len(self.packed) == 4:
            return False
        first, second = self.packed[:2]
        return (first == 0xFE and second >> 6 == 2) or (first == 0xFF and second & 0xF in (1, 2))


def parse_address(text: str) -> Address:
    """Read `host`, `host:port`, `[v6]:port`, a bare IPv6 address or `:port`. Looks nothing up."""
    try:
        host, port = _split(text.strip())
        _check_host(host)
        return Address(host, DEFAULT_PORT if port is None else _read_port(port))
    except ValueError as error:
        raise PncdError(f"bad address '{printable(text[:300])}': {error}") from None


def resolve(address: Address, known: Endpoint | None = None) -> Endpoint:
    """Look `address` up. Of a name's addresses IPv4 comes first, so that both ends of a link choose alike.

    Among equals the `known` one stays, since a name server may give them in another order each time.
    """
    candidates = sorted(_candidates(address), key=lambda endpoint: (len(endpoint.packed), endpoint != known))
    if len(candidates) == 1:
        return candidates[0]
    return next(filter(_has_route, candidates), candidates[0])


def _split(text: str) -> tuple[str, str | None]:
    if not text:
        raise ValueError(f"it is empty; {_FORMS}")
    if "/" in text:
        raise ValueError(f"it holds a '/'; {_FORMS}")
    if text.startswith("["):
        match = re.fullmatch(r"\[([^\]]*:[^\]]*)\](?::(.*))?", text)
        if not match:
            raise ValueError("brackets go around an IPv6 address, as in [2001:db8::1]:7077")
        return match[1], match[2]
    if text.count("%") == 1 and text.count(":") > 1 and ":" in text.partition("%")[2]:
        host, _, port = text.rpartition(":")  # after a scope, a port is unambiguous without brackets
        return host, port
    if text.count(":") == 1:
        host, _, port = text.partition(":")
        return host, port
    return text, None


def _read_port(text: str) -> int:
    if not (text.isascii() and text.isdigit() and len(text) <= 5 and 1 <= int(text) <= 65535):
        raise ValueError("the port must be a number from 1 to 65535")
    return int(text)


def _check_host(host: str) -> None:
    name, percent, scope = host.partition("%")
    if percent and not (scope.isprintable() and re.fullmatch(r"[^\s%:\[\]]{1,15}", scope)):
        raise ValueError("an interface must follow the '%', as in fe80::1%wlan0")
    if not name or _pack(name):
        return
    if ":" in name:
        raise ValueError("it is not an IPv6 address; with a port, write [2001:db8::1]:7077")
    if re.fullmatch(r"[0-9]{1,5}", name):
        raise ValueError(f"a port alone is written :{name}")
    # The resolver would take 10.1, 010.0.0.1 and 0x7f.1 for addresses that the writer hardly meant.
    if re.fullmatch(r"((0[xX][0-9a-fA-F]+|[0-9]*)(\.|$))+", name[: _MAX_NAME + 1]):
        raise ValueError("an IPv4 address is four numbers from 0 to 255, without leading zeros")
    if len(name) > _MAX_NAME or not re.fullmatch(r"(\w[\w-]{0,62}\.)*\w[\w-]{0,62}\.?", name):
        raise ValueError(f"it is not a host name; {_FORMS}")


def _pack(name: str) -> bytes | None:
    try:
        packed = socket.inet_pton(socket.AF_INET6 if ":" in name else socket.AF_INET, name)
    except (OSError, ValueError):
        return None
    return packed.removeprefix(MAPPED)


def _candidates(address: Address) -> list[Endpoint]:
    name, _, scope = address.host.partition("%")
    if packed := _pack(name or "::"):
        return [Endpoint(packed, address.port, scope or None)]
    try:
        answers = socket.getaddrinfo(name, None, type=socket.SOCK_DGRAM)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not a valid name"
        raise PncdError(f"unknown host '{printable(name)}' ({cause}); check the name, or give an address") from None
    found = []
    for *_, place in answers:
        if packed := _pack(str(place[0]).partition("%")[0]):
            zone = str(place[3]) if len(place) == 4 and place[3] else None
            found.append(Endpoint(packed, address.port, scope or zone))
    return found


def _has_route(endpoint: Endpoint) -> bool:
    try:
        with socket.socket(endpoint.family, socket.SOCK_DGRAM) as probe:
            probe.connect((endpoint.ip, endpoint.port))  # sends nothing
    except OSError:
        return False
    return True
