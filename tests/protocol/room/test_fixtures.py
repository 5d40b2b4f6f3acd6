"""What sharers of format version 1 said and stored must always be understood."""

from pncd.lab.sim.memory import MemoryContent
from pncd.protocol import wire
from tests.protocol.recordings import FIXTURES, ONE_WAY_CONTENT, read_tape
from tests.protocol.room.segment import Segment
from tests.protocol.wire.test_version_1 import opened


def messages(kind):
    """Of two sharers in a corridor, whose source was interrupted once both had its file."""
    return [wire.decode(plain) for plain in map(opened, read_tape("room.tape")) if plain[0] == kind]


def test_the_messages_mean_what_they_did():
    first, adverts = messages(5)[0], messages(6)
    assert (first.name, first.depth, first.offer.label) == (b"b0", 1, b"letter.txt")
    assert (first.standing.group, first.standing.reach, first.standing.seconds_left) == (True, wire.LIVE, 3599)
    assert adverts[0].asks
    holding = next(holding for advert in adverts for holding in advert.holdings)
    assert (holding.transfer, holding.send) == (first.transfer, first.sends[0].id)
    assert {wire.recall_hash(secret) for advert in adverts for secret in advert.recalls} == {holding.recall}
    receipt = [receipt for feedback in messages(wire.FEEDBACK) for receipt in feedback.receipts][-1]
    assert (receipt.name, receipt.state, receipt.via) == (b"b1", wire.DONE, wire.tag(first.node))


def test_a_stored_record_is_served_again():
    room = Segment(2)
    sharer, late = room.sinks
    chunk = 32 * 128 - 20
    content = MemoryContent(ONE_WAY_CONTENT, chunk, "letter.txt")
    key = messages(5)[0].offer.layout.digest
    sharer.inbox._land("letter.txt", key, 0, ONE_WAY_CONTENT)
    sharer.inbox.share(key, content.manifest, content.size, chunk, (FIXTURES / "share-record.bin").read_bytes(), 60)
    room.start()
    room.wait_for(ONE_WAY_CONTENT, [late], 5, "letter.txt")
