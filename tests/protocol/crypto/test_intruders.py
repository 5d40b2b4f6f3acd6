"""Junk, recordings, wrong keys, and peers that ask for too much."""

import pytest
from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.crypto.sessions import Sealer
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import LISTEN
from pncd.protocol.transfer.testdata import TestData
from pncd.protocol.wire import limits
from tests.protocol.nets import KEY, SMALL, Net


def record(way):
    tape = []
    way.tap = tape.append
    return tape


def play(net, deliver, tape):
    for datagram in list(tape):
        deliver(datagram, len(datagram))
        net.run(0.0005)
    net.run(1)


def sink_and_recording():
    net = Net()
    a, b = net.chain(1)
    tape = record(net.paths[0].forth)
    net.transfer(a, net.data(3000), **SMALL)
    net.run(1)
    net.paths[0].forth.tap = None
    return net, b, tape


def flip(datagram, position):
    return datagram[:position] + bytes([datagram[position] ^ 1]) + datagram[position + 1 :]


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda datagram: b"GET / HTTP/1.0\r\n\r\n" * 5, "junk"),
        (lambda datagram: datagram[:32], "junk"),
        (lambda datagram: datagram[:-1], "wrong_key"),
        (lambda datagram: datagram + b"\0", "wrong_key"),
        (lambda datagram: flip(datagram, 2), "other_version"),
        *[(lambda datagram, at=at: flip(datagram, at), "wrong_key") for at in (3, 10, 15, 20, 40)],
    ],
)
def test_bad_datagrams_are_counted_leave_no_state_and_get_no_reply(spoil, cause):
    net, b, tape = sink_and_recording()
    node, b.feedback_bytes = b.start(), 0
    empty = node.opener.save()
    play(net, net.paths[0].deliver, map(spoil, tape))
    assert getattr(node.context.drops, cause) == len(tape)
    assert (b.feedback_bytes, node.opener.save(), node.incoming.open) == (0, empty, {})


@pytest.mark.parametrize("key", [bytes(range(1, 33)), None])
def test_another_key_gets_no_answer(key):
    net = Net()
    a, b = net.host("a", key=key), net.host("b", sink=True)
    net.link(a, b)
    assert net.attempt(a, b"data", timeout=2).state == "failed"
    assert b.node.context.drops.wrong_key > 0 == b.feedback_bytes


def test_content_and_names_do_not_show_on_the_wire():
    net = Net()
    a, _ = net.chain(1)
    tape = record(net.paths[0].forth)
    net.transfer(a, b"secret words " * 1000, "secret name", mode="systematic")
    assert b"secret" not in b"".join(tape)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_recording_gets_no_reply_even_after_a_restart(restarts):
    net, b, tape = sink_and_recording()
    if restarts:
        saved = b.node.opener.save()
        b.start().opener.restore(saved)
    b.feedback_bytes = 0
    play(net, net.paths[0].deliver, tape)
    assert (b.node.context.drops.replayed, b.feedback_bytes) == (len(tape), 0)


@pytest.mark.parametrize("feedback", [True, False])
@pytest.mark.parametrize("hop", [0, 1])
def test_a_recording_cannot_roll_a_file_back_but_its_sender_can(hop, feedback):
    net = Net()
    a, relay, b = net.chain(2)
    tape = record(net.paths[hop].forth)
    net.transfer(a, b"old", feedback=feedback)
    net.run(1)
    net.paths[hop].forth.tap = None
    net.transfer(a, b"new", feedback=feedback)
    net.run(1)
    relay.start()  # with no memory of the sessions
    b.start()
    play(net, net.paths[hop].deliver, tape)
    net.run(30)
    assert b.inbox.files == {"file": b"new"}
    assert len(b.ended) == 2
    net.transfer(a, b"old", feedback=feedback)
    net.run(1)
    assert b.inbox.files == {"file": b"old"}


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("hop", [0, 1])
def test_a_recording_cannot_fake_a_receipt(hop, restarts):
    net = Net()
    a, relay, b = net.chain(2)
    tape = record(net.paths[hop].back)
    net.transfer(a, b"data")
    net.paths[hop].back.tap = None
    b.kill()
    if restarts:
        a.start()
        relay.start()
    source = a.send(b"data", SendOptions(timeout=5))
    net.run(0.1)
    play(net, net.paths[hop].deliver_back, tape)
    assert net.finish(source).state == "failed"


def announcement_of(net, a):
    """A real announcement, and a session of our own to send variations in."""
    tape = record(net.paths[0].forth)
    a.start()
    a.send(b"data", SendOptions())
    a.kill()
    reader = net.host("reader", key=a.options.key).start().opener
    _, (_, opened) = reader.open(memoryview(tape[0]), len(tape[0]), 0)
    return wire.decode(opened.plain), Sealer(a.options.key, b"intruder")


def test_without_a_key_a_datagram_draws_at_most_one_smaller_reply():
    net = Net()
    a, relay, b = net.host("a", key=None), net.host("r", key=None), net.host("b", sink=True, key=None)
    net.paths = net.link(a, relay) + net.link(relay, b)
    announcement, sealer = announcement_of(net, a)
    net.run(1)
    net.start(a)
    datagram = bytes(sealer.seal(announcement))
    play(net, net.paths[0].deliver, [datagram])
    net.run(60)
    assert 0 < relay.feedback_bytes < len(datagram)
    assert (relay.sent_bytes, relay.node.incoming.open) == (0, {})


def test_a_token_is_no_good_from_another_address():
    net = Net()
    a, b = net.chain(1)
    announcement, sealer = announcement_of(net, a)
    net.run(1)
    b.start()
    replies = record(net.paths[0].back)
    play(net, net.paths[0].deliver, [bytes(sealer.seal(announcement))])
    _, (_, opened) = a.start().opener.open(memoryview(replies[0]), len(replies[0]), 0)
    announcement.welcomed = [wire.decode(opened.plain).token]
    play(net, lambda data, size: b.deliver(LISTEN, data, size, "victim"), [bytes(sealer.seal(announcement))])
    assert not b.node.incoming.open
    play(net, net.paths[0].deliver, [bytes(sealer.seal(announcement))])
    assert b.node.incoming.open


@pytest.mark.parametrize(
    "field",
    [(0, 4097), (0, 0), (1, 3), (2, 65_001), (3, limits.MAX_MANIFEST + 1), (4, 1 << 60), (4, -1), (5, b"short")],
)
def test_a_layout_past_the_limits_is_malformed(field):
    net = Net()
    a, b = net.chain(1)
    announcement, sealer = announcement_of(net, a)
    net.run(1)
    layout = [getattr(announcement.offer.layout, name) for name in announcement.offer.layout.__struct_fields__]
    layout[field[0]] = field[1]
    announcement.offer = replace(announcement.offer, layout=layout)
    b.start()
    play(net, net.paths[0].deliver, [bytes(sealer.seal(announcement))])
    assert (b.node.context.drops.malformed, b.feedback_bytes) == (1, 0)


@pytest.mark.parametrize(("size", "count", "cause"), [(1000, 70, "transfers are open"), (1 << 30, 14, "memory limit")])
def test_transfers_past_the_limits_are_refused_with_the_cause(size, count, cause):
    net = Net(rate=1e6)
    a, b = net.chain(1)
    b.job_time = 1000
    net.start()
    contents = [TestData(size) for _ in range(count)]
    for number, content in enumerate(contents):
        content.manifest = bytes([number])
    sources = [a.send(content, SendOptions(timeout=1)) for content in contents]
    net.run(0.9)
    assert len(b.node.incoming.open) < count
    assert len(b.node.incoming.open) <= limits.MAX_TRANSFERS
    assert sum(b.node.incoming.memories()) <= limits.MAX_DECODER_MEMORY
    assert any(cause in net.finish(source).detail for source in sources)


def test_sessions_and_peers_are_bounded(monkeypatch):
    monkeypatch.setattr("pncd.protocol.link.link.MAX_PEERS", 20)
    monkeypatch.setattr("pncd.protocol.crypto.sessions.MAX_SESSIONS", 30)
    net = Net()
    a, b = net.chain(1)
    net.start(b)
    source = a.send(b"data", SendOptions())
    link = a.node.links[0]
    feedback = wire.Feedback(source.id, link.sealer.id, 1, 0, 1, 0, 0, [2], 1, True, False, [])
    datagrams = [Sealer(KEY, n.to_bytes(8)).seal(feedback) for n in range(50)]
    for datagram in datagrams:
        a.node.handle_datagrams(0, datagram, len(datagram), "peer", net.now)
    assert len(link.paths) == 20
    assert a.node.context.drops.refused == 30
    a.node.handle_datagrams(0, datagrams[0], len(datagrams[0]), "peer", net.now)
    assert a.node.context.drops.replayed == 1


def test_names_from_the_network_cannot_steer_a_terminal():
    net = Net()
    a, b = net.host("a\x1b[2J"), net.host("b\n\x07", sink=True)
    net.link(a, b)
    status = net.transfer(a, b"data", "\x1b]0;x")
    assert status.receivers[0].name == r"b\n\x07"
    assert b.notices[0].text == r"receiving \x1b]0;x from a\x1b[2J"
