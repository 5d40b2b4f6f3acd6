"""Signed transfers, against senders that hold the shared key and not the publisher's."""

import io
import itertools

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import replace

from pncd.protocol.crypto.signatures import Ed25519Signer, fingerprint
from pncd.protocol.options import Publisher, SendOptions
from pncd.protocol.transfer import origin
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net

TEACHER, PUPIL = (Ed25519Signer(Ed25519PrivateKey.from_private_bytes(bytes([n]) * 32)) for n in (1, 2))
TRUST = (Publisher(TEACHER.key, "teacher"),)


class Impostor:
    """Claims the teacher's key, and has the teacher's signatures for only some kinds of statement."""

    key = TEACHER.key

    def __init__(self, *kinds):
        self._kinds = kinds

    def sign(self, statement):
        return (TEACHER if any(kind in statement[:8] for kind in self._kinds) else PUPIL).sign(statement)


def path(signer, hops=1, trust=TRUST, **way):
    net = Net()
    hosts = [net.host("a", signer=signer), *(net.host(f"r{n}") for n in range(1, hops))]
    hosts.append(net.host("b", sink=True, trust=trust))
    for one, other in itertools.pairwise(hosts):
        net.link(one, other, **way)
    return net, hosts[0], hosts[-1]


def content(data, stream):
    return io.BytesIO(data).readinto if stream else data


@pytest.mark.parametrize("feedback", [True, False])
@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("trust", [TRUST, None])
def test_what_is_signed_arrives_through_a_relay_that_trusts_anybody(trust, stream, feedback):
    net, a, b = path(TEACHER, 2, trust, loss=0.05)
    data = net.data(3 * SMALL_CHUNK + 77)
    net.transfer(a, content(data, stream), "stdin", feedback=feedback, expect_loss=0.3, **SMALL)
    assert net.run(5, lambda: b.ended)
    assert b.inbox.files == {"stdin": data}
    assert b.ended[0].report.transfer.publisher == ("teacher" if trust else "")


@pytest.mark.parametrize("hops", [1, 2])
@pytest.mark.parametrize(
    ("signer", "trust", "reason"),
    [
        (None, TRUST, "not signed"),
        (PUPIL, TRUST, f"not in the trust file: {fingerprint(PUPIL.key)}"),
        (Impostor(), TRUST, "does not match"),
        (TEACHER, (), "not in the trust file"),
        (TEACHER, (Publisher(TEACHER.key, "teacher", valid_after=10**12),), "not valid at this date"),
    ],
)
def test_the_source_soon_learns_who_refused_and_why(signer, trust, reason, hops):
    net, a, b = path(signer, hops, trust, loss=0.2)
    status = net.attempt(a, net.data(3000), **SMALL)
    assert "b failed: " in status.detail and reason in status.detail and net.now < 3
    assert (b.inbox.files, b.ended, b.node.incoming.open) == ({}, [], {})
    assert [notice.topic for notice in b.notices] == ["untrusted transfer"]


def test_an_unsigned_one_way_transfer_is_refused_without_a_reply():
    net, a, b = path(None)
    net.transfer(a, net.data(3000), feedback=False, **SMALL)
    assert (b.inbox.files, b.feedback_bytes, len(b.notices)) == ({}, 0, 1)


def test_a_relay_that_trusts_passes_on_nothing_else():
    net = Net()
    a, r, b = net.chain(2, trust=TRUST)
    assert "relay r1: not signed" in net.attempt(a, net.data(3000), **SMALL).detail
    assert (r.sent_bytes, b.inbox.files) == (0, {})


def test_a_refusal_does_not_hold_up_the_other_sinks():
    net = Net()
    a, strict, easy = net.host("a"), net.host("b", sink=True, trust=TRUST), net.host("c", sink=True)
    net.link(a, strict, easy)
    status = net.attempt(a, net.data(100_000), receivers=2, **SMALL)
    assert {r.name: r.state for r in status.receivers} == {"b": "failed", "c": "done"} and net.now < 2


def replay(monkeypatch, send):
    """The next source presents a signed send that it has recorded."""
    monkeypatch.setattr(origin, "sign_send", lambda *_: send)


def test_an_old_signed_send_that_is_offered_live_rolls_nothing_back(monkeypatch):
    net, a, b = path(TEACHER)
    a.start()
    old, new = net.data(3000), net.data(3000)
    first = a.send(old, SendOptions(timeout=0.1, **SMALL))  # which this sink misses
    net.finish(first)
    net.transfer(a, new, **SMALL)
    b.start()
    replay(monkeypatch, first.downstream.info.sends[0])
    assert "no newer" in net.attempt(a, old, **SMALL).detail
    assert b.inbox.files == {"file": new}


def test_a_send_that_has_landed_is_confirmed_again_and_not_stored_again(monkeypatch):
    net, a, b = path(TEACHER)
    net.start()
    data = net.data(3000)
    first = a.send(data, SendOptions(**SMALL))
    net.finish(first)
    b.start()
    b.inbox.files["file"] = b"edited"
    replay(monkeypatch, first.downstream.info.sends[0])
    net.transfer(a, data, **SMALL)
    assert b.inbox.files == {"file": b"edited"} and len(b.ended) == 1


@pytest.mark.parametrize("change", [{"stamp": 10**15}, {"id": b"12345678"}, {"recall": bytes(16)}, {}])
def test_a_signature_fits_nothing_but_its_own_send_and_content(monkeypatch, change):
    net, a, b = path(TEACHER)
    a.start()
    data = net.data(3000)
    first = a.send(data, SendOptions(timeout=0.1, **SMALL))
    net.finish(first)
    replay(monkeypatch, replace(first.downstream.info.sends[0], **change))
    assert "does not match" in net.attempt(a, data if change else net.data(3000), **SMALL).detail
    assert b.inbox.files == {}


@pytest.mark.parametrize(("kind", "reason"), [(b"end", "failed its hash"), (b"chunk", "end of the stream")])
def test_a_stream_with_forged_chunks_or_a_forged_end_is_not_stored(kind, reason):
    net, a, b = path(Impostor(b"send", kind))
    assert reason in net.attempt(a, content(net.data(2 * SMALL_CHUNK), True), **SMALL).detail
    net.run(30)
    assert b.inbox.files == {}
    assert kind == b"chunk" or not b.node.context.totals["bytes"]
