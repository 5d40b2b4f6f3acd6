"""Puts the transfer of a relay, a sink or a sharer together. origin.py does a source's."""

from functools import partial
from typing import NamedTuple

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.crypto.signatures import is_chunk_signed
from pncd.protocol.link.link import Link
from pncd.protocol.ports import Inbox
from pncd.protocol.receive.receiver import Receiver
from pncd.protocol.receive.spill import Spilled
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.transfer.relay import Relay
from pncd.protocol.transfer.sharer import Sharer, Stage
from pncd.protocol.transfer.shelf import Shelf, Shelved
from pncd.protocol.transfer.sink import Sink
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.transfer.transfer import Transfer
from pncd.protocol.transfer.trust import publisher_of


class Sharing(NamedTuple):
    """What a sink on a group would share with."""

    link: Link
    shelf: Shelf


def open_listener(
    context: Context,
    links: list[Link],
    inbox: Inbox | None,
    sharing: Sharing | None,
    first: wire.Announcement,
    known: list[bytes],
    memory: int,
) -> Transfer:
    """A relay if there are links, and a sink if there is an inbox. Raises PncdError unless it fits `memory` bytes."""
    offer, options, live = first.offer, context.options, first.expects_feedback
    recoding = (offer.trial and offer.trial.recoding) or options.recoding
    recodes = bool(links) and live and recoding.policy not in ("reencode", "forward")
    asked = offer.trial.share if offer.trial and offer.trial.share is not None else options.share
    shares = bool(asked and sharing and inbox and not inbox.ordered and offer.layout.size is not None)
    window = ReceiveWindow(context, first.transfer, offer, recodes or shares, memory)
    info = TransferInfo(first.transfer, offer, offer.first_extent(), [])
    supply = Supply(context, first.transfer, offer, window)
    transfer = Transfer(context, info, supply, [sharing.link] if shares and sharing else links)
    transfer.receiver = Receiver(context, offer, window, known)
    transfer.publisher = publisher_of(first.sends[0], options.trust or ())
    if transfer.publisher and offer.layout.size is None:
        window.is_signed = partial(is_chunk_signed, transfer.publisher.key, offer)
    for link in links:
        transfer.downstream.attach(link, "auto", recoding)
    if links:
        transfer.relay = Relay(context, transfer.downstream, window)
    if inbox:
        transfer.sink = Sink(context, inbox, first)
        transfer.sink.pass_over([send.id for send in first.sends], first.extent.size)
    if shares and sharing and inbox:
        transfer.sharer = Sharer(context, *sharing, transfer.downstream, supply, recoding)
        window.spilled = Spilled(inbox.new_spill(), context.new_lane()) if offer.one_way else None
    if offer.trial and not options.allow_fieldtest:
        transfer.fail(PncdError("field tests are not allowed here; set allow_fieldtest"))
    return transfer


def open_shelved(context: Context, sharing: Sharing, entry: Shelved) -> Transfer:
    """Serves what has landed earlier."""
    offer, name = entry.offer, entry.offer.transfer_id()
    supply = Supply(context, name, offer)
    transfer = Transfer(context, TransferInfo(name, offer, offer.first_extent(), [entry.send]), supply, [sharing.link])
    transfer.sharer = Sharer(context, *sharing, transfer.downstream, supply, context.options.recoding)
    transfer.sharer.stage = Stage.SHELVED
    return transfer
