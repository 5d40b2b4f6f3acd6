"""The 802.11 model alone, against what the standard's timing gives by calculation."""

from random import Random

import pytest

from pncd.lab.sim import mesh
from pncd.lab.sim.network import Simulation
from pncd.lab.sim.radio import Radio
from pncd.lab.sim.wifi import Address, Air
from pncd.protocol.ports import LISTEN

FULL = 1472
GROUP_FRAME, UNICAST_FRAME = 2173.5e-6, 681.5e-6  # at 6 and 24 Mbit/s, with DIFS, mean backoff and acknowledgement


class Ear:
    """Stands in for a host, and notes the number and the time of each datagram."""

    def __init__(self, sim, name):
        self.sim, self.name, self.numbers, self.times = sim, name, [], []

    def receive(self, port, data, size, remote, at):
        for start in range(0, len(data), size):
            self.numbers.append(int.from_bytes(data[start : start + 2]))
            self.times.append(at)

    def poll(self):
        pass


class Bench(Simulation):
    def __init__(self, names="abc", loss=0.0, senses=None, **radio):
        super().__init__(1)
        self.air = Air(self, names, loss if callable(loss) else lambda *_: loss, Radio(**radio), senses)
        self.ears = {name: Ear(self, name) for name in names}
        for ear in self.ears.values():
            self.air.listen(ear)

    def send(self, sender, count, to=None):
        data = b"".join(number.to_bytes(2).ljust(FULL) for number in range(count))
        self.air.carry(Address(self.air, sender, 0), to and Address(self.air, to, LISTEN), data, FULL)

    def heard(self, name):
        self.run(5)
        return self.ears[name]


@pytest.mark.parametrize(("to", "each"), [(None, GROUP_FRAME), ("b", UNICAST_FRAME)])
def test_a_frame_takes_its_time_on_the_air(to, each):
    bench = Bench()
    bench.send("a", 200, to)
    assert bench.heard("b").times[-1] == pytest.approx(200 * each, rel=0.02)
    assert len(bench.heard("c").numbers) == (0 if to else 200)


@pytest.mark.parametrize("aggregation", [False, True])
def test_unicast_is_retried_and_stays_in_order_and_group_frames_are_lost(aggregation):
    bench = Bench(loss=0.2, aggregation=aggregation)
    bench.send("a", 300, "b")
    assert bench.heard("b").numbers == list(range(300))
    assert bench.air.stations["a"].counts["unicast"] == pytest.approx(300 / 0.8, rel=0.1)
    bench.send("a", 200)
    assert len(bench.heard("c").numbers) == pytest.approx(160, rel=0.1)


def test_aggregation_comes_near_the_radios_rate():
    bench = Bench(aggregation=True, unicast_rate=39e6)
    bench.send("a", 400, "b")
    assert 0.9 < 400 * 8 * 1500 / bench.heard("b").times[-1] / 39e6 < 0.97


def test_two_senders_take_turns_and_sometimes_collide():
    bench = Bench(group_rate=24e6)
    bench.send("a", 350)
    bench.send("b", 350)
    assert 0.07 < 1 - len(bench.heard("c").numbers) / 700 < 0.17  # two in 17 turns, with 16 slots to draw from


def test_distant_senders_go_at_once_and_spoil_each_other_only_between_them():
    def near(one, other):
        return abs("abcde".index(one) - "abcde".index(other)) == 1

    bench = Bench("abcde", lambda *pair: 0.0 if near(*pair) else 1.0, near)
    bench.send("b", 100)
    bench.send("d", 100)
    assert len(bench.heard("a").numbers) == len(bench.heard("e").numbers) == 100
    assert bench.heard("e").times[-1] < 105 * GROUP_FRAME
    assert len(bench.heard("c").numbers) < 5


def test_a_stations_group_frames_go_up_to_the_access_point_first():
    bench = Bench(loss=lambda *pair: 0.0 if "c" in pair else 1.0, access_point="c")
    bench.send("a", 100)
    assert len(bench.heard("b").numbers) > 80
    assert bench.heard("b").times[-1] == pytest.approx(100 * (GROUP_FRAME + UNICAST_FRAME), rel=0.05)
    assert not bench.heard("a").numbers


def test_group_frames_wait_for_the_dtim_beacon_and_the_oldest_are_dropped():
    bench = Bench(access_point="a", dtim=0.3)
    bench.send("a", 200)
    bench.send("a", 1, "c")
    assert bench.heard("b").numbers == list(range(72, 200))
    assert bench.heard("c").times[0] < 0.01 < 0.3 < bench.heard("b").times[0] < 0.31


def test_a_station_that_scans_misses_group_frames_and_gets_its_unicast_afterwards():
    bench = Bench(access_point="a")
    bench.air.scan("b", 0.2)
    bench.send("a", 20)
    bench.send("a", 3, "b")
    assert bench.heard("b").numbers == [0, 1, 2]
    assert bench.heard("b").times[0] > 0.2


def test_losses_change_while_it_runs():
    bench = Bench()
    bench.send("a", 100)
    bench.run(50 * GROUP_FRAME)
    bench.air.set_losses(lambda *_: 1.0, around="b")
    assert len(bench.heard("b").numbers) == pytest.approx(50, abs=2)
    assert len(bench.heard("c").numbers) == 100


def test_every_node_of_a_mesh_can_be_reached_though_not_from_the_source():
    names = [str(number) for number in range(60)]
    placed, reached = mesh.scatter(Random(1), names, 6, 0.1), {"0"}
    assert sum(placed.loss("0", name) == 1 for name in names) > 20
    for _ in names:
        reached |= {name for name in names for other in reached if placed.loss(other, name) <= 0.55}
    assert reached == set(names)
