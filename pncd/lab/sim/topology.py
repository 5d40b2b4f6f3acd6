"""Descriptions of networks: who sends to whom, and what each way does to a packet."""

from collections.abc import Sequence
from random import Random
from typing import Literal

from msgspec import Struct

from pncd.errors import PncdError
from pncd.lab.sim import loss as losses
from pncd.lab.sim.mesh import Mesh, scatter
from pncd.protocol.wire.limits import MAX_DEPTH, MAX_PEERS
from pncd.service.units import format_duration, plural

Name = Literal["chain", "star", "tree", "overhearing", "mesh"]
MOST_HOPS = MAX_DEPTH - 1
MOST_RECEIVERS = MAX_PEERS
MESH_RECEIVERS, MOST_IN_A_MESH = 20, 500  # every pair of a mesh has a loss of its own
SOURCE = "A"


class Reach(Struct, frozen=True):
    """How one listener hears a sender. Feedback meets the same on its way back."""

    listener: str
    loss: float
    delay: float
    burst: float | None = None  # the mean length of a run of losses; None for independent ones
    trace: Sequence[int] = ()  # if given, it takes the place of `loss`

    @property
    def mean_loss(self) -> float:
        return sum(self.trace[1::2]) / max(sum(self.trace), 1) if self.trace else self.loss

    def model(self, random: Random) -> losses.Loss:
        if self.trace:
            return losses.trace(random, self.trace)
        return losses.bursts(random, self.loss, self.burst) if self.burst else losses.independent(random, self.loss)


class Group(Struct, frozen=True):
    """One destination of a sender."""

    sender: str
    reaches: list[Reach]
    rate: float | None = None  # as recorded; None takes the scenario's


class Topology(Struct, frozen=True):
    description: str
    groups: list[Group]  # the source's first
    sinks: list[str]
    mesh: Mesh | None = None  # if given, it takes the place of the groups

    @property
    def names(self) -> list[str]:
        """Of all nodes, the source first."""
        listeners = [reach.listener for group in self.groups for reach in group.reaches]
        return list(dict.fromkeys([self.groups[0].sender if self.groups else SOURCE, *listeners, *self.sinks]))


def build_mesh(receivers: int | None, loss: Sequence[float], span: float, seed: int) -> Topology:
    receivers = receivers or MESH_RECEIVERS
    if receivers > MOST_IN_A_MESH:
        raise PncdError(f"a mesh has at most {MOST_IN_A_MESH} receivers; lower --receivers")
    if len(loss) != 1:
        raise PncdError(f"--loss has {len(loss)} values; a mesh takes one, for nodes that are near each other")
    sinks = _levels([], receivers)[-1]
    mesh = scatter(Random(seed), [SOURCE, *sinks], span, loss[0])
    facts = f"mesh, {plural(receivers, 'receiver')}, {span:g} ranges across, loss from {100 * loss[0]:g}%"
    return Topology(facts, [], sinks, mesh)


def build(
    name: Name,
    hops: int,
    loss: Sequence[float],
    *,
    receivers: int | None = None,
    delay: float = 0.0005,
    burst: float | None = None,
    fanout: int = 2,
    far_loss: float = 0.7,
) -> Topology:
    """`loss` is one share for all hops, or one for each. A star takes one for each receiver instead."""
    if name == "star" and hops != 1:
        raise PncdError("a star has one hop; for relays before the receivers use a chain with --receivers")
    if name == "overhearing" and hops < 2:
        raise PncdError("overhearing needs a relay; give --hops 2 or more")
    branches = fanout if name == "tree" else 1
    receivers = receivers or (
        len(loss) if name == "star" and len(loss) > 1 else 8 if name == "star" else branches**hops
    )
    if max(receivers, branches ** (hops - 1)) > MOST_RECEIVERS:
        raise PncdError(f"this {name} has over {MOST_RECEIVERS:,} receivers; lower --hops, --fanout or --receivers")
    if receivers < branches ** (hops - 1):
        raise PncdError(f"this tree ends in {branches ** (hops - 1)} relays; give at least as many --receivers")
    expected = plural(receivers, "receiver") if name == "star" else plural(hops, "hop")
    if len(loss) not in (1, receivers if name == "star" else hops):
        raise PncdError(f"--loss has {len(loss)} values for {expected}; give one for all, or one for each")

    levels = _levels([branches**level for level in range(1, hops)], receivers)
    groups = []
    for level, senders in enumerate(levels[:-1]):
        below = levels[level + 1]
        for place, sender in enumerate(senders):
            listeners = below[place * len(below) // len(senders) : (place + 1) * len(below) // len(senders)]
            reaches = [
                Reach(listener, loss[(number if name == "star" else level) % len(loss)], delay, burst)
                for number, listener in enumerate(listeners)
            ]
            if name == "overhearing" and level + 2 < len(levels):
                reaches += [Reach(listener, far_loss, delay, burst) for listener in levels[level + 2]]
            groups.append(Group(sender, reaches))

    facts = [f"{'chain with overhearing' if name == 'overhearing' else name}", plural(hops, "hop")]
    facts += [plural(receivers, "receiver"), f"loss {' / '.join(f'{100 * share:g}%' for share in loss)}"]
    facts += [f"{100 * far_loss:g}% across two hops"] if name == "overhearing" else []
    facts += [f"bursts of {burst:g}"] if burst else []
    facts += [f"delay {format_duration(delay)}"] if delay else []
    return Topology(", ".join(facts), groups, levels[-1])


def _levels(relays: list[int], sinks: int) -> list[list[str]]:
    """The names at each distance from the source."""
    numbers = iter(range(1, sum(relays) + 1))
    middle = [["R"]] if relays == [1] else [[f"R{next(numbers)}" for _ in range(count)] for count in relays]
    return [[SOURCE], *middle, ["B"] if sinks == 1 else [f"B{number}" for number in range(1, sinks + 1)]]
