"""What a sink takes: not what it has confirmed before, and nothing that differs from the manifest."""

import pytest
from blake3 import blake3

from pncd.lab.sim.memory import MemoryContent
from pncd.protocol.options import SendOptions
from pncd.protocol.transfer import sink
from tests.protocol.nets import SMALL, SMALL_CHUNK, Net


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("options", [{"receivers": 2}, {"feedback": False, "repeat": 0}])
def test_a_restarted_sink_passes_over_the_send_that_it_confirmed_and_takes_the_next(ordered, options):
    net = Net()
    a, b = net.host("a"), net.host("b", sink=True, ordered=ordered)
    net.link(a, b)
    net.start()
    data = net.data(1000)
    source = a.send(data, SendOptions(**options))
    assert net.run(2, lambda: b.ended)
    b.inbox.files.clear()
    b.inbox.chunks.clear()
    b.start()
    net.run(2)
    assert (len(b.ended), b.inbox.files) == (1, {})
    assert b.notices[-1].topic == "transfer passed over"
    source.stop("enough")
    a.poll()
    net.finish(source)
    net.transfer(a, data)
    assert (len(b.ended), b.inbox.files) == (2, {"file": data})


def test_a_sink_that_is_renamed_counts_once():
    net = Net()
    a, b = net.chain(1)
    net.start()
    source = a.send(b"data", SendOptions(receivers=2, timeout=3))
    assert net.run(1, lambda: b.ended)
    b.options = net.host("renamed").options
    b.start()
    assert "1 of 2 confirmed" in net.finish(source).detail


class Lying(MemoryContent):
    """Gives one chunk wrong for so many reads, with a digest that fits the wrong bytes."""

    lies = 0

    def read_into(self, index, buffer):
        digest = super().read_into(index, buffer)
        if index != 2 or not self.lies:
            return digest
        self.lies -= 1
        buffer[0] ^= 1
        return blake3(buffer).digest()


@pytest.mark.parametrize(("lies", "state"), [(2, "done"), (1000, "failed")])
def test_a_generation_that_the_manifest_does_not_list_is_fetched_again(lies, state):
    net = Net()
    a, b = net.chain(1)
    data = net.data(4 * SMALL_CHUNK)
    content = Lying(data, SMALL_CHUNK)
    content.lies = lies
    b.job_time = 0.01  # The source then sees the bit before it is withdrawn, and so reads the generation again.
    status = net.attempt(a, content, **SMALL)
    assert status.state == state
    assert b.inbox.files == ({"file": data} if state == "done" else {})
    assert state == "done" or "failed its hash 8 times" in status.detail


def test_a_manifest_that_fails_its_hash_is_fetched_again(monkeypatch):
    wrong = [b"wrong"]
    monkeypatch.setattr(sink, "blake3", lambda manifest: blake3(wrong.pop() if wrong else manifest))
    net = Net()
    a, b = net.chain(1)
    data = net.data(4 * SMALL_CHUNK)
    net.transfer(a, data, **SMALL)
    assert b.inbox.files == {"file": data}
    assert [notice.topic for notice in b.notices].count("hash failure") == 1
