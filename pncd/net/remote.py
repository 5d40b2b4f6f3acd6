"""A far end, in the form that the batched socket calls take and give."""

import struct

from pncd.net.address import MAPPED, Address, Endpoint

LAYOUT = struct.Struct("=16s16sII")  # udp_remote


class Remote(bytes):
    """A far end, with the address and interface that it wrote to. Hashable and printable."""

    __slots__ = ()

    @classmethod
    def of(cls, peer: bytes, port: int, local: bytes = b"", interface: int = 0) -> "Remote":
        """From packed addresses of either family. Without `local` and `interface`, the kernel chooses them."""
        peer, local = (MAPPED + packed if len(packed) == 4 else packed for packed in (peer, local))
        return cls(LAYOUT.pack(peer, local, interface, port))

    @property
    def local(self) -> bytes:
        return self[16:32].removeprefix(MAPPED)

    @property
    def interface(self) -> int:
        return int(LAYOUT.unpack(self)[2])

    def at_port(self, port: int) -> "Remote":
        """Another port of the same host, by the same way."""
        return Remote(LAYOUT.pack(*LAYOUT.unpack(self)[:3], port))

    def __str__(self) -> str:
        peer, _, _, port = LAYOUT.unpack(self)
        return str(Address(Endpoint(peer.removeprefix(MAPPED), port).ip, port))

    def __repr__(self) -> str:
        return f"<Remote {self}>"
