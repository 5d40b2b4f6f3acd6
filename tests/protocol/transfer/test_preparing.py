"""A source that is still reading its files."""

import pytest

from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Reading
from tests.protocol.nets import Net


def prepare(net, host, **settings):
    net.start()
    options, reading = SendOptions(**settings), Reading("image")
    reading.update(300, 1000)
    preparation = host.node.prepare(reading, options, host.shape(options), net.now)
    host.poll()
    return preparation


def test_listeners_are_counted_and_open_nothing_until_the_files_are_read():
    net = Net()
    a, sinks = net.star(3, loss=0.2)
    preparation = prepare(net, a)
    net.run(200)  # longer than a source waits for receivers
    status = preparation.status()
    assert (status.state, status.read, status.size, status.answered, status.detail) == ("waiting", 300, 1000, 3, "")
    assert [notice.text for notice in a.notices] == ["3 nodes answer; sending begins once image has been read"]
    assert not any(sink.node.transfers or sink.notices for sink in sinks)
    assert a.sent_bytes < 200 * 1000
    a.node.withdraw(preparation)
    net.transfer(a, b"data", receivers=3)
    assert [transfer.label for transfer in a.node.status(net.now).transfers] == ["file"]


def test_a_wrong_key_shows_while_it_reads():
    net = Net()
    a, b = net.host("a"), net.host("b", sink=True, key=bytes(32))
    net.link(a, b)
    preparation = prepare(net, a, timeout=10)
    net.run(4)
    assert "with the same key or code?" in a.notices[0].text
    detail = net.finish(preparation).detail
    assert detail.startswith("timed out after 10 s while reading image, at 300 of 1000 bytes; no answer from b")


@pytest.mark.parametrize("feedback", [False, True])
def test_being_stopped_is_a_failure_and_a_one_way_source_stays_silent(feedback):
    net = Net()
    a, b = net.chain(1)
    preparation = prepare(net, a, feedback=feedback)
    net.run(5)
    preparation.stop("stopped")
    a.poll()
    assert net.finish(preparation).state == "failed"
    assert (a.sent_bytes > 0, b.ended) == (feedback, [])
