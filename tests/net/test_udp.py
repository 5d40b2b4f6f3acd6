"""Sockets on loopback. What needs real interfaces is in tests/netns."""

import random
import select
import socket
import time

import pytest

from pncd.errors import PncdError
from pncd.net.address import Address
from pncd.net.udp import UdpSocket
from pncd.protocol.crypto.aead import OVERHEAD, Cipher, sealed
from tests.net.helpers import PATIENCE, collect, say, texts


def has_ipv6():
    try:
        with socket.socket(socket.AF_INET6, socket.SOCK_DGRAM) as probe:
            probe.bind(("::1", 0))
    except OSError:
        return False
    return True


needs_ipv6 = pytest.mark.skipif(not has_ipv6(), reason="this host has no IPv6 on loopback")
HOSTS = ["127.0.0.1", pytest.param("::1", marks=needs_ipv6)]


@pytest.fixture
def pair():
    made = []

    def make(host="127.0.0.1"):
        listener = UdpSocket.listening(Address(host, 0), None)
        made.extend([listener, UdpSocket.towards(listener.address, None, None)])
        return made[-2:]

    yield make
    for sock in made:
        sock.close()


@pytest.mark.parametrize("host", HOSTS)
@pytest.mark.parametrize(("size", "count"), [(1, 1), (1, 200), (1400, 47), (1400, 93), (32_754, 3), (65_000, 2)])
def test_batches_arrive_whole_and_can_be_answered(pair, host, size, count):
    listener, sender = pair(host)
    data = random.Random(size).randbytes(size * count)
    assert sender.send(memoryview(data), size, sender.remote) == count
    got = collect(listener, count)
    assert [text for text, _ in got] == [data[at : at + size] for at in range(0, len(data), size)]
    (remote,) = {remote for _, remote in got}
    assert str(remote) == str(sender.address)
    say(listener, b"answer", remote)
    ((text, origin),) = collect(sender, 1)
    assert (text, str(origin)) == (b"answer", str(sender.remote))
    assert listener.receive() == []


def test_an_ipv4_address_may_name_its_interface():
    listener = UdpSocket.listening(Address("127.0.0.1%lo", 0))
    sender = UdpSocket.towards(Address("127.0.0.1", listener.address.port))
    say(sender, b"x")
    assert texts(listener, 1) == [b"x"]
    listener.close()
    sender.close()


def test_runs_break_at_a_new_size_or_remote(pair):
    listener, first = pair()
    with socket.socket(type=socket.SOCK_DGRAM) as second:
        second.connect((listener.address.host, listener.address.port))
        for text in (b"aa", b"bb", b"c"):
            say(first, text)
        for text in (b"d", b"", b""):
            second.send(text)
        second.sendmsg([b"eeffg"], [(socket.IPPROTO_UDP, 103, (2).to_bytes(2, "little"))])  # UDP_SEGMENT
    runs = [(bytes(data), size) for data, size, _, _ in listener.receive()]
    assert runs == [(b"aabb", 2), (b"c", 1), (b"d", 1), (b"", 0), (b"", 0), (b"eeff", 2), (b"g", 1)]


@pytest.mark.parametrize("host", HOSTS)
def test_any_mix_of_sizes_survives_packing(pair, host):
    listener, _ = pair(host)
    dice = random.Random(1)
    family, largest = (socket.AF_INET6, 65_527) if ":" in host else (socket.AF_INET, 65_507)
    with socket.socket(family, socket.SOCK_DGRAM) as raw:
        for sizes in ([0, 1, 2], [0, 1400, largest], [largest]):
            sent, room = [], listener.receive_buffer // 2
            while len(sent) < 700 and room > 2 * largest:
                sent.append(dice.randbytes(dice.choice(sizes)))
                raw.sendto(sent[-1], (host, listener.address.port))
                room -= 2 * len(sent[-1]) + 1024
            assert texts(listener, len(sent)) == sent


def test_longer_and_shorter_datagrams_among_equal_ones_arrive_whole(pair):
    listener, sender = pair()
    dice = random.Random(1)
    for _ in range(30):
        sent = [dice.randbytes(dice.choice([300] * 12 + [1, 299, 301, 2000])) for _ in range(70)]
        for text in sent:
            say(sender, text)
        assert texts(listener, len(sent)) == sent


@pytest.mark.parametrize(("size", "count"), [(1, 200), (1400, 1), (1400, 93), (65_000, 2)])
def test_datagrams_are_sealed_as_they_are_sent(pair, size, count):
    listener, sender = pair()
    batch = Cipher(bytes(32)).prepare(bytes(11), 0, b"", random.Random(1).randbytes(size * count), size, count, size, 0)
    assert sender.send(batch, size + OVERHEAD, sender.remote) == count
    assert b"".join(texts(listener, count)) == sealed(batch)


def way_back(listener, sender):
    say(sender, b"hello")
    ((_, remote),) = collect(listener, 1)
    return remote


@pytest.mark.parametrize("way", ["data", "feedback"])
def test_age_is_the_time_that_a_datagram_spent_queued(pair, way):
    listener, sender = pair()
    back = way_back(listener, sender)
    writer, reader, remote = (sender, listener, sender.remote) if way == "data" else (listener, sender, back)
    deadline = time.monotonic() + PATIENCE
    while True:  # the kernel starts stamping a moment after the first socket asks for it
        start = time.monotonic()
        say(writer, b"x", remote)
        time.sleep(0.05)
        ((*_, age),) = reader.receive()
        assert age <= time.monotonic() - start + 0.001
        if age >= 0.04:
            break
        assert time.monotonic() < deadline


def test_a_step_of_the_clock_voids_the_age(pair):
    listener, sender = pair()
    assert sender.receive() == []
    say(listener, b"x", way_back(listener, sender))
    sender._state.clock_offset -= 10**9  # as if the real-time clock had since been set a second ahead
    assert select.select([sender], [], [], PATIENCE)[0]
    assert [age for *_, age in sender.receive()] == [0.0]


def test_a_full_receive_buffer_is_counted(pair, monkeypatch):
    monkeypatch.setenv("PNCD_RECEIVE_BUFFER", "212992")
    listener, sender = pair()
    assert listener.receive_buffer == 212_992
    for _ in range(500):
        say(sender, bytes(1400))
    arrived = 0
    while runs := listener.receive():
        arrived += sum(len(data) // size for data, size, _, _ in runs)
    say(sender, b"the count rides on the next datagram")
    collect(listener, 1)
    assert listener.kernel_drops == 500 - arrived > 0


def test_a_dead_peer_raises_no_error(pair):
    listener, sender = pair()
    listener.close()
    for _ in range(3):
        say(sender, b"anybody?")
    poll = select.poll()
    poll.register(sender, select.POLLIN)
    assert poll.poll(20) == []


@pytest.mark.parametrize("host", HOSTS)
def test_trouble_lasts_until_a_good_send(pair, host):
    listener, sender = pair(host)
    limit = sender.payload_limit()
    assert limit + sender.overhead == 65_535
    assert sender.send(bytes(2 * (limit + 2)), limit + 2, sender.remote) == 2
    assert "MTU" in sender.trouble
    say(sender, bytes(limit))
    assert texts(listener, 1) == [bytes(limit)]


def test_a_refused_segmented_send_is_repeated_unsegmented(pair):
    listener, sender = pair()
    with socket.fromfd(sender.fileno(), socket.AF_INET, socket.SOCK_DGRAM) as same:
        same.setsockopt(socket.SOL_SOCKET, 11, 1)  # with SO_NO_CHECK, the kernel refuses to segment
    data = random.Random(2).randbytes(100 * 100)
    for _ in range(2):
        assert sender.send(data, 100, sender.remote) == 100
        assert sender.trouble is None
        assert b"".join(texts(listener, 100)) == data


def test_misuse_is_refused(pair):
    _, sender = pair()
    for data, size, remote in [(b"abc", 2, sender.remote), (b"", 0, sender.remote), (b"a", 1, b"short")]:
        with pytest.raises(ValueError):
            sender.send(data, size, remote)
    sender.close()
    assert sender.receive() == []
    assert sender.send(b"a", 1, sender.remote) == 1
    assert "Bad file descriptor" in sender.trouble


def test_set_up_errors(pair, monkeypatch):
    listener, _ = pair()
    for attempt, hint in [
        (lambda: UdpSocket.listening(listener.address, None), "already in use"),
        (lambda: UdpSocket.listening(Address("192.0.2.77"), None), "not an address of this host"),
        (lambda: UdpSocket.listening(Address("127.0.0.1", 0), "no\nsuch"), "no such interface"),
        (lambda: UdpSocket.listening(Address("fe80::1"), None), "needs its interface"),
        (lambda: UdpSocket.towards(Address("127.0.0.1%nosuch"), None, None), "no such interface"),
        (lambda: UdpSocket.towards(Address(""), None, None), "names no host"),
        (lambda: UdpSocket.towards(listener.address, None, 256), "TTL"),
    ]:
        with pytest.raises(PncdError, match=hint) as caught:
            attempt()
        assert str(caught.value).isprintable()
    monkeypatch.setenv("PNCD_RECEIVE_BUFFER", "big")
    with pytest.raises(PncdError, match="PNCD_RECEIVE_BUFFER"):
        pair()
