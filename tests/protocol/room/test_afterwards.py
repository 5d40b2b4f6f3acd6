"""What a room does once the source has gone."""

import pytest

from pncd.protocol.options import SendOptions
from tests.protocol.room.segment import Segment

SIZE = 600_000
CODE = {"generation_size": 256}


def lesson(sinks, late=1, size=SIZE, **options):
    """A room whose last sinks have not started yet, after a transfer to the others."""
    room = Segment(sinks, **options)
    early, absent = room.sinks[:-late], room.sinks[-late:]
    return room, teach(room, room.data(size), early), early, *absent


def teach(room, data, sinks, label="file"):
    room.start(*(sink for sink in room.sinks if sink not in sinks))
    assert room.finish(room.source.send(data, SendOptions(receivers=len(sinks), **CODE), label)).state == "done"
    room.run(3)
    return data


@pytest.mark.parametrize("plain", [(), ["b4"]])
def test_a_latecomer_begins_at_once_and_gets_one_copy(plain):
    room, data, early, late = lesson(5, plain=plain)
    before = room.sent(early)
    late.start()
    assert room.wait_for(data, [late], 10) < 2
    room.run(3)
    assert room.sent(early) - before < 1.35 * SIZE / 0.9


def test_an_idle_room_is_nearly_silent_however_much_it_holds():
    room, _, early, _ = lesson(5, size=1000)
    for n in range(15):
        teach(room, room.data(1000), early, f"file{n}")
    room.run(10)
    before = room.sent()
    room.run(60)
    assert 0 < (room.sent() - before) / 60 < 200


def test_a_latecomer_gets_everything_that_the_room_holds():
    room, _, early, late = lesson(3, size=1000)
    for n in range(15):
        teach(room, room.data(1000), early, f"file{n}")
    late.start()
    assert room.run(30, lambda: late.inbox.files == early[0].inbox.files)


@pytest.mark.parametrize("seed", range(3))
def test_a_sink_that_comes_into_range_is_served_within_15_s(seed):
    room = Segment(4, seed=seed)
    *early, away = room.sinks
    room.isolate(away)
    away.start()
    data = teach(room, room.data(50_000), early)
    room.run(100 + seed)
    room.set_loss(away, early[0], 0.1)
    room.wait_for(data, [away], 15)


def test_a_sharer_serves_after_a_restart():
    room, data, (sharer,), late = lesson(2)
    sharer.kill()
    room.run(100)
    sharer.start()
    late.start()
    room.wait_for(data, [late], 5)


def test_the_time_to_share_is_handed_on_and_never_renewed():
    room, data, (first,), second, third = lesson(3, late=2, size=50_000, share_for=60)
    room.run(35)
    second.start()
    room.wait_for(data, [second], 5)
    room.run(1)
    first.kill()
    second.kill()
    second.start()
    room.run(2)
    assert 10 < second.inbox.shares()[0].seconds_left < 25
    room.run(25)
    third.start()
    room.run(30)
    assert not third.inbox.files
    before = room.sent()
    room.run(30)
    assert room.sent() == before
