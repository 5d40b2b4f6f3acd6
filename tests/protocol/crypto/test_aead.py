"""Each cipher, against datagrams that a library makes one by one and a window that is a set."""

import os
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from pyaegis import Aegis256

from pncd.protocol.crypto import _aead, aead
from pncd.protocol.crypto.aead import Cipher, ReplayWindow, sealed

KEY = bytes(range(32))
HEADER = b"pn\x01session!"


@pytest.fixture(params=["libcrypto", "cryptography", "libaegis"])
def library(request):
    return request.param


@pytest.fixture
def cipher(library, monkeypatch):
    if library == "libaegis" and not aead.has_aegis():
        pytest.skip("this host has no AES instructions, or no libcrypto")
    if library == "cryptography":
        monkeypatch.setattr(aead, "NATIVE", False)
    elif not aead.NATIVE:
        pytest.skip("this host has no libcrypto")
    return Cipher(KEY, aegis=library == "libaegis")


@pytest.fixture
def datagram(library):
    def make(counter, text=b"text", header=HEADER, key=KEY):
        front = header + counter.to_bytes(5, "big")
        if library == "libaegis":
            return front + Aegis256(tag_size=16).encrypt(key, front + bytes(16), text)
        return front + AESGCM(key).encrypt(front[4:], text, front[:4])

    return make


def open_all(cipher, datagrams, window, prefix_size=0):
    return cipher.open(b"".join(datagrams), len(datagrams[0]), HEADER, window, prefix_size)


@pytest.mark.parametrize("size", [0, 1, 15, 16, 17, 1300, 65_490])
@pytest.mark.parametrize("prefix", [b"", b"prefx"])
@pytest.mark.parametrize("kind", [bytes, bytearray, memoryview])
def test_seal_and_open_match_the_reference(cipher, datagram, size, prefix, kind):
    stride, first = size + 3, 2**40 - 3
    buffer = random.Random(size).randbytes(7 + 2 * stride + size)
    texts = [prefix + buffer[7 + i * stride :][:size] for i in range(3)]
    made = sealed(cipher.prepare(HEADER, first, prefix, kind(buffer), size, 3, stride, 7))
    assert made == b"".join(datagram(first + i, text) for i, text in enumerate(texts))
    opened = cipher.open(kind(made), len(made) // 3, HEADER, ReplayWindow(), len(prefix))
    assert (opened.taken, opened.forged, opened.replayed, opened.runs, opened.gaps) == (3, 0, 0, [(0, 3)], [])
    assert opened.plain == b"".join(texts)


@pytest.mark.parametrize(
    "change",
    [
        {"header": b"short"},
        {"counter": -1},
        {"counter": 2**40 - 1},
        {"size": 6},
        {"size": -1},
        {"count": 3},
        {"count": -1},
        {"stride": 6},
        {"stride": -5},
        {"offset": 1},
        {"offset": -1},
        {"offset": 2**64},
        {"prefix": bytes(65_536)},
        {"heads": b"odd"},
        {"ring": True, "offset": 1},
        {"ring": True, "stride": 6},
        {"ring": True, "buffer": bytes(11)},
        {"ring": True, "buffer": b""},
    ],
)
def test_seal_checks_its_bounds(cipher, change):
    good = {"header": HEADER, "counter": 0, "prefix": b"", "buffer": bytes(10)}
    good |= {"size": 5, "count": 2, "stride": 5, "offset": 0}
    assert len(cipher.prepare(**good)) == 2 * 37
    with pytest.raises(ValueError):
        cipher.prepare(**good | change)


@pytest.mark.parametrize("skipped", range(4))
def test_heads_go_between_prefix_and_body_and_sealing_can_start_anywhere(cipher, datagram, skipped):
    batch = cipher.prepare(HEADER, 9, b"p", b"AAABBBCCC", 3, 3, 3, 0, heads=b"112233")
    expected = [datagram(9, b"p11AAA"), datagram(10, b"p22BBB"), datagram(11, b"p33CCC")]
    assert sealed(batch, skipped * len(expected[0])) == b"".join(expected[skipped:])


@pytest.mark.parametrize("skipped", range(4))
def test_the_pieces_of_a_ring_wrap_round(cipher, datagram, skipped):
    batch = cipher.prepare(HEADER, 9, b"", b"AABBCCDDEE", 2, 4, 6, 8, ring=True)
    expected = [datagram(9 + i, text) for i, text in enumerate([b"EE", b"CC", b"AA", b"DD"])]
    assert sealed(batch, skipped * len(expected[0])) == b"".join(expected[skipped:])


def test_a_key_has_32_bytes():
    with pytest.raises(ValueError, match="32 bytes"):
        Cipher(bytes(16))


def test_every_bit_is_protected_and_a_forgery_leaves_no_trace(cipher, datagram):
    good, window = datagram(5), ReplayWindow()
    for bit in range(8 * len(good)):
        bad = bytearray(good)
        bad[bit // 8] ^= 1 << bit % 8
        opened = cipher.open(bad, len(bad), bytes(bad[:11]), window, 0)
        assert (opened.taken, opened.forged, len(opened.plain), opened.runs) == (1, 1, 0, [])
    assert open_all(cipher, [datagram(5, key=bytes(32))], window).forged == 1
    assert (window.top, window.accepted) == (-1, 0)
    assert open_all(cipher, [good], window).plain == b"text"


def test_short_datagrams(cipher, datagram):
    for size in range(32):
        opened = cipher.open(datagram(0)[:size] * 2, size, HEADER, ReplayWindow(), 4)
        expected = 2 if size >= 11 else 0
        assert (opened.taken, opened.forged, len(opened.plain)) == (expected, expected, 0)


def test_open_stops_at_another_header_or_a_partial_datagram(cipher, datagram):
    other = datagram(1, header=b"pn\x01session?")
    assert open_all(cipher, [datagram(0), other, datagram(2)], ReplayWindow()).taken == 1
    assert open_all(cipher, [other, datagram(2)], ReplayWindow()).taken == 0
    assert open_all(cipher, [datagram(0), datagram(1)[:-1]], ReplayWindow()).taken == 1


def test_runs_and_gaps_count_good_datagrams_only(cipher, datagram):
    batch = [datagram(10, b"aa1"), datagram(11, b"zz0", key=bytes(32)), datagram(12, b"aa2"), datagram(10, b"aa1")]
    batch += [datagram(20, b"ab3"), datagram(15, b"aa4"), datagram(21, b"aa5")]
    opened = open_all(cipher, batch, ReplayWindow(), 2)
    assert (opened.taken, opened.forged, opened.replayed) == (7, 1, 1)
    assert opened.plain == b"aa1aa2ab3aa4aa5"
    assert opened.runs == [(0, 2), (2, 1), (3, 2)]
    assert opened.gaps == [(11, 1), (13, 7)]
    assert open_all(cipher, batch[:3], ReplayWindow(), 99).runs == [(0, 1), (1, 1)]


@pytest.mark.parametrize("start", [-1, 20_000])
def test_the_window_agrees_with_a_set(cipher, datagram, start):
    dice, window, seen, top = random.Random(start), ReplayWindow(start), set(), start
    steps = [1, 1, 2, 70, 0, -1, -2, -69, -8190, -8191, -8192, -8193] * 9 + [8191, 8192, 8193, 8194, 30_000]
    for _ in range(4000):
        counter = max(0, top + dice.choice(steps))
        fresh = counter > start and counter > top - 8192 and counter not in seen
        opened = open_all(cipher, [datagram(counter)], window)
        assert (opened.replayed, opened.forged) == (not fresh, 0)
        assert opened.gaps == ([(top + 1, counter - top - 1)] if seen and counter > top + 1 else [])
        if fresh:
            seen.add(counter)
            top = max(top, counter)
        assert (window.top, window.accepted) == (top, len(seen))


def test_threads_can_share_a_cipher(cipher):
    def round_trips(number):
        text = bytes([number]) * 50_000
        for first in range(number << 20, (number << 20) + 5000, 50):
            made = sealed(cipher.prepare(HEADER, first, b"", text, 1000, 50, 1000, 0))
            assert cipher.open(made, 1032, HEADER, ReplayWindow(), 0).plain.tobytes() == text

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(round_trips, range(3)))


@pytest.mark.skipif(not aead.NATIVE, reason="this host has no libcrypto")
@pytest.mark.parametrize(("setting", "imported"), [("", "False"), ("python", "True")])
def test_cryptography_is_imported_only_when_needed(setting, imported):
    code = "import sys, pncd.protocol.crypto.aead as a; a.Cipher(bytes(32)); print('cryptography' in sys.modules)"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PNCD_AEAD": setting}, text=True)
    assert output.strip() == imported


@pytest.mark.skipif(not aead.NATIVE, reason="this host has no libcrypto")
@pytest.mark.parametrize(("working", "path"), [("libcrypto.so.5", "by OpenSSL"), (None, "no usable libcrypto")])
def test_a_later_libcrypto_is_taken_and_the_lack_of_one_is_told(working, path, tmp_path):
    mapped = Path("/proc/self/maps").read_text().split()
    real = next(word for word in mapped if Path(word).name.startswith("libcrypto.so"))
    for name in aead._LIBCRYPTO_NAMES:  # Each other name leads to a library without OpenSSL's calls.
        (tmp_path / name).symlink_to(real if name == working else _aead.__file__)
    code = "import pncd.protocol.crypto.aead as a; print(a.cipher_path(), a.LIBCRYPTO_MISSING)"
    output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"LD_LIBRARY_PATH": str(tmp_path)})
    assert path in output.decode() and output.split()[-1].decode() == str(working is None)


def test_the_installed_pyaegis_is_used_wherever_the_processor_allows():
    flags = Path("/proc/cpuinfo").read_text().split()
    capable = "aes" in flags and ("avx" in flags or "asimd" in flags)
    assert aead.has_aegis() == (capable and aead.NATIVE)


@pytest.mark.parametrize("module", [None, "no library", "another library"])
def test_a_node_does_without_a_pyaegis_that_is_missing_or_has_changed(module, tmp_path, monkeypatch):
    if module:
        (tmp_path / "pyaegis").mkdir()
        content = b"text" if module == "no library" else Path(_aead.__file__).read_bytes()
        (tmp_path / "pyaegis/_aegis_ffi.abi3.so").write_bytes(content)
    with monkeypatch.context() as patch:
        patch.setattr(sys, "path", [str(tmp_path)])
        assert not aead.has_aegis.__wrapped__()


def test_a_node_does_without_a_pyaegis_that_gives_another_answer(monkeypatch):
    monkeypatch.setattr(aead, "_AEGIS_TAG", bytes(16))
    assert not aead.has_aegis.__wrapped__()
