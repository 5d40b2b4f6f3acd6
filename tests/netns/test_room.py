"""A first transfer as people make it: on terminals, with one code and no address."""

import contextlib

import pytest

from tests.cli.processes import noise
from tests.cli.terminal import Terminal


@pytest.fixture
def room(network):
    hosts = network.hosts("teacher pc1 pc2")
    network.lan("wlan0", *hosts, loss=0.05, mbit=20)
    with contextlib.ExitStack() as stack:
        terminals = []
        for host in hosts:
            (network.directory / host.name).mkdir()
            with host:
                terminals.append(stack.enter_context(Terminal(network.directory / host.name, host.name)))
        yield terminals


def photos(network, size):
    (network.directory / "teacher/photos").mkdir()
    for number in range(3):
        (network.directory / f"teacher/photos/{number}.jpg").write_bytes(noise(size, number))


def test_a_teacher_admits_pupils_until_ctrl_c(network, room):
    teacher, *pupils = room
    photos(network, 100_000)
    teacher.type("pncd send photos")
    command = teacher.expect(r"pncd receive --code \S+")[0]
    for count, pupil in enumerate(pupils, 1):
        pupil.type(command.lower())
        teacher.expect(f"{count} joined, all done")
        assert (network.directory / f"pc{count}/pncd-inbox/photos/2.jpg").read_bytes() == noise(100_000, 2)
    teacher.interrupt()
    teacher.expect(r"Sent photos, 3 files, 300 kB in .*, confirmed by pc1, pc2\.")
    assert teacher.exit_status() == 0


def test_an_early_ctrl_c_fails_and_a_script_resumes_with_the_same_code(network, room):
    teacher, pupil, _ = room
    photos(network, 2_000_000)
    teacher.type("pncd send photos")
    command, code = teacher.expect(r"pncd receive --code (\S+)").group(0, 1)
    pupil.type(command)
    teacher.expect(r"pc1 .* [1-9]\d%")
    teacher.interrupt()
    teacher.expect("run it again with the same --code to resume")
    assert teacher.exit_status() == 130
    teacher.type(f"bash -c 'pncd send photos --code {code}; exit $?'")
    teacher.expect(r"resumed with \S+ MB already there, confirmed by pc1")
    assert teacher.exit_status() == 0


def test_a_script_is_given_no_code(network, room):
    photos(network, 1)
    room[0].type("pncd send photos 2>&1 | cat")
    room[0].expect("give --key-file or --code")
    assert "pncd receive" not in room[0].text
