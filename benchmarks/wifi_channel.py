"""Puts network namespaces on one channel of ns-3's 802.11 model, which wifi_channel.cpp runs in real time."""

import fcntl
import os
import struct
import subprocess
from pathlib import Path

SOURCE = Path(__file__).with_name("wifi_channel.cpp")
PROGRAM = SOURCE.parent.parent / "build" / "wifi_channel"
HEADER = Path("/usr/include/ns3/wifi-module.h")
PACKAGES = "g++ libns3-dev libgsl-dev libsqlite3-dev"  # Debian's
DEVICE = "wlan0"
PRIORITY = -10  # The model is every host's radio, so it must not wait for them.
AGGREGATED_MBIT = (6.5, 13, 19.5, 26, 39, 52, 58.5, 65)  # 802.11n's first modulations, on 20 MHz

_TUNSETIFF, _IFF_TAP, _IFF_NO_PI = 0x400454CA, 0x0002, 0x1000


def build():
    if not PROGRAM.exists() or PROGRAM.stat().st_mtime < SOURCE.stat().st_mtime:
        PROGRAM.parent.mkdir(exist_ok=True)
        libraries = [f"-lns3-{name}" for name in ("core", "network", "mobility", "propagation", "wifi")]
        subprocess.run(["c++", "-std=c++17", "-O2", "-Wall", "-Wextra", SOURCE, "-o", PROGRAM, *libraries], check=True)


def _tap(host):
    host.sysctl("net/ipv6/conf/default/disable_ipv6", 1)  # or its chatter takes air
    with host:
        descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        fcntl.ioctl(
            descriptor, _TUNSETIFF, struct.pack("16sH", DEVICE.encode(), _IFF_TAP | _IFF_NO_PI).ljust(40, b"\0")
        )
    return descriptor


def _mode(rate, aggregation=False):
    return f"HtMcs{AGGREGATED_MBIT.index(rate / 1e6)}" if aggregation else f"OfdmRate{rate / 1e6:g}Mbps"


class Channel:
    """The same network as the simulator's `Air` makes of these arguments, but with no scans and nobody hidden."""

    def __init__(self, network, names, loss, radio):
        self._names = names = sorted(names, key=lambda name: name != radio.access_point)
        hosts = [network.host(name) for name in names]
        taps = [_tap(host) for host in hosts]
        flags = {
            "taps": ",".join(map(str, taps)),
            "losses": ",".join(str(loss(sender, listener)) for listener in names for sender in names),
            "group": _mode(radio.group_rate),
            "unicast": _mode(radio.unicast_rate, radio.aggregation),
            "access-point": int(radio.access_point is not None),
            "dtim": radio.dtim,
        }
        command = [PROGRAM, *(f"--{name}={value}" for name, value in flags.items())]
        model = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, pass_fds=taps, text=True)
        self._model = network.enter_context(model)
        os.setpriority(os.PRIO_PROCESS, model.pid, PRIORITY)
        for tap in taps:
            os.close(tap)
        macs = dict(zip(names, model.stdout.readline().split(), strict=True))
        for host in hosts:
            # A lost ARP request costs a second, and would fall on the tools by chance.
            known = [f"neighbour add {self.address(name)} lladdr {mac} dev {DEVICE}" for name, mac in macs.items()]
            host.ip(
                f"link set {DEVICE} address {macs[host.name]} up",
                f"address add {self.address(host.name)}/24 broadcast + dev {DEVICE}",
                f"route add multicast 224.0.0.0/4 dev {DEVICE}",
                *known,
            )

    def address(self, name):
        return f"10.9.0.{self._names.index(name) + 1}"

    def stop(self):
        """Returns the most seconds for which the model was behind the clock."""
        return float(self._model.communicate()[0])
