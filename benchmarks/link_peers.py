"""The tools that links.py measures beside pncd, each told all that pncd is told, and none encrypting.

Each `prepare` starts a layout's listeners, and returns what starts its sender.
"""

import shutil
import subprocess
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tests.netns.harness import wait_for

UFTP_PORT, NORM_PORT, UDPCAST_PORT = 1044, 6003, 9000
NORM_GROUP = "239.9.0.2"
NORM_HEADER = Path("/usr/include/normApi.h")
NORM_SHARE = 0.97  # of an Ethernet frame's bytes; its rate counts only these
UDPCAST_PARITY = 1.7  # times what the loss takes on average; the best of those tried at 10%


class Peer(NamedTuple):
    prepare: Callable
    package: str  # Debian's
    installed: Callable
    suits: Callable  # a case


def prepare_uftp(layout, path):
    case, source, last = layout.case, layout.senders[0], layout.lans[-1]
    line = [*layout.senders, layout.sinks[0]]
    for hop, router in enumerate(layout.senders[1:]):
        layout.lans[hop].gateway(line[hop], router)
        line[hop + 2].ip(f"route add {layout.lans[0].ipv4(source)} via {layout.lans[hop + 1].ipv4(router)}")
    names = [f"0x{number:08x}" for number in range(1, case.sinks + 1)]
    for sink, name in zip(layout.sinks, names, strict=True):
        sink.start("uftpd", "-d", "-q", "-U", name, "-I", last.name, "-B", 4 << 20, "-D", layout.nodes.out(sink))
        wait_for(partial(sink.listeners, UFTP_PORT), "uftpd")
    options = {
        "-I": layout.lans[0].name,
        "-H": ",".join(names),  # knowing its receivers, it need not wait for more
        "-b": 1400,
        "-B": 256 << 10 if case.mbit else 4 << 20,
        "-r": "0.005:0.002:0.02",  # its default round trip is far above that of these links
        "-s": 50,  # retries before it gives a receiver up
    }
    options |= {"-C": "tfmcc"} if case.hidden else {"-R": round(case.mbit * 1000) or -1}
    if case.hops > 1:
        options["-M"] = layout.targets[-1]
    return partial(source.start, "uftp", *(word for option in options.items() for word in option), path)


def prepare_norm(layout, path):
    case, source, lan = layout.case, layout.senders[0], layout.lans[0]
    program = path.with_name("norm_peer")
    code = Path(__file__).with_name("norm_peer.cpp")
    subprocess.run(["c++", "-O2", "-Wall", "-Wextra", "-Werror", code, "-lnorm", "-o", program], check=True)
    command = (program, NORM_GROUP, NORM_PORT, lan.name)
    for number, sink in enumerate(layout.sinks, 1):
        sink.start(*command, "receive", number, layout.nodes.out(sink))
        wait_for(partial(sink.listeners, NORM_PORT), "NORM")
    return partial(source.start, *command, "send", case.sinks, path, case.mbit * 1e6 * NORM_SHARE)


def prepare_udpcast(layout, path):
    case, source = layout.case, layout.senders[0]
    common = ("--interface", layout.lans[0].name, "--portbase", UDPCAST_PORT, "--nokbd", "--no-progress")
    for sink in layout.sinks:
        sink.start("udp-receiver", *common, "--file", layout.nodes.out(sink) / path.name)
        wait_for(partial(sink.listeners, UDPCAST_PORT), "udp-receiver")
    options = ["--full-duplex", "--min-receivers", case.sinks, "--rexmit-hello-interval", 10]
    options += ["--max-bitrate", f"{case.mbit:g}m"] if case.mbit else []
    if case.sinks > 1:  # Without parity it takes many times as long there.
        options += ["--fec", f"8x{round(UDPCAST_PARITY * 128 * case.loss / (1 - case.loss))}/128"]
    return partial(source.start, "udp-sender", *common, *options, "--file", path)


def is_direct(case):
    return case.hops == 1 and not case.hidden


PEERS = {
    "uftp": Peer(prepare_uftp, "uftp", partial(shutil.which, "uftp"), lambda case: True),
    "NORM": Peer(prepare_norm, "libnorm-dev", NORM_HEADER.exists, lambda case: is_direct(case) and case.mbit),
    "udpcast": Peer(prepare_udpcast, "udpcast", partial(shutil.which, "udp-sender"), is_direct),
}
