"""One ordinary transfer over a simulated network, from the first announcement to the last node's record."""

import os
from collections import defaultdict

from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.lab.sim.memory import MemoryInbox
from pncd.lab.sim.network import MTU, Channel, Host, Path, Simulation, Way
from pncd.lab.sim.topology import Group, Topology
from pncd.protocol.constants import NEVER, WINDOW_BYTES
from pncd.protocol.options import NodeOptions, Recoding
from pncd.protocol.status import NodeReport, Sent
from pncd.protocol.transfer.offer import Shape
from pncd.protocol.transfer.testdata import TestData
from pncd.protocol.wire.layout import Layout
from pncd.service.results import Modelled, Run, Setting, tidy
from pncd.service.units import format_rate, format_size, plural

RATE = 50e6
# Virtual seconds: this long, and this many times what the transfer would take without loss.
TIMEOUT_BASE, TIMEOUT_FACTOR = 60.0, 200.0
WIND_DOWN = 60.0  # seconds after the source's verdict; a node that missed it waits out its patience
STEP = 0.1
QUEUE_SECONDS, QUEUE_PACKETS = 0.1, 32  # whichever is more


class _File(TestData):
    """Generated data with the manifest that a MemoryInbox checks it by. It takes no memory for its bytes."""

    def __init__(self, size: int, chunk_size: int, seed: int) -> None:
        super().__init__(size, "simulated data", seed)
        chunk = memoryview(bytearray(chunk_size))
        digests = (self.read_into(n, chunk[: size - start]) for n, start in enumerate(range(0, size, chunk_size)))
        self.manifest = self.label.encode() + b"\0" + b"".join(digests)


def simulate(
    topology: Topology,
    setting: Setting,
    *,
    seed: int = 0,
    capacity: float | None = None,
    shared_channel: bool = False,
    timeout: float | None = None,
) -> Run:
    """Senders keep to a group's own rate or else the setting's, and with neither they find it.

    A link carries `capacity`, by default just that rate. Without a `capacity`, a shared channel is
    that rate in all, and its senders take equal parts.
    """
    setting = replace(setting, receivers=len(topology.sinks)).settled()
    rates = [group.rate or setting.rate for group in topology.groups]
    fastest = max(rate or RATE for rate in rates)
    if shared_channel and capacity is None:
        capacity, rates = fastest, [rate and rate / len(rates) for rate in rates]
    elif capacity is None and not all(rates):
        capacity = fastest
    slowest = min(min(rate or fastest, capacity or fastest) for rate in rates)

    sim = Simulation(seed)
    hosts = _hosts(sim, topology, rates, setting.recoding() or Recoding())
    air = _channel(capacity) if shared_channel and capacity else None
    for group, rate in zip(topology.groups, rates, strict=True):
        # A recorded round trip has the time on the air and in queues in it already.
        carries = capacity or (NEVER if group.rate else rate or fastest)
        _connect(sim, hosts, group, air or _channel(carries), air)
    run = transfer(sim, hosts, topology.sinks, setting, timeout or patience(setting, slowest), seed)
    ids = {name: host.node.context.id.hex() for name, host in hosts.items() if host.node}
    limited = capacity is not None and (shared_channel or not all(rate and rate <= capacity for rate in rates))
    links = "one shared channel" if shared_channel else "separate links"
    run = replace(
        run,
        setting=replace(setting, rate=setting.rate and rates[0]),
        network=f"{topology.description}, {links}" + (f" of {format_rate(capacity)}" if capacity else ""),
        capacity=capacity if limited else None,
        shared_channel=shared_channel,
        model=tuple(
            Modelled(ids[group.sender], ids[reach.listener], reach.mean_loss)
            for group in topology.groups
            for reach in group.reaches
        ),
    )
    return tidy(run)


def patience(setting: Setting, rate: float) -> float:
    """The timeout where none is given."""
    return TIMEOUT_BASE + TIMEOUT_FACTOR * 8 * setting.size / rate


def transfer(
    sim: Simulation, hosts: dict[str, Host], sinks: list[str], setting: Setting, timeout: float, seed: int
) -> Run:
    """Starts the hosts, sends from the first, and waits for the last record. The caller describes the network."""
    sender, *others = hosts.values()
    options = setting.send_options(timeout)
    shape = sender.shape(options)
    _check_size(setting, shape, len(others))
    file = _File(setting.size, shape.chunk_size, seed)
    for host in hosts.values():
        if host.inbox:
            host.inbox.origin = file
        if host.node is None:
            host.start()
    began, source = sim.now, sender.send(file, options)
    while not sim.run(WIND_DOWN, lambda: source.result):
        assert sim.now < began + (options.timeout or NEVER) + WIND_DOWN, "the source has missed its deadline"
    assert source.result is not None
    end = sim.now + WIND_DOWN
    while sim.now < end and any(host.node and host.node.incoming.open for host in others):
        sim.run(STEP)
    done = source.result.report.transfer.state == "done"
    return Run(
        setting=setting,
        seed=seed,
        seconds=max(_finish(hosts[sink]) for sink in sinks) - began if done else None,
        nodes=[source.result.report, *filter(None, map(_record, others))],
    )


def _channel(rate: float) -> Channel:
    return Channel(rate, max(QUEUE_SECONDS, QUEUE_PACKETS * 8 * MTU / rate))


def _hosts(sim: Simulation, topology: Topology, rates: list[float | None], recoding: Recoding) -> dict[str, Host]:
    """By name, the source first."""
    totals: dict[str, float] = defaultdict(float)  # a node's rate is for all its destinations together
    for group, rate in zip(topology.groups, rates, strict=True):
        totals[group.sender] += rate or 0.0
    key, sinks = sim.random.randbytes(32), set(topology.sinks)
    return {
        name: Host(
            sim,
            NodeOptions(name=name, key=key, rate=totals[name] or None, recoding=recoding),
            MemoryInbox(sim.random.randbytes(8), keep=False) if name in sinks else None,
        )
        for name in topology.names
    }


def _connect(sim: Simulation, hosts: dict[str, Host], group: Group, channel: Channel, air: Channel | None) -> None:
    paths = []
    for reach in group.reaches:
        forth, back = (Way(reach.model(sim.random), reach.delay) for _ in range(2))
        paths.append(Path(hosts[reach.listener], forth, back, air))
    first, more = group.reaches[0].listener, len(paths) - 1
    hosts[group.sender].connect(f"{first} and {more} more" if more else first, channel, paths)


def _check_size(setting: Setting, shape: Shape, listeners: int) -> None:
    """Refuses at once what would fail after hashing it all, or take the machine's memory."""
    try:
        Layout(setting.generation_size, setting.field, shape.symbol_size, 0, setting.size, bytes(32))
    except ValueError as error:
        raise PncdError(str(error)) from None
    needed = listeners * min(setting.size, max(WINDOW_BYTES, 2 * shape.chunk_size))
    present = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if needed > present:
        raise PncdError(
            f"the decoders of {plural(listeners, 'node')} may take {format_size(needed)}, and this machine has "
            f"{format_size(present)}; lower --size or --receivers"
        )


def _finish(sink: Host) -> float:
    """When it was first done."""
    times = zip(sink.ended, sink.ended_at, strict=True)
    return next((when for ended, when in times if ended.report.transfer.state == "done"), 0.0)


def _record(host: Host) -> NodeReport | None:
    """A sharer's is brought up to date, since it may have served others after its own end."""
    assert host.node is not None
    if host.ended:
        report = host.ended[-1].report
        if not host.options.share:
            return report
        sent, latest = defaultdict[str, Sent](Sent), host.node.status(host.sim.now)
        for kind, more in (item for transfer in latest.transfers for item in transfer.sent.items()):
            sent[kind] = Sent(sent[kind].packets + more.packets, sent[kind].width + more.width)
        deliveries = [delivery for transfer in latest.transfers for delivery in transfer.deliveries]
        transfer = replace(report.transfer, sent=dict(sent), deliveries=deliveries)
        return replace(report, transfer=transfer, links=latest.links)
    return next((transfer.report() for transfer in host.node.incoming.open.values()), None)
