"""Chooses how a link to a group serves its members: by the group, by a copy for each, or by one after the other.

`auto` starts with the group and notes the rate at which that settles. If unicast could beat it, one member is sent
probes, in longer trains for as long as the answer is in doubt. After a switch, the rate that the copies really get
corrects the estimate, so a wrong choice is undone and not made again. Both figures are taken afresh now and then.
"""

from collections.abc import Hashable, Mapping
from math import sqrt
from typing import NamedTuple

from pncd.protocol.constants import NEVER, median_low
from pncd.protocol.context import Context
from pncd.protocol.link.path import PathStats
from pncd.protocol.link.probes import Prober, Speed
from pncd.protocol.link.throughput import Throughput
from pncd.protocol.link.ways import Member, Rates, cheapest
from pncd.protocol.options import DeliveryMode
from pncd.protocol.ports import Transmit

FASTEST_GROUP = 54e6  # bits a second; no radio sends group frames faster, so such a group is wired
LOOK_AGAIN = 60.0  # seconds
WORTHWHILE, ROUND_TRIPS = 0.5, 6  # seconds and round trips of sending that must be left for a change to pay
FIRST_TRAIN, TRUSTED_TRAIN, LONGEST_TRAIN, GROWTH = 16, 64, 256, 4  # packets
FIRST_RETRY = 0.05  # seconds after a train that showed nothing; a radio may hold one back while it sets up aggregation
TRAIN_SHARE = 0.125  # of the bytes that are left, at most
STARVED, EVIDENCE = 0.9, 200  # the loss of copies, over so many packets, at which they are taken not to get through
LEAST_SURVIVAL = 0.01
BUSY = 0.5  # the share of the time with something to send, from which the rate that arrives is telling
DIP = 1.3  # the factor by which the rate that arrives may fall short for a moment
OVERHEARD = 2.0  # packets of air that one by group is worth, where a relay would have to repeat a copy
HELD = 0.03  # seconds by which the group must be later than unicast for an access point to be holding it
HELD_KNOCKS = 7


class Demand(NamedTuple):
    """What one transfer asks of the link."""

    mode: DeliveryMode
    nodes: list[bytes]  # that are being served
    left: float  # bytes, by estimate
    datagram: int  # bytes
    kept: float | None  # as `ways.cheapest` takes it
    ceiling: float  # bits a second
    overheard: bool = False  # others listen in, whom somebody else serves


class Choice(NamedTuple):
    group: bool
    copied: list[bytes]
    deferred: list[bytes]


BY_GROUP = Choice(True, [], [])


class DeliveryChooser:
    def __init__(self, context: Context, prober: Prober) -> None:
        self.group_rate: float | None = None
        self._context = context
        self._prober = prober
        self._demands: dict[Hashable, Demand] = {}
        self._busy: set[Hashable] = set()
        self._throughput = Throughput()  # of the present way
        self._copying = False
        self._round_trip = 0.0  # the longest of those served
        self._survivals: dict[bytes, float] = {}  # of group packets
        self._group_round_trip = self._group_measured = 0.0
        self._speed: Speed | None = None
        self._probed, self._probed_at, self._probed_survival = b"", -NEVER, 1.0
        self._train_due, self._train_gap = -NEVER, FIRST_RETRY
        self._correction = 1.0  # what copies got, over what a train had promised

    @property
    def unicast_rate(self) -> float | None:
        """The least that unicast to one member was found to carry."""
        return self._speed.least * min(self._correction, 1.0) if self._speed and self._speed.least else None

    @property
    def group_delay(self) -> float:
        """Seconds by which group packets arrive later than unicast ones, if that is clear, and otherwise 0."""
        contact = self._prober.contacts.get(self._probed)
        if not contact or len(contact.round_trips) < HELD_KNOCKS // 2:
            return 0.0
        delay = self._group_round_trip - median_low(contact.round_trips)
        return delay if delay > HELD else 0.0

    def note(self, sender: Hashable, idle: bool, sent: int) -> None:
        """The link has sent so many bytes in all, and this sender last had something to send, or was idle."""
        (self._busy.discard if idle else self._busy.add)(sender)
        self._throughput.note(sent, not self._busy, self._round_trip, self._context.now)

    def withdraw(self, sender: Hashable) -> bool:
        """True if it was the last."""
        self._demands.pop(sender, None)
        self._busy.discard(sender)
        return not self._demands

    def choose(self, sender: Hashable, own: Demand, known: Mapping[bytes, PathStats], out: list[Transmit]) -> Choice:
        """Takes one sender's demand, chooses for all of them, and sends the probes that this needs."""
        self._demands[sender] = own
        demands = self._demands.values()
        paths = list({node: known[node] for demand in demands for node in demand.nodes if node in known}.values())
        self._round_trip = max((path.round_trip for path in paths), default=0.0)
        for path in paths if self._copying else []:
            if path.evidence > EVIDENCE and path.loss > STARVED and self._prober.reaches(path.id):
                self._prober.give_up(path.id)
        modes = {demand.mode for demand in demands}
        if "group" in modes:
            choice = BY_GROUP
        elif "unicast" in modes:
            choice = self._copies(paths, out)
        elif paths:
            left, kept = sum(demand.left for demand in demands), own.kept if len(demands) == 1 else None
            choice = self._fastest(own._replace(left=left, kept=kept), paths, out)
        else:
            choice = Choice(not self._copying, [], [])
        if self._copying == choice.group:
            self._copying, self._throughput = not choice.group, Throughput()
        return choice

    def _copies(self, paths: list[PathStats], out: list[Transmit]) -> Choice:
        """Unicast for all whom it reaches, and the group for the rest. Those still in doubt wait for a moment."""
        reached = {path.id: self._prober.reaches(path.id) for path in paths}
        self._knock([node for node, known in reached.items() if known is None], out)
        return Choice(False in reached.values(), [node for node, known in reached.items() if known], [])

    def _knock(self, nodes: list[bytes], out: list[Transmit]) -> None:
        for node in nodes:
            self._prober.knock(node, self._round_trip, out)

    def _fastest(self, demand: Demand, paths: list[PathStats], out: list[Transmit]) -> Choice:
        self._observe(paths)
        members = [self._member(path) for path in paths]
        if self.group_rate is None or self.group_rate * max(members).survival > FASTEST_GROUP:
            return BY_GROUP
        self._time_holding(out)
        rates = Rates(self.group_rate, self._believed() / _worth(demand), self._probed_survival, demand.ceiling)
        ending = 8 * demand.left / self.group_rate < WORTHWHILE + ROUND_TRIPS * self._round_trip
        if self._copying:
            stays = (ending and all(m.reachable for m in members)) or cheapest(members, rates, True, None).copied
            return self._copies(paths, out) if stays else BY_GROUP
        if ending or self._prober.timing:
            return BY_GROUP
        copied, deferred = ([member.node for member in part] for part in cheapest(members, rates, False, demand.kept))
        if not (copied or deferred):
            self._probe(members, rates, demand, out)
        elif doubtful := [node for node in copied + deferred if not self._prober.reaches(node)]:
            self._knock(doubtful, out)
        else:
            return Choice(not copied, copied, deferred)
        return BY_GROUP

    def _observe(self, paths: list[PathStats]) -> None:
        now, rate = self._context.now, self._throughput.rate
        if (result := self._prober.take_speed()) and not result[1].most:
            self._train_due, self._train_gap = now + self._train_gap, min(GROWTH * self._train_gap, LOOK_AGAIN)
        elif result:
            (self._probed, self._speed), self._probed_at = result, now
            self._probed_survival = self._survivals.get(self._probed, 1.0)
        if self._copying:
            if rate and self._speed and self._speed.least:
                self._correct(rate, self._speed.least, paths)
            if now > self._group_measured + LOOK_AGAIN:
                self.group_rate = None
            return
        self._survivals = {node: share for node, share in self._survivals.items() if node in self._prober.contacts}
        self._survivals |= {path.id: max(path.survival, LEAST_SURVIVAL) for path in paths}
        if rate:
            self.group_rate, self._group_measured = rate, now
            self._group_round_trip = median_low(path.round_trip for path in paths)
        if self._speed and now > self._probed_at + LOOK_AGAIN:
            self._speed, self._correction = None, sqrt(min(self._correction, 1.0))

    def _correct(self, rate: float, promised: float, paths: list[PathStats]) -> None:
        """Copies to all of `paths` leave at `rate` between them."""
        rates = Rates(rate, promised, self._probed_survival, NEVER)
        cost = sum(rates.copy_cost(self._member(path)._replace(reachable=True)) for path in paths)
        got, busy = rate * min(path.survival for path in paths), self._throughput.busy
        # What is sent beyond a slow member's rate waits in a queue, long before it counts as lost.
        arriving = [DIP * path.delivery_rate / busy for path in paths if busy > BUSY and path.evidence > EVIDENCE]
        self._correction = cost * min([got, *arriving]) / len(paths)

    def _member(self, path: PathStats) -> Member:
        survival = self._survivals.get(path.id, self._probed_survival)
        return Member(survival, path.id, self._prober.reaches(path.id) is not False)

    def _believed(self) -> float:
        """The rate of unicast to act on."""
        return self._speed.least * self._correction if self._speed and self._speed.packets >= TRUSTED_TRAIN else 0.0

    def _probe(self, members: list[Member], rates: Rates, demand: Demand, out: list[Transmit]) -> None:
        """Sends the next train, if unicast may yet turn out to win."""
        speed = self._speed
        packets = GROWTH * speed.packets if speed else FIRST_TRAIN
        if packets > LONGEST_TRAIN or packets * demand.datagram > TRAIN_SHARE * demand.left:
            return
        if self._context.now < self._train_due:
            return
        hoped = rates._replace(unicast=speed.most * self._correction / _worth(demand) if speed else NEVER)
        way = cheapest(members, hoped, False, demand.kept)
        if candidates := [member.node for member in way.copied or way.deferred]:
            node = next((node for node in reversed(candidates) if self._prober.has_knocked(node)), candidates[-1])
            if self._prober.reaches(node):
                self._prober.send_train(node, packets, demand.datagram, self._round_trip, out)
            else:
                self._knock([node], out)

    def _time_holding(self, out: list[Transmit]) -> None:
        """Knocks some more, to compare the round trips of the two ways."""
        contact = self._prober.contacts.get(self._probed)
        wanted = (
            contact and len(contact.round_trips) + contact.knocks < HELD_KNOCKS and self._prober.reaches(self._probed)
        )
        if wanted and self._group_round_trip > HELD and not self._prober.timing:
            self._knock([self._probed], out)


def _worth(demand: Demand) -> float:
    return OVERHEARD if demand.overheard else 1.0
