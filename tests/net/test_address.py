import socket

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pncd.errors import PncdError
from pncd.net.address import Address, parse_address, resolve


@pytest.mark.parametrize(
    ("text", "host", "port"),
    [
        ("10.0.0.1", "10.0.0.1", 7077),
        (" 10.0.0.1:9 ", "10.0.0.1", 9),
        ("node-7.example.", "node-7.example.", 7077),
        ("7up:65535", "7up", 65535),
        (":8000", "", 8000),
        ("::", "::", 7077),
        ("::1", "::1", 7077),
        ("[::1]", "::1", 7077),
        ("[::1]:7000", "::1", 7000),
        ("ff02::77%wlan0", "ff02::77%wlan0", 7077),
        ("ff02::77%wlan0:5", "ff02::77%wlan0", 5),
        ("[fe80::1%eth0.5]:5", "fe80::1%eth0.5", 5),
        ("239.1.1.1%wlan0:5", "239.1.1.1%wlan0", 5),
    ],
)
def test_forms(text, host, port):
    address = parse_address(text)
    assert address == Address(host, port)
    assert parse_address(str(address)) == address


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("", "empty"),
        ("host:", "1 to 65535"),
        ("host:0", "1 to 65535"),
        ("host:65536", "1 to 65535"),
        ("host:http", "1 to 65535"),
        ("7077", ":7077"),
        ("10.1", "four numbers"),
        ("10.0.0.256", "four numbers"),
        ("010.0.0.1", "four numbers"),
        ("0x7f.1", "four numbers"),
        ("[::1", "brackets"),
        ("[10.0.0.1]:5", "brackets"),
        ("::1:70770", "not an IPv6"),
        ("fe80::1%", "interface"),
        ("udp://host", "'/'"),
        ("10.0.0.0/24", "'/'"),
        ("two words", "host name"),
        ("a..b", "host name"),
        ("a\x1b[2Jb", "host name"),
        ("1" * 100 + "x", "host name"),
    ],
)
def test_mistakes_are_named(text, hint):
    with pytest.raises(PncdError) as caught:
        parse_address(text)
    assert hint in str(caught.value)
    assert str(caught.value).isprintable()


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.text("[]:%.01fx-\0\n\udc80é", max_size=12))
def test_any_text_is_read_back_or_refused(text):
    try:
        address = parse_address(text)
    except PncdError as error:
        assert str(error).isprintable()
    else:
        assert parse_address(str(address)) == address


def test_loopback():
    assert all(Address(host).is_loopback() for host in ("127.0.0.1", "127.9.9.9", "::1", "::ffff:127.0.0.1"))
    assert not any(Address(host).is_loopback() for host in ("", "0.0.0.0", "::", "10.0.0.1", "239.1.1.1"))


def answer_with(monkeypatch, *ips):
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: [(0, 0, 0, "", (ip, 0)) for ip in ips])


def test_a_name_is_loopback_only_if_all_its_addresses_are(monkeypatch):
    answer_with(monkeypatch, "::1", "127.0.0.1")
    assert Address("here").is_loopback()
    answer_with(monkeypatch, "127.0.0.1", "192.0.2.1")
    assert not Address("here").is_loopback()


def test_a_name_with_both_families_means_ipv4(monkeypatch):
    answer_with(monkeypatch, "::1", "127.0.0.1")
    assert resolve(Address("here", 5)).ip == "127.0.0.1"


def test_unknown_host(monkeypatch):
    def fail(*_, **__):
        raise socket.gaierror(socket.EAI_NONAME, "Name or service not known")

    monkeypatch.setattr(socket, "getaddrinfo", fail)
    with pytest.raises(PncdError, match="unknown host 'nowhere'"):
        resolve(Address("nowhere"))
