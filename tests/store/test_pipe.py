"""Standard output as a sink."""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

from pncd.errors import PncdError
from pncd.store import Pipe
from tests.store.helpers import Offer, noise, pour


@pytest.fixture
def output(tmp_path):
    with open(tmp_path / "output", "w+b", buffering=0) as file:
        yield file


def written(output):
    return os.pread(output.fileno(), 1000, 0)


@pytest.mark.parametrize("blocking", [True, False])
def test_a_stream_larger_than_the_pipe_gets_through(blocking):
    read_end, write_end = os.pipe()
    os.set_blocking(write_end, blocking)
    with open(read_end, "rb") as reader, ThreadPoolExecutor(1) as pool:
        received = pool.submit(reader.read)
        with open(write_end, "wb"):
            assert pour(Pipe(write_end).begin_stream("s", 1, True), noise(500_000), b"end").commit() == []
        assert received.result() == noise(500_000) + b"end"


def test_one_file_goes_out_verified_and_in_order(source, output):
    offer = Offer(source, {"a": noise(250)})
    delivery = offer.begin(Pipe(output.fileno()))
    assert delivery.ordered
    with pytest.raises(PncdError, match="out of order"):
        offer.write(delivery, [1])
    with pytest.raises(PncdError, match="does not match"):
        pour(delivery, bytes(100))
    offer.write(delivery, [0, 0, 1])
    with pytest.raises(PncdError, match="a bytes 200-249"):
        delivery.commit()
    offer.write(delivery)
    delivery.commit()
    assert written(output) == noise(250)


@pytest.mark.parametrize("tree", [{"a": b"1", "b": b"2"}, {"d/a": b"1"}, {"d": None}])
def test_a_tree_is_refused_and_does_not_use_up_the_pipe(source, output, tree):
    pipe = Pipe(output.fileno())
    with pytest.raises(PncdError, match="tar c"):
        Offer(source, tree).begin(pipe)
    pour(pipe.begin_stream("s", 1, True), b"1").commit()
    assert written(output) == b"1"


def test_only_the_same_file_may_follow_a_suspended_one(source, tmp_path, output):
    pipe, offer, other = Pipe(output.fileno()), Offer(source, {"a": noise(250)}), Offer(tmp_path / "o", {"a": b"1"})

    def refused(begin):
        with pytest.raises(PncdError, match="already taken its one transfer"):
            begin(pipe)

    delivery = offer.begin(pipe)
    offer.write(delivery, [0])
    refused(offer.begin)
    delivery.suspend()
    refused(other.begin)
    refused(lambda pipe: pipe.begin_stream("s", 1, True))
    assert offer.send(pipe) == [1, 2]
    refused(offer.begin)
    assert written(output) == noise(250)


def test_a_closed_pipe_is_a_clear_error():
    read_end, write_end = os.pipe()
    os.close(read_end)
    with open(write_end, "wb"):
        delivery = Pipe(write_end).begin_stream("s", 1, True)
        with pytest.raises(PncdError, match="has closed the pipe"):
            pour(delivery, b"1")
        with pytest.raises(PncdError, match="already ended"):
            delivery.commit()
