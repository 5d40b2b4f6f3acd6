import os
import pickle
import subprocess
import sys

import pytest

import pncd
from pncd import Code, Encoder, Packets, ParameterError
from pncd.coding import kernel
from tests.coding import reference


@pytest.mark.parametrize(
    "arguments", [(0, 0), (4097, 1), (8, 8), (8, -1), (8, 2, 16), (8, 2, 2, 0), (8.0, 2), ("8", 2), (8, 2, 2, 2**40)]
)
def test_impossible_codes(arguments):
    with pytest.raises(ValueError) as caught:
        Code(*arguments)
    assert isinstance(caught.value, pncd.PncdError)


def test_a_code_is_a_value():
    code = Code(8, 3, 256, 10)
    assert (code.generation_size, code.width, code.field, code.symbol_size) == (8, 3, 256, 10)
    assert len({code, pickle.loads(pickle.dumps(code)), Code(8, 3)}) == 2
    with pytest.raises(AttributeError):
        code.width = 4


@pytest.mark.parametrize("field", [2, 256])
def test_widest_is_the_inverse_of_packet_size(field):
    code = Code(40, 3, field, 10)
    for size in range(60):
        assert code.widest(size) == max((w for w in range(40) if code.packet_size(w) <= size), default=-1)


@pytest.mark.parametrize("field", [2, 256])
def test_vector_and_symbol(field):
    code = Code(20, 11, field, 3)
    for packet in Encoder(code, bytes(range(60)), "sequential", seed=1).encode(20):
        assert (bytes(code.vector(packet)), code.symbol(packet)) == reference.parse(code, packet)


def test_packets_index_and_slice_as_a_list_does():
    packets = Packets(bytes(range(40)), size=3, count=7, stride=5, offset=2)
    plain = [bytes(range(2 + 5 * i, 5 + 5 * i)) for i in range(7)]
    assert list(packets) == plain and packets[-1] == plain[-1]
    for start in (None, -9, -2, 3, 7):
        for stop in (None, -1, 0, 5, 99):
            for step in (None, 2, -1, -3, 2**62):
                assert list(packets[start:stop:step]) == plain[start:stop:step]
    with pytest.raises(IndexError):
        packets[7]


def test_packets_share_their_buffer_and_pin_it():
    buffer = bytearray(8)
    tail = Packets(buffer, 2, 4)[2:]
    buffer[4] = 9
    assert tail[0] == b"\x09\0" and (tail.offset, tail.stride, tail.size) == (4, 2, 2)
    tail.buffer.release()
    with pytest.raises(BufferError):
        buffer.clear()


@pytest.mark.parametrize("shape", [(3, 4), (2, 4, 3), (2, 5, 2, 1), (2, 2, 1), (-1, 1), (1, -1), (1, 1, 1, -1)])
def test_packets_stay_inside_their_buffer(shape):
    with pytest.raises(ParameterError):
        Packets(bytes(10), *shape)


def python(program, **environment):
    return subprocess.run([sys.executable, "-c", program], env=os.environ | environment, capture_output=True, text=True)


def test_the_environment_forces_a_path():
    program = "from pncd.coding import kernel_path; print(kernel_path())"
    assert python(program, PNCD_KERNEL="portable").stdout == "portable\n"
    assert python(program, PNCD_KERNEL="").stdout.strip() == next(name for name, ok in kernel.paths().items() if ok)
    assert "PNCD_KERNEL='mmx' is no kernel path" in python("import pncd; pncd.Code(1, 0)", PNCD_KERNEL="mmx").stderr


def test_a_path_that_the_processor_lacks_is_refused(monkeypatch):
    monkeypatch.setattr(kernel, "paths", lambda: {"avx512": False, "portable": True})
    with pytest.raises(ParameterError, match=r"processor lacks.*choose from portable"):
        kernel.use_path("avx512")


def test_importing_the_package_does_not_load_the_kernel():
    assert python("import pncd, sys; print('pncd.coding' in sys.modules)").stdout == "False\n"
