"""Random rooms of sharing sinks, which split, move and crash. `python -m tests.protocol.room.chaos FIRST COUNT`."""

from math import dist

from pncd.protocol.options import SendOptions
from tests.protocol.chaos import code, main
from tests.protocol.room.segment import Segment

RANGE = 0.6  # of the room's side
TROUBLE = 3.0  # seconds in which things go wrong
SHARE_FOR = 400.0
IDLE_BYTES = 60  # a second, for each sink


class Crowd(Segment):
    """Hosts with places. Loss grows with distance, and a wall may part some from the rest."""

    def __init__(self, seed):
        super().__init__(0, seed=seed, rate=[None, None, 2e6][seed % 3])
        random = self.random
        count = random.randrange(2, 6)
        self.add_sinks(count, plain=[f"b{n}" for n in range(count) if random.random() < 0.2], share_for=SHARE_FOR)
        self.timer_step = random.choices([0.0002, 0.01, 0.04], [1, 4, 15])[0]
        self.places = {host: (random.random(), random.random()) for host in self.hosts}
        self.walled = set()
        self.lay_out()

    def lay_out(self):
        for n, one in enumerate(self.hosts):
            for other in self.hosts[:n]:
                parted = (one in self.walled) != (other in self.walled)
                distance = RANGE if parted else min(dist(self.places[one], self.places[other]), RANGE)
                self.set_loss(one, other, (distance / RANGE) ** 4)

    def heal(self):
        """Puts each sink within reach of the source or of a sharer that is, and moves none that need not."""
        self.walled = set()
        reached = [self.source]
        for sink in sorted(self.sinks, key=lambda sink: not sink.options.share):
            while min(dist(self.places[sink], self.places[other]) for other in reached) > 0.8 * RANGE:
                self.places[sink] = self.random.random(), self.random.random()
            reached += [sink] * sink.options.share
        self.lay_out()
        self.start()

    def mishap(self):
        random = self.random
        host, kind = random.choice(self.sinks), random.choice(["move", "move", "wall", "kill", "pause"])
        if kind == "move":
            self.places[random.choice(self.hosts)] = random.random(), random.random()
        elif kind == "wall":
            self.walled = {host for host in self.hosts if random.random() < 0.5}
        elif kind == "kill":
            host.kill()
            self.at(self.now + random.choice([0.01, 0.5]), lambda: host.node or host.start())
        elif host.node:
            host.pause(random.choice([0.2, 1.5]))
        self.lay_out()


def watch(sink, versions):
    """Fails at once if anything but a version lands, or an older one after a newer."""
    land, landed = sink.inbox._land, []

    def checked(name, key, stamp, data):
        assert data in versions, f"wrong bytes at {sink.name}"
        assert versions.index(data) >= max(landed, default=0), f"{sink.name} was rolled back"
        landed.append(versions.index(data))
        land(name, key, stamp, data)

    sink.inbox._land = checked


def run(seed):
    room = Crowd(seed)
    random, source, sinks = room.random, room.source, room.sinks
    shape = code(random)
    chunk = source.shape(SendOptions(**shape)).chunk_size
    versions = [bytes([n]) + room.data(random.randrange(4 * chunk)) for n in range(2)]
    for sink in sinks:
        watch(sink, versions)
        room.at(random.choice([0, 0, 0, random.random() * TROUBLE]), lambda sink=sink: sink.node or sink.start())
    for _ in range(random.randrange(6)):
        room.at(random.random() ** 2 * TROUBLE, room.mishap)
    source.start()

    if random.random() < 0.4:  # An earlier version gets as far as it does.
        one_way = room.rate is not None and random.random() < 0.7
        earlier = source.send(versions[0], SendOptions(feedback=not one_way, timeout=1, **shape))
        assert room.run(60, lambda: earlier.result), "the earlier send hangs"
    waits = random.random() < 0.6  # for all, or else it leaves the rest to the first that confirms
    sending = source.send(versions[1], SendOptions(receivers=len(sinks) if waits else 1, **shape))
    room.run(max(TROUBLE - room.now, 0) + 0.01)
    room.heal()
    status = room.finish(sending)
    assert status.state == "done", status.detail
    if not waits:
        holders = [sink for sink in sinks if sink.inbox.files.get("file") == versions[1] and sink.options.share]
        room.source = holders[0] if holders else None
        if holders:
            room.heal()
    if room.source:
        room.wait_for(versions[1], sinks, 0 if waits else 100)
    seconds = room.now

    assert room.run(120, lambda: not any(host.node.transfers for host in room.hosts)), "a transfer stays open"
    room.run(10)
    before = room.sent()
    room.run(30)
    assert room.sent() - before < 30 * IDLE_BYTES * len(sinks), f"{room.sent() - before} bytes in 30 s of rest"
    return seconds


if __name__ == "__main__":
    main(run)
