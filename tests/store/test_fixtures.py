"""A manifest and a sink's state as version 1 wrote them. Every later version must read these; never regenerate them."""

import shutil
import time
from pathlib import Path

import pytest
from blake3 import blake3

from pncd.store import Stale, home, receiver
from pncd.store.machine import Machine
from pncd.store.partial import DAY
from tests.store.helpers import partials, picture

FIXTURES = Path(__file__).parent.parent / "fixtures/v1/store"
CONTENT = bytes(range(250))
CHUNK = 64
SECOND = 10**9
RECORDED = 1_700_000_000
EXPECTED = {
    "set": (None, RECORDED * SECOND, True),
    "set/data.bin": (CONTENT[:200], RECORDED * SECOND + 123_456_789, False),
    "set/empty": (b"", 0, False),
    "set/hollow": (None, -SECOND, True),
    "set/run": (CONTENT[200:240], RECORDED * SECOND, True),
    "\udcff.txt": (CONTENT[240:], SECOND, False),
}


@pytest.fixture
def state(out):
    shutil.copytree(FIXTURES / "state", out / ".pncd")


def deliver(inbox):
    delivery = inbox.begin((FIXTURES / "manifest.bin").read_bytes(), len(CONTENT), CHUNK, 1, True)
    held = delivery.held
    for index in range(4):
        if not held >> index & 1:
            data = CONTENT[index * CHUNK : (index + 1) * CHUNK]
            delivery.write(index, data, blake3(data).digest())
    delivery.commit()
    return held


def test_the_manifest_is_read(inbox, out):
    assert deliver(inbox) == 0
    assert picture(out) == EXPECTED


def test_the_state_is_read(state, inbox, out):
    assert (inbox.identity, inbox.load_sessions()) == (b"fixture1", b"opaque")
    with pytest.raises(Stale):
        inbox.begin_stream("log", RECORDED * SECOND, False)
    inbox.begin_stream("log", RECORDED * SECOND + 1, False).suspend()
    assert deliver(inbox) == 0b0101
    assert picture(out) == EXPECTED


@pytest.mark.parametrize(("later", "left"), [(DAY - 1, 1), (DAY, 0)])
def test_the_age_of_six_days_is_read(state, inbox, out, monkeypatch, later, left):
    monkeypatch.setattr(time, "time", lambda: RECORDED + later)
    inbox.sweep()
    assert len(partials(out)) == left


def test_the_receiver_and_its_shares_are_read(open_inbox, out, monkeypatch):
    first = open_inbox()
    deliver(first)
    first.close()
    shutil.rmtree(out / ".pncd")
    shutil.copytree(FIXTURES.parent / "sharing", out / ".pncd")
    monkeypatch.setattr(time, "time", lambda: RECORDED + 600)
    monkeypatch.setattr(receiver, "this_machine", lambda: Machine(b"serial", (b"\x02\0\0\0\0\x01",), b""))
    monkeypatch.setattr(home.Home, "places", lambda self: [b"/srv/inbox"])
    inbox, key = open_inbox(), blake3((FIXTURES / "manifest.bin").read_bytes()).digest()
    assert (inbox.receiver.id.hex(), inbox.receiver.confirmed([b"send0001"])) == ("b19a0770218e33c6", 2)
    assert inbox.has_landed(key)
    assert [inbox.is_recalled(bytes(range(32)), stamp) for stamp in (7, 8)] == [True, False]
    assert inbox.recall_proofs() == [bytes(range(16))]
    assert inbox.shares() == [(key, b"opaque", pytest.approx(3000, abs=60))]
    chunk = bytearray(CHUNK)
    inbox.open_share(key).read_into(1, memoryview(chunk))
    assert chunk == CONTENT[CHUNK : 2 * CHUNK]
