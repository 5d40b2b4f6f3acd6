"""What the displays, summaries and metrics say of sharing, from the records of simulated nodes."""

import io

import pytest
from rich.console import Console

from pncd.cli.progress import Display
from pncd.cli.status import describe
from pncd.cli.tables import receiver_lines
from pncd.protocol.options import SendOptions
from pncd.service.metrics import families
from pncd.service.sharing_words import sharing_lines
from tests.protocol.room.segment import Segment
from tests.service.samples import node, receiver, snapshot, transfer

SIZE = 600_000


def state_of(host):
    status = host.node.status(host.sim.now)
    return snapshot(transfers=status.transfers, totals=status.totals)


def words(lines):
    return [" ".join(line.split()) for line in lines]


def screen_of(status):
    console = Console(file=io.StringIO(), width=100)
    console.print(Display().render(status, 0.0))
    return words(console.file.getvalue().splitlines())


@pytest.fixture(scope="module")
def corridor():
    """The states of a, b0 and b1 while b1 is half done, and the room at the end."""
    room = Segment(2, rate=5e6)
    room.line_up()
    room.start()
    source = room.source.send(room.data(SIZE), SendOptions(receivers=2, generation_size=64))
    assert room.run(10, lambda: any(r.name == "b1" and r.done > SIZE / 2 for r in source.status().receivers))
    midway = [state_of(host) for host in room.hosts]
    assert room.finish(source).state == "done"
    return midway, room


def test_the_senders_display_and_summary_name_who_serves(corridor):
    (source, _, _), room = corridor
    assert [line.split()[0] for line in screen_of(source.node) if line.endswith("via b0")] == ["b1"]
    last = room.source.node.status(room.now).transfers[-1]
    assert [line.split()[0] for line in words(receiver_lines(last)) if line.endswith("via b0 done")] == ["b1"]
    assert sharing_lines(last) == ["1 of 2 receivers served by others: 1 by b0"]


def test_status_says_it_at_each_node(corridor):
    source, middle, end = ("\n".join(words(describe(state))) for state in corridor[0])
    assert "1 by b0" in source
    assert "serving 1 neighbour" in middle
    assert "kB sent to neighbours" in middle
    assert "came from neighbours" not in middle
    assert "100% came from neighbours that share: b0" in end.replace(".0%", "%")
    assert "ago sharer" in end


def test_metrics_count_what_was_shared(corridor):
    def read(state):
        return {sample.name: sample.value for family in families(state) for sample in family.samples}

    midway, room = corridor
    assert read(midway[1])["pncd_served_neighbours"] == 1
    source, middle, end = (read(state_of(host)) for host in room.hosts)
    assert source["pncd_shared_bytes_total"] == end["pncd_shared_bytes_total"] == 0
    assert SIZE < middle["pncd_shared_bytes_total"] < 2 * SIZE
    assert middle["pncd_from_sharers_packets_total"] == 0
    assert end["pncd_from_sharers_packets_total"] == room.sinks[1].node.context.totals["innovative"] > 0


def test_a_sink_says_that_neighbours_completed_a_one_way_transfer():
    room = Segment(3, rate=10e6)
    for sink in room.sinks:
        room.set_loss(room.source, sink, 0.4)
    data = room.data(200_000)
    room.transfer(room.source, data, feedback=False, expect_loss=0.05)
    room.wait_for(data, room.sinks, 30)
    room.run(0.5)
    for sink in room.sinks:
        record = sink.ended[-1].report.transfer
        assert 0.1 < record.from_sharers / record.innovative < 0.5
        assert "came from neighbours that share: b" in sharing_lines(record)[0]


def test_a_crowd_is_summed_up_and_names_stay_text():
    helpers = [receiver(name) for name in ("[red]x", "y", "z", "w")]
    crowd = [receiver(f"pc{n}", served_by=helpers[n % 7 % 4].name) for n in range(14)]
    behind_a_relay = [receiver("r", role="relay"), receiver("far", served_by="r")]
    running = transfer(state="active", receivers=[*helpers, *crowd, *behind_a_relay])
    assert "14 of 19 receivers served by others: 4 by [red]x, 4 by y, 4 by z, and more" in screen_of(
        node(transfers=[running])
    )
    assert sharing_lines(transfer(receivers=behind_a_relay)) == []
