"""What tells this machine from another, even from one that was cloned from the same disk image.

Nothing on the disk can, so it goes by the network interfaces' hardware addresses.
"""

import fcntl
import os
import socket
import struct
from array import array
from contextlib import suppress

from msgspec import Struct

# From linux/sockios.h, linux/ethtool.h, linux/netdevice.h and asm-generic/socket.h.
_SIOCGIFHWADDR, _SIOCETHTOOL, _ETHTOOL_GPERMADDR, _MAX_ADDR_LEN, _SO_NETNS_COOKIE = 0x8927, 0x8946, 0x20, 32, 71
_IFREQ_SIZE = 40
_HARDWARE = struct.Struct("16xH6s")  # the kind and address of an interface, in a struct ifreq
_ARPHRD_ETHER = 1  # linux/if_arp.h


class Machine(Struct, frozen=True, array_like=True):
    serial: bytes  # of the installation and the board; it may be empty, and clones may share it
    addresses: tuple[bytes, ...]  # those that the hardware came with, or else those of the virtual interfaces
    namespace: bytes  # this boot and network namespace, if there is no hardware in it; else empty

    def is_same(self, other: "Machine") -> bool:
        """Adapters may have been added or taken away, but not both: one adapter may go from clone to clone."""
        ours, theirs = set(self.addresses), set(other.addresses)
        alike = bool(ours and theirs) and (ours <= theirs or theirs <= ours)
        return self.serial == other.serial and (alike or self.namespace == other.namespace != b"")

    def name(self) -> bytes:
        """The same for as long as the hardware is."""
        return self.serial + (b"".join(self.addresses) or self.namespace)


def this_machine() -> Machine:
    # systemd keeps an id in /run if it has to make a new one at each boot.
    installation = b"" if os.path.exists("/run/machine-id") else _read("/etc/machine-id")
    serial = installation + _read("/sys/firmware/devicetree/base/serial-number")
    permanent, current, namespace = set(), set(), b""
    with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        for _, name in socket.if_nameindex():
            with suppress(OSError):
                ifreq = fcntl.ioctl(probe, _SIOCGIFHWADDR, os.fsencode(name).ljust(_IFREQ_SIZE, b"\0"))
                kind, address = _HARDWARE.unpack_from(ifreq)
                if kind == _ARPHRD_ETHER:  # Wi-Fi is too. Tunnels make up a "permanent" address at each boot.
                    current.add(address)
                    permanent.add(_permanent_address(probe, name))
        namespace = boot_id() + probe.getsockopt(socket.SOL_SOCKET, _SO_NETNS_COOKIE, 8)
    if hardware := sorted(filter(any, permanent)):
        return Machine(serial, tuple(hardware), b"")
    return Machine(serial, tuple(sorted(filter(any, current))), namespace)


def boot_id() -> bytes:
    """Empty if it is not to be had."""
    return _read("/proc/sys/kernel/random/boot_id")


def _permanent_address(probe: socket.socket, name: str) -> bytes:
    """Wi-Fi often goes by a random address, and this is the one behind it. Zeros for a virtual interface."""
    request = array("B", struct.pack("II", _ETHTOOL_GPERMADDR, _MAX_ADDR_LEN) + bytes(_MAX_ADDR_LEN))
    ifreq = struct.pack("16sP", os.fsencode(name), request.buffer_info()[0])
    fcntl.ioctl(probe, _SIOCETHTOOL, ifreq.ljust(_IFREQ_SIZE, b"\0"))
    return request[8 : 8 + struct.unpack_from("II", request)[1]].tobytes()


def _read(path: str) -> bytes:
    with suppress(OSError), open(path, "rb") as file:
        return file.read(64).strip()
    return b""
