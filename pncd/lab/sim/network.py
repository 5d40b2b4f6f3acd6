"""Hosts, the links between them, and the virtual clock.

A host's packets queue for a channel, which sends them at its rate. Each then takes every path of
its destination, with that path's own loss and delay. Links that share a Channel share the air.
"""

from collections.abc import Callable, Hashable
from functools import partial
from heapq import heappop, heappush
from itertools import count
from random import Random
from typing import NamedTuple, Protocol, TypeVar, cast

from pncd.errors import PncdError
from pncd.lab.sim.loss import Loss
from pncd.lab.sim.memory import MemoryContent, MemoryInbox
from pncd.protocol.constants import NEVER
from pncd.protocol.context import Context
from pncd.protocol.crypto.aead import sealed
from pncd.protocol.events import Ended, Event, Notice
from pncd.protocol.node import Node
from pncd.protocol.options import NodeOptions, SendOptions
from pncd.protocol.ports import DIRECT, LISTEN, Content, Reader, Route, Transmit
from pncd.protocol.transfer.offer import Shape, choose_shape
from pncd.protocol.transfer.transfer import Transfer

T = TypeVar("T")
IP_OVERHEAD = 28  # bytes of IPv4 and UDP
MTU = 1500
DIRECT_PORT = 40_000  # the number that members of a group give for theirs
TRAIN = 16  # packets of one burst that arrive as one
PAUSED_BUFFER = 200  # trains that the socket of a stopped process holds


class Simulation:
    def __init__(self, seed: int = 0) -> None:
        self.random = Random(seed)
        self.now = 0.0
        self.timer_step = 0.0002  # seconds; no host polls itself sooner
        self._events: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def at(self, when: float, action: Callable[[], None]) -> None:
        heappush(self._events, (max(when, self.now), next(self._order), action))

    def run(self, seconds: float, until: Callable[[], object] = lambda: False) -> bool:
        """Runs for that long at most. True if `until` came true."""
        end, events = self.now + seconds, self._events
        while not until():
            if not events or events[0][0] > end:
                self.now = end
                return False
            self.now, _, action = heappop(events)
            action()
        return True


class Channel:
    """A transmitter: `rate` bits of IP packet a second, behind a queue of `queue` seconds."""

    def __init__(self, rate: float = NEVER, queue: float = 0.1) -> None:
        self.rate = rate
        self.queue = queue
        self.free_at = 0.0
        self.overflows = 0

    def admit(self, now: float, packets: int, size: int) -> tuple[int, float]:
        """How many of these packets the queue takes, and when the last of them has been sent."""
        start, each = max(now, self.free_at), 8 * (size + IP_OVERHEAD) / self.rate
        taken = min(packets, max(0, int((now + self.queue - start) / each) + 1)) if each else packets
        self.overflows += packets - taken
        self.free_at = start + taken * each
        return taken, self.free_at


class Way:
    """One direction between two hosts."""

    def __init__(self, loss: Loss, delay: float = 0.0005, jitter: float = 0.0, duplicate: float = 0.0) -> None:
        self.loss = loss
        self.delay = delay
        self.jitter = jitter  # each packet takes up to this much longer, which reorders them
        self.duplicate = duplicate
        self.mtu = NEVER  # larger packets vanish
        self.down = False
        self.tap: Callable[[bytes], object] | None = None  # sees what gets through

    def carry(
        self, sim: Simulation, data: bytes, size: int, sent: float, deliver: Callable[[bytes, int], None]
    ) -> None:
        if self.down or size + IP_OVERHEAD > self.mtu:
            return
        lost = self.loss
        packets = [data[start : start + size] for start in range(0, len(data), size) if not lost()]
        if self.duplicate:
            packets += [packet for packet in packets if sim.random.random() < self.duplicate]
        if self.tap:
            for packet in packets:
                self.tap(packet)
        for train in packets if self.jitter else filter(None, [b"".join(packets)]):
            self._arrive(sim, sent + self.delay + self.jitter * sim.random.random(), deliver, train, size)

    @staticmethod
    def _arrive(sim: Simulation, when: float, deliver: Callable[[bytes, int], None], train: bytes, size: int) -> None:
        sim.at(when, lambda: deliver(train, size))


class Remote(Protocol):
    """What a simulated node gets as the address of a datagram's sender."""

    def take(self, sender: "Host", port: int, data: bytes, size: int) -> None:
        """Carries datagrams there from one of `sender`'s ports."""


Direct = Callable[[Hashable, int], Hashable]  # as in Route


class Destination(NamedTuple):
    name: str
    carry: Callable[[bytes, int], None]  # takes datagrams end to end, and the size of each
    mtu: int
    group: bool  # its listeners share a channel with each other
    direct: Direct | None

    def route(self) -> Route:
        route = Route(self.name, IP_OVERHEAD, self.mtu - IP_OVERHEAD, self.group)
        route.direct = self.direct
        return route


class Path:
    """From a sender to one listener and back. It is also the address at which that listener sees the sender."""

    def __init__(self, listener: "Host", forth: Way, back: Way, back_channel: Channel | None = None) -> None:
        self.listener = listener
        self.forth = forth
        self.back = back
        self.back_channel = back_channel or Channel()
        self.sender: Host
        self.port = 0

    def __str__(self) -> str:
        return f"{self.sender.name}:{self.port}"

    def deliver(self, data: bytes, size: int, port: int = LISTEN) -> None:
        self.listener.deliver(port, data, size, self)

    def deliver_back(self, data: bytes, size: int) -> None:
        self.sender.deliver(self.port, data, size, self.listener.name)

    def take(self, sender: "Host", port: int, data: bytes, size: int) -> None:
        taken, sent = self.back_channel.admit(sender.sim.now, 1, size)
        self.back.carry(sender.sim, data[: taken * size], size, sent, self.deliver_back)


class _Member(NamedTuple):
    """The direct port of one listener of a group. Unicast to it takes the group's own channel and path."""

    channel: Channel
    path: Path

    def take(self, sender: "Host", port: int, data: bytes, size: int) -> None:
        _carry(sender.sim, self.channel, [self.path], data, size, DIRECT)


def _carry(sim: Simulation, channel: Channel, paths: list[Path], data: bytes, size: int, port: int = LISTEN) -> None:
    for start in range(0, len(data), TRAIN * size):
        taken, sent = channel.admit(sim.now, min(TRAIN, (len(data) - start) // size), size)
        train = data[start : start + taken * size]
        for path in paths:
            path.forth.carry(sim, train, size, sent, partial(path.deliver, port=port))


class VirtualLane:
    def __init__(self, host: "Host") -> None:
        self._host, self._life = host, host.life
        self._free_at = 0.0
        self._closed = False

    def submit(self, job: Callable[[], T], done: Callable[[T], None], failed: Callable[[PncdError], None]) -> None:
        def run() -> None:
            if self._closed or self._host.life != self._life:
                return
            try:
                result = job()
            except PncdError as error:
                failed(error)
            else:
                done(result)
            self._host.poll()

        sim = self._host.sim
        self._free_at = max(self._free_at, sim.now) + self._host.job_time
        sim.at(self._free_at, run)

    def close(self, last: Callable[[], None] | None = None) -> None:
        self._closed = True
        if last:
            last()


class Host:
    """A machine. Give it its destinations, then `start` its node; `kill` and `start` again at will."""

    def __init__(self, sim: Simulation, options: NodeOptions, inbox: MemoryInbox | None = None) -> None:
        self.sim = sim
        self.name = options.name
        self.options = options
        self.inbox = inbox
        if inbox:
            inbox.clock = lambda: sim.now
        self.node: Node | None = None
        self.life = 0  # counts the ends of its process
        self.job_time = 0.0005  # seconds to read, finish or write a generation
        self.ended: list[Ended] = []
        self.ended_at: list[float] = []
        self.notices: list[Notice] = []
        self.sent_bytes = self.feedback_bytes = 0  # of IP packet, downstream and upstream
        self.direct_port = 0  # with 0 it takes no unicast from a group's sender, like a node of version 0.1
        self.destinations: list[Destination] = []
        self.in_room = False  # its one destination is the group that it listens on, and makes it no relay
        self._timer_at = NEVER
        self._paused: list[Callable[[], None]] | None = None

    def connect(self, name: str, channel: Channel, paths: list[Path], mtu: int = MTU, group: bool = False) -> None:
        """Adds a destination: one path for unicast, several for a group."""
        for path in paths:
            path.sender, path.port = self, len(self.destinations)
        members: dict[Hashable, _Member] = {path.listener.name: _Member(channel, path) for path in paths}
        many = group or len(paths) > 1
        for path in paths if many else []:
            path.listener.direct_port = DIRECT_PORT
        direct = (lambda remote, port: members.get(remote)) if many else None
        self.destinations.append(Destination(name, partial(_carry, self.sim, channel, paths), mtu, group, direct))

    def start(self) -> Node:
        self.kill()
        random = Random(self.sim.random.getrandbits(64))
        context = Context(self.options, random, lambda: VirtualLane(self), self._record, lambda: 0.0)
        routes = [destination.route() for destination in self.destinations]
        context.direct_port = self.direct_port
        room = routes.pop() if self.in_room else None
        self.node, self._timer_at, self._paused = Node(context, routes, self.inbox, room), NEVER, None
        if room:
            self.sim.at(self.sim.now, self.poll)
        return self.node

    def stop(self) -> None:
        """Ends the process in good order, as Ctrl-C does."""
        for transmit in self.node.stop(self.sim.now) if self.node else ():
            self._transmit(transmit)
        self.kill()

    def kill(self) -> None:
        self.node, self.life = None, self.life + 1

    def pause(self, seconds: float) -> None:
        """Stops the process for a while, as SIGSTOP does."""

        def resume() -> None:
            waiting, self._paused = self._paused or [], None
            self.poll()
            for delivery in waiting:
                delivery()

        self._paused = []
        self.sim.at(self.sim.now + seconds, resume)

    def _record(self, event: Event) -> None:
        if isinstance(event, Ended):
            self.ended.append(event)
            self.ended_at.append(self.sim.now)
        else:
            self.notices.append(event)

    def shape(self, options: SendOptions, stream: bool = False) -> Shape:
        return choose_shape(options, min(way.mtu for way in self.destinations) - IP_OVERHEAD, stream=stream)

    def send(self, data: bytes | Content | Reader, options: SendOptions, label: str = "file") -> Transfer:
        assert self.node is not None
        shape = self.shape(options, callable(data))
        content = MemoryContent(data, shape.chunk_size, label) if isinstance(data, bytes) else data
        source = self.node.send(content, options, shape, round(self.sim.now * 1e9), self.sim.now)
        self.poll()
        return source

    def deliver(self, port: int, data: bytes, size: int, remote: Hashable) -> None:
        self.receive(port, data, size, remote, self.sim.now)
        self.poll()

    def receive(self, port: int, data: bytes, size: int, remote: Hashable, at: float) -> None:
        """Hands the node datagrams of which the last came at `at`. The caller polls afterwards."""
        if self._paused is not None:
            if len(self._paused) < PAUSED_BUFFER:
                self._paused.append(lambda: self.deliver(port, data, size, remote))
        elif self.node:
            self.node.handle_datagrams(port, memoryview(data), size, remote, self.sim.now, self.sim.now - at)

    def poll(self) -> None:
        if self.node is None or self._paused is not None:
            return
        transmits, deadline = self.node.poll(self.sim.now)
        for transmit in transmits:
            self._transmit(transmit)
        deadline = max(deadline, self.sim.now + self.sim.timer_step)
        if deadline < self._timer_at or self._timer_at < self.sim.now < deadline < NEVER:
            self._timer_at = deadline
            self.sim.at(deadline, self._fire)

    def _fire(self) -> None:
        if self._timer_at == self.sim.now:
            self._timer_at = NEVER
            self.poll()

    def _transmit(self, transmit: Transmit) -> None:
        size, data = transmit.size, bytes(sealed(transmit.data))
        sent = len(data) // size * (size + IP_OVERHEAD)
        if transmit.port in (LISTEN, DIRECT):
            self.feedback_bytes += sent
        else:
            self.sent_bytes += sent
        if transmit.remote is None:
            self.destinations[transmit.port].carry(data, size)
        elif hasattr(transmit.remote, "take"):  # Datagrams that a test has made up come from nowhere.
            cast(Remote, transmit.remote).take(self, transmit.port, data, size)
