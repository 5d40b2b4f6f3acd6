"""One ordinary transfer over a simulated Wi-Fi network, on which all nodes use one group."""

from collections import Counter
from collections.abc import Callable

from msgspec.structs import replace

from pncd.errors import PncdError
from pncd.lab.sim.loss import Loss
from pncd.lab.sim.memory import MemoryInbox
from pncd.lab.sim.network import MTU, Host, Simulation
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.scenario import patience, transfer
from pncd.lab.sim.topology import SOURCE, Reach, Topology
from pncd.lab.sim.wifi import Air
from pncd.protocol.options import NodeOptions, Recoding
from pncd.service.results import OnAir, Run, Setting, tidy
from pncd.service.units import format_duration, format_rate

GATHER = 0.005  # seconds between a host's reads, about as in the daemon while data flows
SETTLE = 2.0  # seconds by which the sinks start first, and in which they greet their group


def simulate(
    topology: Topology,
    setting: Setting,
    radio: Radio,
    *,
    seed: int = 0,
    timeout: float | None = None,
    all_relay: bool = False,
) -> Run:
    """An access point that the topology does not name stands where the source does."""
    if radio.access_point and (topology.mesh or len(topology.groups) > 1):
        raise PncdError("behind an access point every station is one hop away; use --topology star")
    setting = replace(setting, receivers=len(topology.sinks)).settled()
    sim, mesh = Simulation(seed), topology.mesh
    stations = dict.fromkeys([*topology.names, radio.access_point or SOURCE])
    between = reach_between(topology, radio)

    def loss(sender: str, listener: str) -> float | Loss:
        return reach.model(sim.random) if (reach := between(sender, listener)) else 1.0

    air = Air(sim, stations, mesh.loss if mesh else loss, radio, mesh.senses if mesh else None, GATHER)

    recoding, delivery = setting.recoding() or Recoding(), setting.delivery or "auto"
    common = NodeOptions(name="", key=sim.random.randbytes(32), rate=setting.rate, recoding=recoding, delivery=delivery)
    hosts = dict[str, Host]()
    for name in topology.names:
        options = replace(common, name=name, share=bool(setting.share) and name in topology.sinks)
        inbox = MemoryInbox(sim.random.randbytes(8), keep=False) if name in topology.sinks else None
        host = hosts[name] = Host(sim, options, inbox)
        if inbox and not all_relay:
            air.join(host)
            continue
        if name != SOURCE:
            air.listen(host)
        air.link(host)

    for name in topology.sinks:
        hosts[name].start()
    sim.run(SETTLE)
    for station in air.stations.values():
        station.airtime = 0.0
        station.counts.clear()

    slowest = min(radio.group_capacity(MTU), setting.rate or radio.group_rate)
    run = transfer(sim, hosts, topology.sinks, setting, timeout or patience(setting, slowest), seed)
    counts = sum((station.counts for station in air.stations.values()), Counter[str]())
    on_air = OnAir(air.airtime, counts["group"], counts["unicast"], counts["collided"], counts["dropped"])
    facts = [topology.description, *_facts(radio), *(["every sink relays"] if all_relay else [])]
    return tidy(replace(run, network=", ".join(facts), air=on_air))


def reach_between(topology: Topology, radio: Radio) -> Callable[[str, str], Reach | None]:
    """Links go both ways. Listeners of one sender hear each other as well as the best of them hears it."""
    reaches, best, senders = {}, {}, {}
    for group in topology.groups:
        best[group.sender] = min(group.reaches, key=lambda reach: reach.loss)
        for reach in group.reaches:
            reaches[group.sender, reach.listener] = reaches[reach.listener, group.sender] = reach
            senders[reach.listener] = group.sender  # The last one to reach it is the nearest.

    def between(sender: str, listener: str) -> Reach | None:
        one, other = (SOURCE if name == radio.access_point else name for name in (sender, listener))
        siblings = senders.get(one) == senders.get(other)
        return reaches.get((one, other), best[senders.get(one, SOURCE)] if siblings else None)

    return between


def _facts(radio: Radio) -> list[str]:
    place = "with the source as access point" if radio.access_point == SOURCE else "through an access point"
    facts = [f"Wi-Fi {place if radio.access_point else 'ad hoc'}", f"group at {format_rate(radio.group_rate)}"]
    facts += [f"{'aggregated ' if radio.aggregation else ''}unicast at {format_rate(radio.unicast_rate)}"]
    facts += [f"DTIM every {format_duration(radio.dtim)}"] if radio.dtim else []
    if radio.scan_every:
        facts += [f"scans of {format_duration(radio.scan_time)} every {format_duration(radio.scan_every)}"]
    return facts
