"""Random networks with random mishaps. `python -m tests.protocol.chaos FIRST COUNT` runs any range of seeds."""

import io
import sys

from pncd.lab.sim.network import Channel
from pncd.protocol.options import Recoding, SendOptions
from tests.protocol.nets import Net

POLICIES = ["hybrid"] * 4 + ["passive", "active", "reencode", "forward"]


def conditions(random):
    return {
        "loss": random.choices([0, 0.01, 0.1, 0.3, 0.5], [2, 2, 3, 3, 1])[0],
        "burst": random.choices([None, 3, 10], [8, 3, 1])[0],
        "delay": random.choices([0.0002, 0.002, 0.02, 0.1], [8, 8, 3, 1])[0],
        "jitter": random.choice([0, 0, 0.005]),
        "duplicate": random.choice([0, 0, 0.05]),
    }


def build(net):
    """A tree, in which a group may also be overheard by anybody, its own ancestors included."""
    random = net.random
    source = net.host("a")
    relays = [
        net.host(f"r{n}", sink=random.random() < 0.2, recoding=Recoding(random.choice(POLICIES)))
        for n in range(random.choices(range(4), [4, 5, 2, 1])[0])
    ]
    senders = [source, *relays]
    children = {sender: [] for sender in senders}
    for n, relay in enumerate(relays):
        children[random.choice(senders[: n + 1])].append(relay)
    childless = [sender for sender in senders if not children[sender]]
    for n, parent in enumerate(childless + random.choices(senders, k=random.randrange(3))):
        children[parent].append(net.host(f"b{n}", sink=True))
    paths = []
    for sender, listeners in children.items():
        channel = Channel(random.choice([2e6, 10e6, 1e9]) if net.rate is None else 1e9)
        if random.random() < 0.3:
            for listener in listeners:
                paths += net.link(sender, listener, channel=channel, **conditions(random))
        else:
            others = [host for host in net.hosts[1:] if host not in listeners and random.random() < 0.2]
            paths += net.link(sender, *listeners, *others, channel=channel, **conditions(random))
    return source, paths


def code(random):
    size, field = random.choice([1, 4, 8, 16, 32]), random.choice([2, 2, 256])
    return {
        "generation_size": size,
        "width": random.choice([None, None, size - 1, size // 2]),
        "field": field,
        "mode": random.choice(["auto", "auto", "spread", "random", "systematic", "sequential"]),
        "symbol_size": random.choice([33, 200, 512]),
    }


def run(seed):
    net = Net(seed)
    random = net.random
    net.rate = random.choice([None, 1e6, 5e6])
    net.timer_step = random.choices([0.0002, 0.01, 0.04], [1, 2, 17])[0]  # as on machines that are ever busier
    source, paths = build(net)
    sinks = [host for host in net.hosts if host.inbox]
    options = SendOptions(receivers=len(sinks), stream_name="file", **code(random))
    chunk = source.shape(options).chunk_size
    data = net.data(random.choice([0, 1, chunk, chunk + 1, random.randrange(3 * chunk), random.randrange(7 * chunk)]))
    stream = random.random() < 0.2
    runs = []

    def start(host):
        if host.node is None:
            host.start()
            if host is source:
                runs.append(source.send(io.BytesIO(data).readinto if stream else data, options))

    def mishap():
        host, path, seconds = (
            random.choice(net.hosts),
            random.choice(paths),
            random.choices([0.01, 0.2, 1.5], [4, 3, 1])[0],
        )
        kind = random.choice(["kill", "kill", "pause", "blackout"])
        if kind == "blackout":
            path.forth.down = path.back.down = True
            net.at(net.now + seconds, lambda: [setattr(way, "down", False) for way in (path.forth, path.back)])
        elif kind == "pause" and host.node:
            host.pause(seconds)
        elif kind == "kill" and not (stream and (host is source or host.inbox)):  # A stream's ends cannot resume.
            host.kill()
            net.at(net.now + seconds, lambda: start(host))

    for host in net.hosts:
        net.at(random.choice([0, 0, 0, random.random() / 4]), lambda host=host: start(host))
    for _ in range(random.randrange(5)):
        net.at(random.random() ** 3 / 2, mishap)

    assert net.run(600, lambda: runs and runs[-1].result), f"seed {seed} hangs: {runs[-1].status()}"
    status = runs[-1].result.report.transfer
    assert status.state == "done", f"seed {seed}: {status.detail}"
    for sink in sinks:
        assert sink.inbox.files == {"file": data}, f"seed {seed}: wrong bytes at {sink.name}"
    seconds = net.now

    def at_rest():
        return not any(host.node.transfers for host in net.hosts if host.node)

    assert net.run(200, at_rest), f"seed {seed}: a transfer stays open"
    return seconds


def main(run):
    first, count = map(int, sys.argv[1:])
    failures, longest = 0, (0.0, first)
    for seed in range(first, first + count):
        try:
            longest = max(longest, (run(seed), seed))
        except Exception as error:
            failures += 1
            print(f"seed {seed}: {error!r}"[:400], flush=True)
    print(f"{count - failures} passed, {failures} failed; the longest took {longest[0]:.1f} s (seed {longest[1]})")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main(run)
