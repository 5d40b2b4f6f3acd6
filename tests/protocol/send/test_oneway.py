"""Transfers without feedback."""

import io
from random import Random

import pytest

from pncd.coding import Code, Decoder, Encoder, default_width
from pncd.protocol.options import Recoding, SendOptions
from pncd.protocol.send.oneway import packets_needed
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

ONE_WAY = {"feedback": False, "expect_loss": 0.2, **SMALL}


@pytest.mark.parametrize(("size", "field"), [(1, 2), (8, 2), (128, 2), (128, 256)])
def test_the_stated_failure_probability_holds_for_the_real_code(size, field):
    random, runs, failures = Random(size), 1500, 0
    code = Code(size, min(2 * default_width(size, field), size - 1), field, 1)
    count = packets_needed(size, field, 0.2, 0.02)
    for seed in range(runs):
        decoder = Decoder(code)
        decoder.add_many([p for p in Encoder(code, bytes(size), "spread", seed).encode(count) if random.random() > 0.2])
        failures += not decoder.complete
    assert failures < 0.03 * runs
    assert count < size / 0.8 + 1.3 * size**0.5 + 12


@pytest.mark.parametrize("size", [0, 1, 20 * SMALL_CHUNK + 1])
@pytest.mark.parametrize("policy", [None, "hybrid"])
def test_it_arrives_and_nothing_comes_back(size, policy):
    net = Net()
    hosts = net.chain(2, {"loss": 0.2}, recoding=Recoding(policy)) if policy else net.chain(1, {"loss": 0.2})
    data = net.data(size)
    status = net.transfer(hosts[0], data, **ONE_WAY)
    net.run(2)
    assert (status.state, status.feedback, status.receivers) == ("done", False, [])
    assert hosts[-1].inbox.files == {"file": data}
    assert not any(host.feedback_bytes for host in hosts)


def test_interleaving_outlasts_a_burst_that_would_ruin_one_generation():
    net = Net(rate=2e6)
    a, b = net.chain(1)
    net.at(0.3, lambda: setattr(net.paths[0].forth, "down", True))
    net.at(0.5, lambda: setattr(net.paths[0].forth, "down", False))  # some 150 packets, of 100 to a generation
    data = net.data(16 * SMALL_CHUNK)
    net.transfer(a, data, **ONE_WAY)
    net.run(1)
    assert b.inbox.files == {"file": data}


def test_a_sink_says_what_it_lacks_and_a_second_send_completes_it():
    net = Net(rate=2e6)
    a, b = net.chain(1)
    data = net.data(24 * SMALL_CHUNK)
    net.at(1.3, lambda: setattr(net.paths[0].forth, "down", True))
    net.at(2.1, lambda: setattr(net.paths[0].forth, "down", False))
    net.transfer(a, data, **ONE_WAY)
    net.run(1)
    assert b.ended[0].report.transfer.state == "failed"
    (stored,) = b.inbox.chunks.values()
    assert 0 < len(stored) < 24
    assert b.ended[0].report.transfer.detail.endswith(f"lacks chunks {sorted(set(range(24)) - set(stored))}")
    net.transfer(a, data, **ONE_WAY)
    net.run(1)
    assert b.inbox.files == {"file": data}


@pytest.mark.parametrize("hops", [1, 2])
def test_a_carousel_serves_a_sink_that_starts_late(hops):
    net = Net(rate=2e6)
    hosts = net.chain(hops, {"loss": 0.2})
    net.start(hosts[-1])
    data = net.data(24 * SMALL_CHUNK)
    source = hosts[0].send(data, SendOptions(repeat=0, **ONE_WAY))
    net.at(4, hosts[-1].start)
    net.run(11)
    assert not source.result
    assert hosts[-1].inbox.files == {"file": data}
    assert len(hosts[-1].ended) == 1
    assert hosts[-1].ended_at[0] < 9


def test_a_stream_goes_one_way_too():
    net = Net()
    a, _, b = net.chain(2, {"loss": 0.2})
    data = net.data(40 * SMALL_CHUNK + 7)
    net.transfer(a, io.BytesIO(data).readinto, **ONE_WAY)
    net.run(2)
    assert b.inbox.files == {"stdin": data}


def test_an_endless_stream_with_a_hole_fails_at_the_sink(small_window):
    net = Net(rate=2e6)
    a, b = net.chain(1)
    net.start()
    a.send(lambda buffer: len(buffer), SendOptions(**ONE_WAY))
    net.at(0.1, lambda: setattr(net.paths[0].forth, "down", True))
    net.at(1.0, lambda: setattr(net.paths[0].forth, "down", False))
    assert net.run(10, lambda: b.ended)
    assert "a part was lost" in b.ended[0].report.transfer.detail


def test_a_slow_carousel_does_not_slow_a_relays_other_transfers():
    net = Net()
    slow, a, relay, b = net.host("slow", rate=1e5), net.host("a"), net.host("r", rate=None), net.host("b", sink=True)
    net.link(slow, relay)
    net.link(a, relay)
    net.link(relay, b)
    net.start()
    slow.send(net.data(10_000), SendOptions(repeat=0, **ONE_WAY), "carousel")
    net.run(3)
    assert net.transfer(a, net.data(1_000_000)).state == "done"
    assert net.now < 4
    assert "carousel" in b.inbox.files


def test_a_relay_does_not_amplify_however_much_loss_or_many_laps_are_announced():
    net = Net()
    a, relay, _ = net.chain(2, rate=None)
    net.start()
    source = a.send(net.data(200), SendOptions(**ONE_WAY | {"expect_loss": 0.95, "failure": 1e-12, "repeat": 0}))
    assert net.run(1, lambda: relay.node.context.totals["innovative"] == 2)
    source.downstream.open[0].poll_data = lambda *_: False
    net.run(0.5)
    for _ in range(20):
        source.source._lap += 1
        net.run(0.15)
    assert relay.node.context.totals["reencoded"] == 2 * 40


def test_a_code_too_weak_for_the_failure_probability_draws_a_warning():
    net = Net()
    a, _ = net.chain(1)
    net.transfer(a, b"data", **ONE_WAY)
    assert not a.notices
    net.transfer(a, b"data", width=4, **ONE_WAY)
    assert [notice.topic for notice in a.notices] == ["weak code"]
