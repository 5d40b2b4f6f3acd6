"""A receiver is one machine's one destination."""

import os
import shutil

import pytest
from msgspec.structs import replace

from pncd.store import Pipe, receiver, seat
from pncd.store.machine import Machine, this_machine

LAPTOP = Machine(b"image", (b"dongle", b"wifi 1"), b"")
CONTAINER = Machine(b"image", (b"veth 1",), b"boot 1, namespace 1")


@pytest.fixture
def become(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    monkeypatch.delenv("XDG_RUNTIME_DIR", raising=False)
    monkeypatch.setattr(seat, "SEATS", f"\0pncd/test/{os.getpid()}")  # Other tests' sinks come and go meanwhile.

    def become(machine):
        monkeypatch.setattr(receiver, "this_machine", lambda: machine)

    become(LAPTOP)
    return become


def visit(sink):
    """One run of a sink: its name, and whether it had confirmed the send that it now confirms."""
    found = sink.receiver.id, sink.receiver.confirmed([b"send"]) is not None
    sink.receiver.confirm([b"send"], 0)
    sink.close()
    return found


@pytest.mark.parametrize("kind", ["folder", "pipe"])
@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        (LAPTOP, LAPTOP, True),
        (LAPTOP, replace(LAPTOP, addresses=(b"wifi 1",)), True),
        (LAPTOP, replace(LAPTOP, addresses=(b"dock", *LAPTOP.addresses)), True),
        (LAPTOP, replace(LAPTOP, addresses=(b"wifi 2",)), False),
        (LAPTOP, replace(LAPTOP, addresses=(b"dongle", b"wifi 2")), False),
        (LAPTOP, replace(LAPTOP, serial=b"another"), False),
        (CONTAINER, replace(CONTAINER, addresses=(b"made anew",)), True),
        (CONTAINER, replace(CONTAINER, namespace=b"boot 2"), True),
        (CONTAINER, Machine(b"image", (b"veth 2",), b"boot 1, namespace 2"), False),
        (replace(CONTAINER, addresses=()), Machine(b"image", (), b"boot 1, namespace 2"), False),
    ],
)
def test_the_same_state_is_the_same_receiver_only_on_the_same_machine(become, open_inbox, kind, first, second, same):
    start = open_inbox if kind == "folder" else lambda: Pipe(1)
    become(first)
    name, _ = visit(start())
    become(second)
    again, remembered = visit(start())
    assert (again == name, remembered) == (same, same)
    become(first)
    assert visit(start()) == (name, True)


def test_a_renamed_folder_is_the_same_receiver_and_a_copy_is_another(become, open_inbox, out, tmp_path):
    name, _ = visit(open_inbox())
    copy, remembered = visit(open_inbox(directory=shutil.copytree(out, tmp_path / "copy")))
    assert copy != name and not remembered
    assert visit(open_inbox(directory=out.rename(tmp_path / "renamed"))) == (name, True)


def test_a_folder_that_is_made_anew_takes_a_send_again_and_counts_once(become, open_inbox, out):
    name, _ = visit(open_inbox())
    shutil.rmtree(out)
    assert visit(open_inbox()) == (name, False)


def test_a_host_that_is_renamed_is_the_same_receiver(become, open_inbox, monkeypatch):
    name, _ = visit(open_inbox())
    monkeypatch.setattr(receiver.socket, "gethostname", lambda: "renamed")
    assert visit(open_inbox()) == (name, True)


def test_pipes_are_two_receivers_only_while_both_run(become):
    first, second = Pipe(1), Pipe(1)
    assert visit(first)[0] != visit(second)[0]
    assert visit(Pipe(1)) == (first.receiver.id, True)


def test_a_pipe_counts_once_even_with_nowhere_to_keep_state(become, tmp_path):
    (tmp_path / "state").touch()
    assert visit(Pipe(1)) == visit(Pipe(1))


def test_sends_are_remembered_with_what_was_skipped_and_the_oldest_forgotten(open_inbox, monkeypatch):
    monkeypatch.setattr(receiver, "REMEMBERED_SENDS", 2)
    first = open_inbox()
    first.receiver.confirm([b"a"], 0)
    first.receiver.confirm([b"b", b"c"], 3)
    first.close()
    confirmed = open_inbox().receiver.confirmed
    assert [confirmed(sends) for sends in ([b"a"], [b"b"], [b"b", b"c"], [b"c", b"new"])] == [None, 3, 3, None]


def test_this_machine_knows_itself():
    assert this_machine().is_same(this_machine())
