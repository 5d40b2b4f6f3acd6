import json

import pytest

from pncd.service.results import load
from tests.lab.records import pncd, refusal, simulated, write

SMALL = "--size 1MB -g 128 --rate 10mbit"


@pytest.fixture
def sim(capsys):
    def run(words, status=0):
        assert pncd("sim", "--json", *SMALL.split(), *words.split()) == status
        return json.loads(capsys.readouterr().out)

    return run


def losses(result):
    return {f"{link['from']}>{link['to']}": link["loss"] for link in result["links"]}


def test_a_seed_gives_the_same_bytes_in_any_process(site):
    def run(seed, hashing):
        words = f"sim --topology overhearing --receivers 3 --size 300kB --seed {seed} --json --report {seed}{hashing}"
        return site.start(*words.split(), env={"PYTHONHASHSEED": hashing})

    one, same, other = (process.finish().out for process in [run(1, "1"), run(1, "2"), run(2, "1")])
    assert one == same
    assert (site / "11").read_bytes() == (site / "12").read_bytes()
    assert json.loads(one)["seconds"] != json.loads(other)["seconds"]


def test_recoding_comes_near_the_min_cut_and_forwarding_near_its_calculation(sim):
    recoded, forwarded = (sim(f"--hops 3 --loss 25% --recode {policy}") for policy in ("hybrid", "forward"))
    floor = 8e6 / 10e6 / 0.75
    assert floor < recoded["seconds"] < 1.4 * floor
    assert floor / 0.75**2 < forwarded["seconds"] < 1.4 * floor / 0.75**2
    assert recoded["goodput"] == pytest.approx(8e6 / recoded["seconds"])
    assert forwarded["forwarding"] == pytest.approx(10e6 * 0.75**3, rel=0.1)
    assert set(forwarded["sent"]["relay"]) == {"forwarded"}


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--loss 10%,40%,0%", {"A>R1": 0.1, "R1>R2": 0.4, "R2>B": 0}),
        ("--topology star --loss 0.05,0.3", {"A>B1": 0.05, "A>B2": 0.3}),
        ("--receivers 2 --loss 0%,20%", {"A>R": 0, "R>B1": 0.2, "R>B2": 0.2}),
        ("--topology tree --receivers 3", dict.fromkeys(["A>R1", "A>R2", "R1>B1", "R2>B2", "R2>B3"], 0.1)),
        ("--topology overhearing --far-loss 40%", {"A>R": 0.1, "R>B": 0.1, "A>B": 0.4}),
    ],
)
def test_each_topology_has_its_links_and_their_losses(sim, words, expected):
    result = sim(words)
    assert losses(result) == pytest.approx(expected, abs=0.05)
    assert result["goodput"] < result["min_cut"]


def test_bursts_delay_and_a_shared_channel_take_effect(sim):
    usual = sim("--loss 20%")
    assert all(link["mean_burst"] < 1.5 for link in usual["links"])
    assert all(4 < link["mean_burst"] < 12 for link in sim("--loss 20% --burst 8")["links"])
    assert sim("--loss 20% --delay 100ms")["seconds"] > usual["seconds"] + 0.2
    shared = sim("--loss 20% --shared-channel")
    assert shared["min_cut"] == pytest.approx(usual["min_cut"] / 2)
    assert shared["seconds"] == pytest.approx(2 * usual["seconds"], rel=0.15)


def test_wifi_flags_take_effect(sim):
    room = "--topology star --receivers 2 --size 300kB --rate 4mbit --access-point"
    wired, laptop, dozing = (sim(f"{room} {more}") for more in ("source", "separate", "source --dtim 300ms"))
    assert wired["air"]["unicast_frames"] < wired["air"]["group_frames"] < laptop["air"]["unicast_frames"]
    assert wired["air"]["seconds"] < laptop["air"]["seconds"]
    assert dozing["seconds"] > wired["seconds"] + 0.5
    assert wired["min_cut"] is None


def test_a_mesh_needs_relays_or_sharing_for_those_out_of_range(sim):
    mesh = "--topology mesh --receivers 6 --span 4 --size 50kB --rate 500kbit --timeout 20 --seed 1"
    assert sim(mesh, status=1)["state"] == "failed"
    assert sim(f"{mesh} --all-relay")["sent"]["relay"]
    shared = sim(f"{mesh} --share")
    assert sum(shared["sent"]["sink"].values()) > shared["symbols"]
    assert 1 < shared["senders"] < 7


def test_delivery_can_be_set(sim):
    room = "--topology star --receivers 2 --size 100kB --rate 4mbit --delivery"
    group, unicast = (sim(f"{room} {way}") for way in ("group", "unicast"))
    assert group["air"]["group_frames"] > group["symbols"] < unicast["air"]["unicast_frames"] / 2
    assert group["air"]["unicast_frames"] < 2 * group["symbols"]


def test_a_rate_that_is_found_stays_under_the_capacity(sim):
    result = sim("--hops 1 --loss 0 --rate auto --capacity 4mbit")
    assert result["min_cut"] <= 4e6
    assert 2 < result["seconds"] < 4


def test_drops_from_a_full_queue_do_not_lower_the_min_cut(sim):
    result = sim("--hops 1 --loss 10% --capacity 5mbit")
    assert result["links"][0]["loss"] > 0.3
    assert result["goodput"] < result["min_cut"] == pytest.approx(4.5e6)


def test_a_recorded_pattern_of_loss_is_played_again(sim, tmp_path):
    run = simulated()
    run.nodes[1].transfer.upstreams[0].trace = [15, 5]
    result = sim(f"--trace {write(tmp_path / 'test.json', [run])} --recode active")
    assert list(losses(result)) == ["A>R", "R>B1", "R>B2"]
    assert (result["links"][0]["loss"], result["links"][0]["mean_burst"]) == pytest.approx((0.25, 5), rel=0.05)
    assert (result["setting"]["symbol_size"], result["setting"]["recode"]) == (512, "active")


def test_runs_gather_in_one_results_file(sim, tmp_path):
    seconds = [sim(f"--size 50kB --seed {seed} --report {tmp_path}/r.json")["seconds"] for seed in (1, 2, 1)]
    runs = load(f"{tmp_path}/r.json").runs
    assert [run.seconds for run in runs] == seconds[:2]
    assert [node.name for node in runs[0].nodes] == ["A", "R", "B"]


def test_a_transfer_that_fails_has_no_time(sim):
    result = sim("--timeout 0.1", status=1)
    assert (result["state"], result["seconds"], result["goodput"]) == ("failed", None, None)
    assert "timed out" in result["detail"]


def test_no_data_is_a_transfer_too(capsys):
    assert pncd("sim", "--size", "0") == 0
    assert "Done in" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--loss 25", "did you mean 25%"),
        ("--loss 100%", "under 100%"),
        ("--loss 2,5%", "a list or a decimal"),
        ("--hops 3 --loss 1%,2%", "2 values for 3 hops"),
        ("--hops 0", "from 1 to"),
        ("--burst nan", "from 1"),
        ("-g 16 -w 16", "less than -g"),
        ("--symbol-size 9000", "MTU"),
        ("--size 900TB", "past the limit"),
        ("--topology tree --hops 20", "over 2,048 receivers"),
        ("--topology star --hops 2", "one hop"),
        ("--topology overhearing --hops 1", "needs a relay"),
        ("--fanout 3", "--topology tree"),
        ("--trace x.json --hops 2", "leave out --hops"),
        ("--trace missing.json", "cannot read"),
        ("--run 2", "--trace"),
        ("--wifi --capacity 5mbit", "not for Wi-Fi"),
        ("--dtim 100ms", "--access-point"),
        ("--access-point source", "--topology star"),
        ("--scan-every 50ms", "longer than --scan-time"),
        ("--topology mesh --hops 2", "leave out --hops"),
        ("--topology mesh --receivers 501", "at most 500"),
        ("--share --all-relay", "either"),
        ("--span 2", "--topology mesh"),
    ],
)
def test_what_cannot_be_simulated_gets_one_line(capsys, words, cause):
    assert cause in refusal(capsys, "sim", *words.split())
