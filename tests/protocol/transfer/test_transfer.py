"""One source and one sink, directly and across relays."""

import gc
import io
import weakref

import pytest

from pncd.errors import PncdError
from pncd.protocol.options import Recoding, SendOptions, Trial
from pncd.protocol.transfer.testdata import TestData
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net, sent_kinds

SIZES = [0, 1, 255, 256, 257, 235, 236, 237, SMALL_CHUNK - 1, SMALL_CHUNK, SMALL_CHUNK + 1, 64 * 256, 5 * SMALL_CHUNK]


@pytest.mark.parametrize("size", SIZES)
def test_sizes_at_the_edges_of_symbols_and_generations(size):
    net = Net(size)
    a, _, b = net.chain(2, {"loss": 0.3})
    data = net.data(size)
    assert net.transfer(a, data, **SMALL).state == "done"
    assert b.inbox.files == {"file": data}


@pytest.mark.parametrize(
    "way",
    [{"loss": 0.6}, {"loss": 0.3, "burst": 25}, {"duplicate": 0.5}, {"jitter": 0.02, "loss": 0.1}, {"delay": 0.15}],
    ids=str,
)
def test_bad_links(way):
    net = Net()
    a, _, b = net.chain(2, way)
    data = net.data(300_000)
    assert net.transfer(a, data, **SMALL).state == "done"
    assert b.inbox.files == {"file": data}
    assert bool(b.node.context.drops.replayed) == ("duplicate" in way)


def test_nine_feedbacks_in_ten_lost():
    net = Net()
    a, b = net.chain(1, {"loss": 0.1})
    net.paths[0].back = net.way(0.9)
    data = net.data(3_000_000)
    assert net.transfer(a, data).state == "done"
    assert b.inbox.files == {"file": data}
    assert a.sent_bytes < 1.2 * len(data) / 0.9


@pytest.mark.parametrize(
    ("hops", "loss", "time", "size"), [(1, 0, 1.08, 1.07), (1, 0.3, 1.1, 1.09), (3, 0.3, 1.22, 1.12)]
)
def test_time_and_bytes_stay_near_the_floor(hops, loss, time, size):
    net = Net(rate=50e6)
    hosts = net.chain(hops, {"loss": loss})
    assert net.transfer(hosts[0], net.data(8_000_000)).state == "done"
    floor = 8_000_000 / (1 - loss)
    assert net.now < time * floor * 8 / 50e6
    assert max(host.sent_bytes for host in hosts) < size * floor


@pytest.mark.parametrize(("loss", "kind"), [(0, "uncoded"), (0.1, "encoded")])
def test_auto_codes_only_where_there_is_loss(loss, kind):
    net = Net()
    a, _ = net.chain(1, {"loss": loss})
    status = net.transfer(a, net.data(4_000_000), generation_size=256)
    assert status.sent[kind].packets > 0.8 * sum(sent.packets for sent in status.sent.values())


@pytest.mark.parametrize(
    ("policy", "kinds"),
    [
        ("hybrid", {"forwarded", "passive", "active", "reencoded"}),
        ("passive", {"forwarded", "passive", "reencoded"}),
        ("active", {"forwarded", "active", "reencoded"}),
        ("reencode", {"reencoded"}),
        ("forward", {"forwarded"}),
    ],
)
def test_each_policy_sends_its_own_kinds(policy, kinds):
    net = Net()
    a, relay, b = net.chain(2, {"loss": 0.3}, recoding=Recoding(policy))
    data = net.data(1_000_000)
    assert net.transfer(a, data, generation_size=512, width=48, mode="random", symbol_size=512).state == "done"
    assert b.inbox.files == {"file": data}
    assert sent_kinds(relay) == kinds


def test_recoding_beats_forwarding_by_the_second_hops_loss():
    seconds = {}
    for policy in ("hybrid", "forward"):
        net = Net()
        a, _, _ = net.chain(2, {"loss": 0.3}, recoding=Recoding(policy))
        net.transfer(a, net.data(4_000_000), generation_size=256)
        seconds[policy] = net.now
    assert 1.3 < seconds["forward"] / seconds["hybrid"] < 1.5


@pytest.mark.parametrize("policy", ["hybrid", "forward"])
@pytest.mark.parametrize("late", range(3))
def test_nodes_start_in_any_order(late, policy):
    net = Net()
    hosts = net.chain(2, {"loss": 0.2}, recoding=Recoding(policy))
    data = net.data(100_000)
    net.start(hosts[late])
    if late:
        source = hosts[0].send(data, SendOptions(**SMALL))
    net.run(15)
    assert sum(host.sent_bytes for host in hosts) < 100_000  # announcements alone
    hosts[late].start()
    if not late:
        source = hosts[0].send(data, SendOptions(**SMALL))
    assert net.finish(source, 2).state == "done"


def test_the_source_waits_for_the_sinks_receipt_and_not_the_relays_bits():
    net = Net()
    a, relay, b = net.chain(2)
    b.job_time = 1.0
    net.start()
    source = a.send(net.data(1000), SendOptions())
    assert net.run(10, lambda: relay.node.context.totals["innovative"] == 2)
    net.run(1)
    assert not source.result
    assert net.finish(source).state == "done"
    assert net.now > b.ended_at[0]


def test_a_slow_last_hop_holds_the_source_back_and_bounds_the_relay(small_window):
    net = Net()
    a, relay, b = net.chain(2, {"loss": 0.1}, rate=2e6)
    net.start()
    data = net.data(50 * SMALL_CHUNK)
    source = a.send(data, SendOptions(**SMALL))
    net.run(2)
    (transfer,) = relay.node.incoming.open.values()
    assert transfer.status().done <= b.node.context.totals["bytes"] + 9 * SMALL_CHUNK < len(data)
    assert net.finish(source).state == "done"
    assert b.inbox.files == {"file": data}


def test_what_the_sink_holds_is_confirmed_without_being_sent():
    net = Net()
    a, relay, b = net.chain(2, {"loss": 0.2})
    data = net.data(2_000_000)
    net.transfer(a, data)
    before = a.sent_bytes + relay.sent_bytes
    assert net.transfer(a, data).state == "done"
    assert a.sent_bytes + relay.sent_bytes - before < 100_000
    assert [ended.report.transfer.state for ended in b.ended] == ["done", "done"]


def test_a_file_that_was_deleted_is_not_confirmed_from_memory():
    net = Net()
    a, _, b = net.chain(2)
    data = net.data(50_000)
    net.transfer(a, data)
    b.inbox.files.clear()
    b.inbox.chunks.clear()
    assert net.transfer(a, data).state == "done"
    assert b.inbox.files == {"file": data}


@pytest.mark.parametrize("size", [0, 1, SMALL_CHUNK, 30 * SMALL_CHUNK + 5])
def test_a_stream_arrives_in_order(size, small_window):
    net = Net()
    a, _, b = net.chain(2, {"loss": 0.2})
    data = net.data(size)
    assert net.transfer(a, io.BytesIO(data).readinto, **SMALL).state == "done"
    assert b.inbox.files == {"stdin": data}


def test_a_stream_is_read_only_so_far_ahead_of_its_sinks():
    net = Net()
    a, _ = net.chain(1)
    a.start()
    stream = io.BytesIO(bytes(2000 * 1004))
    source = a.send(stream.readinto, SendOptions(generation_size=4, symbol_size=256))
    net.run(5)
    assert stream.tell() == 1024 * 1004
    net.start()
    assert net.finish(source).state == "done"


@pytest.mark.parametrize("how", ["killed", "stopped"])
def test_a_stream_that_is_cut_short_fails_at_the_sink(how):
    net = Net(rate=1e6)
    a, _, b = net.chain(2)
    net.start()
    source = a.send(io.BytesIO(net.data(2_000_000)).readinto, SendOptions(**SMALL))
    net.run(1)
    a.kill() if how == "killed" else source.stop("interrupted")
    assert net.run(25 if how == "killed" else 2, lambda: b.ended)
    assert "cut short" in b.ended[0].report.transfer.detail
    assert b.inbox.files == {}


def test_a_field_test_brings_back_every_nodes_report():
    net = Net()
    a, _, b = net.chain(2, {"loss": 0.3}, allow_fieldtest=True, max_rate=5e6)
    b.options = type(b.options)(name="b", key=b.options.key, allow_fieldtest=True)
    net.paths[0].forth = net.way(0.1)
    net.start()
    source = a.send(TestData(3_000_000), SendOptions(trial=Trial(Recoding("reencode"), 10e6)))
    assert net.finish(source).state == "done"
    relay, sink = sorted(source.result.others, key=lambda report: report.transfer.role)
    assert relay.transfer.upstreams[0].loss == pytest.approx(0.1, abs=0.02)
    assert sink.transfer.upstreams[0].loss == pytest.approx(0.3, abs=0.02)
    assert set(relay.transfer.sent) == {"reencoded"}
    assert (source.result.report.links[0].rate, relay.links[0].rate) == (10e6, 5e6)
    assert b.inbox.files == {}


@pytest.mark.parametrize("hops", [1, 2])
def test_a_field_test_needs_consent(hops):
    net = Net()
    hosts = net.chain(hops)
    status = net.attempt(hosts[0], TestData(100_000), trial=Trial())
    assert status.state == "failed"
    assert "field tests are not allowed" in status.detail
    assert not any(host.node.context.totals["innovative"] for host in hosts)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"generation_size": 5000}, "4096"),
        ({"generation_size": 32, "width": 32}, "width"),
        ({"symbol_size": 1500}, "MTU"),
        ({"generation_size": 4096, "width": 4095, "field": 256}, "MTU"),
        ({"generation_size": 2, "symbol_size": 8}, "impossible"),
        ({"feedback": False}, "--rate"),
    ],
)
def test_impossible_parameters_are_named(options, cause):
    net = Net(rate=None)
    a, _ = net.chain(1)
    with pytest.raises(PncdError, match=cause):
        net.transfer(a, b"x", **options)


def test_a_finished_transfer_is_freed_without_the_cycle_collector(monkeypatch):
    monkeypatch.setattr("pncd.protocol.transfer.incoming.REMEMBERED", 0)
    net = Net()
    a, relay, b = net.chain(2)
    net.start()
    gc.disable()
    try:
        source = a.send(net.data(100_000), SendOptions(**SMALL))
        assert net.run(1, lambda: b.node.incoming.open)
        parts = [
            weakref.ref(part) for part in (source, *relay.node.incoming.open.values(), *b.node.incoming.open.values())
        ]
        net.finish(source)
        del source
        net.run(2)
        assert [part() for part in parts] == [None] * 3
    finally:
        gc.enable()
