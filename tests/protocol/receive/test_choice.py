"""The price of a sender, as one listener sees it."""

from types import SimpleNamespace

from pncd.protocol import wire
from pncd.protocol.receive.choice import Candidate, choose


def sender(name, survival, cost=0, listeners=0):
    session = SimpleNamespace(copying=False, survival=lambda: survival, sure_survival=lambda: survival)
    standing = wire.Standing(whole=True, cost=cost, listeners=listeners)
    return Candidate(name.ljust(8), session, name, standing, depth=int(cost > 0), heard=0.0, peer=cost > 0)


def test_a_new_sharer_is_not_worth_it_where_several_are_busy():
    source, idle = sender(b"source", 0.3), sender(b"idle", 0.9, cost=110)
    busy = [sender(b"%d busy" % n, 0.2, cost=110, listeners=5) for n in range(3)]

    def chosen(*pool):
        return choose(pool, {wire.tag(candidate.node): candidate for candidate in pool}, source.node)

    assert chosen(source, idle) is idle
    assert chosen(source, idle, *busy) is source
