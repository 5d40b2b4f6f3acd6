"""UdpSocket on hosts with real interfaces. No host has a default route, or one for multicast, unless it says so."""

import select

import pytest

from pncd.errors import PncdError
from pncd.net.address import parse_address
from pncd.net.udp import UdpSocket
from pncd.protocol.crypto.aead import Cipher, sealed
from tests.net.helpers import PATIENCE, collect, say, texts
from tests.netns.harness import wait_for

GROUPS = ["239.9.0.1", "ff02::9:1", "ff15::9:1"]


@pytest.fixture
def listen(network):
    def make(host, address, interface=None):
        with host:
            sock = UdpSocket.listening(parse_address(address), interface)
        network.callback(sock.close)
        return sock

    return make


@pytest.fixture
def towards(network):
    def make(host, address, interface=None, ttl=None):
        with host:
            sock = UdpSocket.towards(parse_address(address), interface, ttl)
        network.callback(sock.close)
        return sock

    return make


def exchange(sender, listener):
    """Send a batch, answer it, and return the address that the answer came from."""
    assert sender.send(b"onetwo", 3, sender.remote) == 2
    assert sender.trouble is None
    (first, remote), (second, _) = collect(listener, 2)
    assert (first, second) == (b"one", b"two")
    say(listener, b"answer", remote)
    ((answer, origin),) = collect(sender, 1)
    assert answer == b"answer"
    return parse_address(str(origin)).host


def refresh(host, sock):
    with host:
        sock.refresh()


def limit(host, sock):
    with host:
        return sock.payload_limit()


def test_a_wildcard_listener_answers_from_the_address_written_to(network, listen, towards):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    b.ip("address add 10.9.1.99/24 dev air", "address add fd09:1::99/64 dev air nodad")
    listener = listen(b, ":7077")
    for address in (lan.ipv4(b), "10.9.1.99", lan.ipv6(b), "fd09:1::99", lan.link_local(b)):
        assert exchange(towards(a, address), listener) == address
        assert exchange(towards(b, address), listener) == address
    assert exchange(towards(a, lan.broadcast), listener) == lan.ipv4(b)


def test_an_answer_leaves_by_the_interface_that_heard(network, listen, towards):
    a, b = network.hosts("a b")
    network.lan("wire", b)
    air = network.lan("air", a, b)
    b.ip(f"route add {air.ipv4(a)} dev wire")
    b.sysctl("net/ipv4/conf/all/rp_filter", 0)
    b.sysctl("net/ipv4/conf/air/rp_filter", 0)
    assert exchange(towards(a, air.ipv4(b)), listen(b, "0.0.0.0")) == air.ipv4(b)


def test_an_answer_survives_the_loss_of_its_address(network, listen, towards):
    a, b = network.hosts("a b")
    network.lan("air", a, b)
    listener = listen(b, ":7077")
    for address, length in (("10.9.1.99", 24), ("fd09:1::99", 64)):
        b.ip(f"address add {address}/{length} dev air" + " nodad" * (length == 64))
        sender = towards(a, address)
        say(sender, b"question")
        ((_, remote),) = collect(listener, 1)
        b.ip(f"address delete {address}/{length} dev air")
        say(listener, b"answer", remote)
        assert texts(sender, 1) == [b"answer"]


@pytest.mark.parametrize("group", [*GROUPS, "10.9.1.255", "255.255.255.255"])
def test_listeners_share_a_group_also_with_its_sender(network, listen, towards, group):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    hosts = [a, b, b]
    listeners = [listen(host, group) for host in hosts]
    sender = towards(a, group)
    assert sender.send(b"onetwo", 3, sender.remote) == 2
    for host, listener in zip(hosts, listeners, strict=True):
        (first, remote), (second, _) = collect(listener, 2)
        assert (first, second) == (b"one", b"two")
        say(listener, b"answer", remote)
        ((_, origin),) = collect(sender, 1)
        assert parse_address(str(origin)).host in (lan.ipv4(host), lan.ipv6(host), lan.link_local(host))


@pytest.mark.parametrize("group", GROUPS)
def test_a_listener_hears_only_its_group(network, listen, towards, group):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    other = group[:-1] + "2"
    listener, neighbour = listen(b, group), listen(b, other)
    for address in (lan.ipv4(b), lan.ipv6(b), lan.broadcast, other):
        say(towards(a, address), b"not ours")
    assert texts(neighbour, 1) == [b"not ours"]
    exchange(towards(a, group), listener)


def test_a_wildcard_listener_hears_no_group(network, listen, towards):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    listener = listen(b, ":7077")
    for group in GROUPS:
        listen(b, f"[{group}]:9" if ":" in group else f"{group}:9")
        say(towards(a, group), b"not ours")
    exchange(towards(a, lan.ipv4(b)), listener)


@pytest.mark.parametrize("group", [*GROUPS, "255.255.255.255"])
def test_several_interfaces(network, listen, towards, group):
    a, b = network.hosts("a b")
    network.lan("wire", a, b)
    network.lan("air", a, b)
    everywhere, on_air, on_wire = listen(b, group), listen(b, group, "air"), listen(b, f"{group}%wire", "air")
    say(towards(a, group, "wire"), b"by wire")
    assert texts(everywhere, 1) == texts(on_wire, 1) == [b"by wire"]
    say(towards(a, f"{group}%air"), b"by air")
    assert texts(everywhere, 1) == texts(on_air, 1) == [b"by air"]
    assert on_wire.receive() == []


@pytest.mark.parametrize("group", ["239.9.0.1", "ff02::9:1", "255.255.255.255"])
def test_a_choice_of_interfaces_is_the_users(network, towards, group):
    a = network.host("a")
    network.lan("wire", a)
    network.lan("air", a)
    with pytest.raises(PncdError, match="any of wire, air; choose one with --interface"):
        towards(a, group)


def test_the_routing_table_chooses_where_it_can(network, listen, towards):
    a, b, c = network.hosts("a b c")
    wire, air = network.lan("wire", a, b), network.lan("air", a, c)
    a.ip("route add 224.0.0.0/4 dev air")
    assert exchange(towards(a, GROUPS[0]), listen(c, GROUPS[0])) == air.ipv4(c)
    assert exchange(towards(a, wire.ipv4(b), "air"), listen(b, wire.ipv4(b))) == wire.ipv4(b)


@pytest.mark.parametrize(("group", "route"), [(GROUPS[0], "224.0.0.0/4"), ("255.255.255.255", "default")])
def test_a_sender_keeps_its_interface_when_the_route_lapses(network, listen, towards, group, route):
    a, b = network.hosts("a b")
    network.lan("wire", a)
    air = network.lan("air", a, b)
    a.ip(f"route add {route} dev air")
    sender = towards(a, group)
    air.down(a)
    refresh(a, sender)
    sender.send(b"lost", 4, sender.remote)
    assert "unreachable" in sender.trouble
    air.up(a)
    refresh(a, sender)
    assert exchange(sender, listen(b, group)) == air.ipv4(b)


@pytest.mark.parametrize("group", GROUPS)
@pytest.mark.parametrize("interface", [None, "air"])
def test_interfaces_that_go_and_return(network, listen, towards, group, interface):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    sender, listener = towards(a, group, interface), listen(b, group, interface)
    for leave, come_back in ((lan.down, lan.up), (lan.unplug, lan.plug)):
        for host, sock in ((a, sender), (b, listener)):
            leave(host)
            refresh(host, sock)
        assert sender.send(b"lost", 2, sender.remote) == 2
        assert sender.trouble.startswith(f"cannot send to {sender.remote}: ")
        assert limit(a, sender) == 1500 - sender.overhead
        for host, sock in ((a, sender), (b, listener)):
            come_back(host)
            refresh(host, sock)
        exchange(sender, listener)


@pytest.mark.parametrize("group", GROUPS)
def test_sockets_made_before_there_is_a_network(network, listen, towards, group):
    a, b = network.hosts("a b")
    sender, listener = towards(a, group), listen(b, group)
    network.lan("air", a, b)
    refresh(a, sender)
    refresh(b, listener)
    exchange(sender, listener)


def test_the_payload_limit_follows_the_interface(network, towards):
    a, b = network.hosts("a b")
    network.lan("wire", a)
    lan = network.lan("air", a, b, mtu=1400)
    for address in (lan.ipv4(b), lan.ipv6(b), lan.link_local(b), lan.broadcast, "255.255.255.255", *GROUPS):
        sender = towards(a, address, "air")
        size = limit(a, sender)
        assert size == 1400 - sender.overhead
        assert sender.send(bytes(3 * (size + 1)), size + 1, sender.remote) == 3
        assert "MTU" in sender.trouble, address
        say(sender, bytes(size))


@pytest.fixture
def routed(network):
    """Hosts on either side of an IP router whose far link has a small MTU, and the far host's addresses."""
    a, router, b = network.hosts("a router b")
    near, far = network.lan("near", a, router), network.lan("far", router, b, mtu=1300)
    near.gateway(a, router)
    far.gateway(b, router)
    return a, b, [far.ipv4(b), far.ipv6(b)]


def test_the_payload_limit_follows_a_routers_complaint(routed, listen, towards):
    a, b, addresses = routed
    listener = listen(b, ":7077")
    for address in addresses:
        sender = towards(a, address)
        say(sender, bytes(1500 - sender.overhead))
        wait_for(lambda sender=sender: limit(a, sender) == 1300 - sender.overhead, "the path's MTU")
        exchange(sender, listener)


def test_ttl(routed, listen, towards):
    a, b, addresses = routed
    listener = listen(b, ":7077")
    for address in addresses:
        say(towards(a, address, ttl=1), b"stops at the router")
        exchange(towards(a, address, ttl=2), listener)


@pytest.mark.parametrize("group", [GROUPS[0], GROUPS[2]])
def test_a_group_with_ttl_0_stays_on_its_host(network, listen, towards, group):
    a, b = network.hosts("a b")
    network.lan("air", a, b)
    here, there = listen(a, group), listen(b, group)
    say(towards(a, group, ttl=0), b"local")
    assert texts(here, 1) == [b"local"]
    exchange(towards(a, group), there)


def test_a_slow_link_pushes_back_and_drops_nothing(network, listen, towards):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b, mbit=20)
    listener, sender = listen(b, lan.ipv4(b)), towards(a, lan.ipv4(b))
    exchange(sender, listener)
    datagrams = [number.to_bytes(1400) for number in range(1000)]
    rest, calls = memoryview(b"".join(datagrams)), 0
    while rest:
        assert select.select([], [sender], [], PATIENCE)[1]
        rest = rest[1400 * sender.send(rest, 1400, sender.remote) :]
        calls += 1
    assert calls > 1
    assert sorted(texts(listener, 1000)) == datagrams


def test_sealing_goes_on_where_a_full_socket_stopped_it(network, listen, towards):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b, mbit=20)
    listener, sender = listen(b, lan.ipv4(b)), towards(a, lan.ipv4(b))
    exchange(sender, listener)
    batch = Cipher(bytes(32)).prepare(bytes(11), 0, b"", bytes(1000 * 1368), 1368, 1000, 1368, 0)
    done = sender.send(batch, 1400, sender.remote)
    assert 0 < done < 1000
    while done < 1000:
        assert select.select([], [sender], [], PATIENCE)[1]
        done += sender.send(sealed(batch, 1400 * done), 1400, sender.remote)
    assert b"".join(sorted(texts(listener, 1000))) == sealed(batch)


def test_a_firewall_is_named(network, towards):
    a, b = network.hosts("a b")
    sender = towards(a, network.lan("air", a, b).ipv4(b))
    rules = "table inet wall { chain out { type filter hook output priority 0; meta l4proto udp drop; }; }\n"
    a.run("nft", "-f", "-", script=rules)
    assert sender.send(b"onetwo", 3, sender.remote) == 2
    assert "firewall" in sender.trouble


def test_a_host_without_ipv6(network, listen, towards):
    a, b = network.hosts("a b")
    lan = network.lan("air", a, b)
    b.sysctl("net/ipv6/conf/all/disable_ipv6", 1)
    assert exchange(towards(a, lan.ipv4(b)), listen(b, ":7077")) == lan.ipv4(b)
    with pytest.raises(PncdError, match="not an address of this host"):
        listen(b, lan.ipv6(b))
