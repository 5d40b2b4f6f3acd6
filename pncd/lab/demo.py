"""A source, a relay and a sink on loopback, with real UDP, a key and loss on both hops."""

import contextlib
import filecmp
import os
import socket
import tempfile
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.net.address import Address
from pncd.net.daemon import Daemon
from pncd.protocol.crypto.aead import KEY_SIZE
from pncd.protocol.events import Event
from pncd.protocol.options import NodeOptions, Policy, Recoding, SendOptions

LOSS = 0.3
SAMPLE_BYTES = 8_000_000
# Slow enough that the link, not a small board's CPU, sets the time. A large file gets up to the higher rate.
RATES = (40e6, 200e6)
TARGET_SECONDS = 2.5  # for the run with recoding


class Run(Struct, frozen=True):
    seconds: float
    source_packets: int
    relay_packets: int
    relay_kinds: dict[str, int]
    losses: tuple[float, float]  # as the relay and the sink measured them


def rate_for(size: int) -> float:
    return min(max(round(size * 8 / (1 - LOSS) / TARGET_SECONDS, -7), RATES[0]), RATES[1])


def least_seconds(size: int, rate: float) -> float:
    """The min-cut: no scheme gets the data across sooner."""
    return size * 8 / (1 - LOSS) / rate


def make_sample(directory: str) -> Path:
    sample = Path(directory, "sample.bin")
    sample.write_bytes(os.urandom(SAMPLE_BYTES))
    return sample


async def run_chain(file: Path, policy: Policy, rate: float) -> Run:
    """Sends `file` from A through R to B, and compares the copy. Raises PncdError unless it is identical."""
    source_options = NodeOptions(name="A", key=os.urandom(KEY_SIZE), rate=rate, add_loss=LOSS)
    relay_options = replace(source_options, name="R", recoding=Recoding(policy))
    async with contextlib.AsyncExitStack() as stack:
        out = stack.enter_context(tempfile.TemporaryDirectory(prefix="pncd-demo-"))

        async def start(daemon: Daemon) -> Daemon:
            await daemon.start()
            stack.push_async_callback(daemon.close)
            return daemon

        at_sink = _free_address()
        sink = await start(Daemon(replace(source_options, name="B"), _ignore, listen=at_sink, out=out))
        at_relay = _free_address()
        relay = await start(Daemon(relay_options, _ignore, listen=at_relay, to=[at_sink]))
        source = await start(Daemon(source_options, _ignore, to=[at_relay]))
        transfer = (await source.send([str(file)], SendOptions())).report.transfer
        if transfer.state != "done":
            raise PncdError(f"the transfer with {policy} failed: {transfer.detail}")
        if not filecmp.cmp(file, Path(out, file.name), shallow=False):
            raise PncdError(f"the copy of {file} differs from it; was it changed meanwhile?")
        relayed, received = relay.status().transfers[-1], sink.status().transfers[-1]
        kinds = {kind: sent.packets for kind, sent in relayed.sent.items() if sent.packets}
        return Run(
            seconds=transfer.seconds,
            source_packets=sum(sent.packets for sent in transfer.sent.values()),
            relay_packets=sum(kinds.values()),
            relay_kinds=kinds,
            losses=(relayed.upstreams[0].loss, received.upstreams[0].loss),
        )


def _ignore(_event: Event) -> None:
    """The outcome is what `send` returns."""


def _free_address() -> Address:
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return Address(*probe.getsockname())
