import io

import pytest
from rich.console import Console

from pncd.cli.progress import Display
from pncd.cli.status import describe
from pncd.cli.tables import receiver_lines
from pncd.protocol.status import Drops, LinkStatus, PeerStatus, Sent
from pncd.service import summary
from pncd.service.wrapping import wrap
from tests.service.samples import node, receiver, snapshot, transfer

ROOM = [
    *(receiver(f"pc{number}") for number in range(198)),
    receiver("[/bold]full", state="failed", done=0, detail="the disk is full"),
    receiver("asleep", state="active", done=999, heard_ago=40),
]


def test_a_summary_of_200_is_short_and_leads_with_who_lacks_what():
    lines = [" ".join(line.split()) for line in receiver_lines(transfer(receivers=ROOM))]
    assert lines[:2] == [
        "[/bold]full 0% loss 10.0% failed: the disk is full",
        "asleep 99% loss 10.0% silent for 40 s",
    ]
    assert lines[14:] == ["and 186 more done, with loss up to 10.0%"]


@pytest.mark.parametrize("width", [80, 200])
def test_the_bars_for_200_fit_a_screen_and_show_names_as_they_are(width):
    display, console = Display(), Console(file=io.StringIO(), width=width)
    display.render(node(transfers=[transfer(state="active", done=0, receivers=ROOM, expected=200)]), 0.0)
    console.print(
        display.render(node(transfers=[transfer(state="active", done=250, receivers=ROOM, expected=200)]), 1.0)
    )
    screen = console.file.getvalue()
    assert len(screen.splitlines()) <= 15
    for text in (
        "25%",
        "2.00 kbit/s, 3.00 s left",
        "[/bold]full",
        "the disk is full",
        "asleep",
        "198 of 200 confirmed",
    ):
        assert text in screen


def screen_of(*moments):
    display, console = Display(), Console(file=io.StringIO(), width=80)
    pictures = [display.render(node(transfers=[moment]), float(now)) for now, moment in enumerate(moments)]
    console.print(pictures[-1])
    return console.file.getvalue()


def test_the_bar_is_not_full_while_a_receiver_is_missing():
    five = [receiver(f"pc{number}") for number in range(5)]
    lines = screen_of(transfer(state="active", done=1000, receivers=five, expected=6, gives_up_in=61.5)).splitlines()
    assert "83%" in lines[0]
    assert lines[-1] == "5 of 6 confirmed; waiting for 1 more receiver to join; giving up in 62 s"


def test_speed_and_time_left_leave_out_what_was_found_on_the_disk():
    steps = [{"done": 0}, {"done": 600, "found": 600}, {"done": 700, "found": 600}]
    assert "800 bit/s, 3.00 s left" in screen_of(*(transfer(role="sink", state="active", **step) for step in steps))


def test_a_summary_counts_files_and_only_what_moved():
    whole = {"size": 1_280_000, "symbols": 1000, "files": 12, "receivers": [receiver("B")]}
    resumed = transfer(**whole, found=960_000, sent={"encoded": Sent(275)})
    link = LinkStatus(destination="b", rate=1e6, packets=275, bytes=0, peers=[])
    assert "12 files, 1.28 MB in 1.00 s, resumed with 960 kB already there" in summary.headline(resumed)
    assert summary.measures(resumed, [link]).startswith("goodput 2.56 Mbit/s, loss unknown, overhead 10.0%")
    repeated = transfer(**whole, found=1_280_000)
    assert "already there, confirmed by B" in summary.headline(repeated) and not summary.measures(repeated, [link])


def test_a_sinks_overhead_is_over_the_symbols_that_it_lacked():
    received = transfer(role="sink", symbols=1000, innovative=10, dependent=1)
    assert summary.measures(received, []).endswith("overhead 10.0% (11 packets for 10 symbols)")


def test_overhead_leaves_out_what_loss_and_fan_out_explain():
    def link(packets, loss):
        peer = PeerStatus(id="1", address="b", loss=loss, round_trip=0.01, heard_ago=0)
        return LinkStatus(destination="b", rate=1e6, packets=packets, bytes=0, peers=[peer])

    links = [link(1100, 0), link(1375, 0.2)]
    sent = transfer(symbols=1000, sent={"encoded": Sent(2475)})
    assert (
        summary.measures(sent, links)
        == "goodput 8.00 kbit/s, loss 20.0%, overhead 10.0% (2,475 packets for 1,000 symbols)"
    )


@pytest.mark.parametrize(
    ("changes", "verdict"),
    [
        ({}, "heard nothing"),
        ({"drops": Drops(wrong_key=2, junk=9)}, "wrong key; give every node"),
        ({"drops": Drops(other_version=2)}, "other protocol version; run the same"),
        ({"drops": Drops(junk=2)}, "not pncd's"),
        ({"drops": Drops(wrong_key=2), "accepted": 7}, "7 packets accepted"),
    ],
)
def test_status_tells_the_kinds_of_silence_apart(changes, verdict):
    (line,) = [line for line in describe(snapshot(**changes)) if "network:" in line]
    assert verdict in line


@pytest.mark.parametrize("width", [24, 50, 80])
def test_a_long_line_is_broken_between_words_and_loses_none(width):
    line = "  pc7  99%  failed: the disk is full, and goodput was 8.00 kbit/s (2,475 packets for 1,000 symbols)"
    lines = wrap(line, width)
    assert max(map(len, lines)) <= width and " ".join(lines).split() == line.split()
    assert lines[0].startswith("  pc7  99%") and all(later.startswith("    ") for later in lines[1:])
    assert width < 50 or "(2,475 packets for 1,000 symbols)" in lines[-1]
