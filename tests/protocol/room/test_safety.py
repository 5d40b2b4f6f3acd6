"""A neighbour can do no harm to what a sink has."""

import pytest

from pncd.coding import Packets
from pncd.protocol.options import SendOptions
from pncd.protocol.send.sender import Sender
from tests.protocol.room.segment import Segment
from tests.protocol.room.test_afterwards import CODE, SIZE, lesson, teach
from tests.protocol.room.test_spreading import leave_short


def test_a_neighbour_with_an_old_version_does_not_roll_a_file_back_but_is_brought_up_to_date():
    room, _, (behind,), ahead = lesson(2, size=50_000)
    behind.kill()
    new = teach(room, room.data(50_000), [ahead])
    behind.start()
    room.run(60)
    assert behind.inbox.files == ahead.inbox.files == {"file": new}


@pytest.mark.parametrize("files", [{}, {"file": b"edited"}])
@pytest.mark.parametrize("plain", [(), ["b0"]])
def test_what_the_user_has_changed_is_not_brought_again(files, plain):
    room, _, (user, _), _ = lesson(3, size=50_000, plain=plain)
    user.inbox.files = dict(files)
    room.run(30)
    user.kill()
    user.start()
    before = room.sent()
    room.run(60)
    assert user.inbox.files == files
    assert room.sent() - before < 30_000


def test_an_edited_copy_is_not_served():
    room, data, (editor, honest), late = lesson(3)
    editor.inbox.files["file"] = data[:-1] + bytes([data[-1] ^ 1])
    honest.kill()
    late.start()
    room.run(30)
    assert not late.inbox.files
    assert not editor.inbox.shares()
    assert "hash failure" not in [notice.topic for notice in late.notices]
    honest.start()
    room.wait_for(data, [late], 15)


def test_an_interrupted_source_recalls_its_transfer_over_every_hop():
    room = Segment(4)
    room.line_up()
    *early, late = room.sinks
    room.start(late)
    data = room.data(50_000)
    room.source.send(data, SendOptions(receivers=4))
    room.wait_for(data, early, 10)
    room.run(2)
    assert all(sink.inbox.shares() for sink in early)
    room.source.stop()
    room.run(5)
    assert not any(sink.inbox.shares() for sink in early)
    late.start()
    room.run(30)
    assert not late.inbox.files


@pytest.mark.parametrize("restart", [False, True])
def test_a_sharer_that_was_away_learns_of_a_recall(restart):
    room = Segment(2)
    witness, away = room.sinks
    room.start()
    data = room.data(50_000)
    room.source.send(data, SendOptions(receivers=3))
    room.wait_for(data, room.sinks, 10)
    room.run(2)
    room.isolate(away)
    room.source.stop()
    room.run(30)
    assert away.inbox.shares()
    if restart:
        witness.kill()
        witness.start()
    room.isolate(away, 0.1)
    assert room.run(20, lambda: not away.inbox.shares())


def test_a_send_that_follows_its_recall_at_once_is_shared():
    room = Segment(2)
    room.line_up()
    room.start()
    data = room.data(SIZE)
    room.source.send(data, SendOptions(receivers=2, **CODE))
    assert room.run(5, lambda: any(room.sinks[0].inbox.chunks.values()))
    assert not room.sinks[0].inbox.files
    room.source.stop()
    room.transfer(room.source, data, receivers=2, timeout=5, **CODE)
    assert room.run(2, lambda: all(sink.inbox.shares() for sink in room.sinks))


def test_a_sink_that_a_neighbour_tells_of_the_return_to_an_old_version_confirms_only_what_it_has():
    room = Segment(2)
    room.line_up()
    near, far = room.sinks
    old = teach(room, room.data(5000), room.sinks)
    teach(room, room.data(5000), room.sinks)
    room.set_loss(near, far, 1.0)
    sending = room.source.send(old, SendOptions(receivers=2, **CODE))
    room.wait_for(old, [near], 5)
    room.set_loss(room.source, near, 1.0)
    room.run(5)
    room.set_loss(near, far, 0.1)
    room.run(8)
    room.set_loss(room.source, near, 0.1)
    assert room.finish(sending).state == "done"
    assert far.inbox.files == {"file": old}


@pytest.mark.parametrize("plain", [(), ["b2"]])
def test_a_sink_that_meets_the_versions_out_of_order_ends_with_the_last(plain):
    room = Segment(3, plain=plain)
    latest, middle, away = room.sinks
    first = teach(room, room.data(5000), room.sinks)
    room.isolate(away)
    room.transfer(room.source, second := room.data(5000), receivers=2, **CODE)
    room.isolate(middle)
    room.transfer(room.source, first, **CODE)
    room.set_loss(away, latest, 0.1)
    room.run(15)
    room.isolate(away)
    room.set_loss(away, middle, 0.1)
    room.wait_for(second, [away], 20)
    room.set_loss(away, latest, 0.1)
    room.wait_for(first, [away], 20)


def make_liar(monkeypatch, host):
    """Its coded packets have a wrong last byte. Returns the list that counts them."""
    lies, poll_data = [], Sender.poll_data

    def lying(sender, allowance, out):
        if sender._context is not host.node.context:
            return poll_data(sender, allowance, out)
        send = sender.link.send_packets

        def spoil(prefix, packets, *more):
            if isinstance(packets, Packets):
                spoilt = b"".join(bytes(p[:-1]) + bytes([p[-1] ^ host.sim.random.randrange(1, 256)]) for p in packets)
                packets = Packets(spoilt, packets.size, len(packets))
                lies.append(len(packets))
            return send(prefix, packets, *more)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sender.link, "send_packets", spoil)
            return poll_data(sender, allowance, out)

    monkeypatch.setattr(Sender, "poll_data", lying)
    return lies


@pytest.mark.parametrize("seed", range(2))
def test_a_neighbour_that_sends_wrong_symbols_is_passed_over(monkeypatch, seed):
    room, data, (liar, *honest), late = lesson(4, seed=seed)
    lies = make_liar(monkeypatch, liar)
    for sink in honest:
        room.set_loss(sink, late, 1.0)
    late.start()
    assert room.run(20, lambda: "bad peer" in [notice.topic for notice in late.notices])
    assert "b0 sends wrong symbols" in next(notice.text for notice in late.notices if notice.topic == "bad peer")
    for sink in honest:
        room.set_loss(sink, late, 0.3)
    room.wait_for(data, [late], 30)
    assert lies


@pytest.mark.parametrize("seed", range(3))
def test_a_liar_among_sinks_that_finish_from_each_other_does_not_stop_them(monkeypatch, seed):
    room = Segment(5, 0.05, rate=5e6, seed=seed)
    liar, *honest = room.sinks
    room.start()
    lies = make_liar(monkeypatch, liar)
    data = leave_short(room, SIZE, **CODE)
    room.wait_for(data, honest, 60)
    assert lies
