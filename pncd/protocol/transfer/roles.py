"""Puts a transfer together from the parts that its role needs."""

from functools import partial
from typing import NamedTuple

from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.crypto.signatures import is_chunk_signed, sign_send
from pncd.protocol.link.link import Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Content, Inbox, Reader
from pncd.protocol.receive.receiver import Receiver
from pncd.protocol.receive.spill import Spilled
from pncd.protocol.receive.window import ReceiveWindow
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.transfer.confirmed import ConfirmedSource
from pncd.protocol.transfer.gathering import EverybodySource, OpenSource
from pncd.protocol.transfer.offer import Shape, make_offer
from pncd.protocol.transfer.relay import Relay
from pncd.protocol.transfer.sharer import Sharer, Stage
from pncd.protocol.transfer.shelf import Shelf, Shelved
from pncd.protocol.transfer.sink import Sink
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.stream import StreamBuffer
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.transfer.transfer import Transfer
from pncd.protocol.transfer.trust import publisher_of
from pncd.protocol.transfer.unconfirmed import OneWaySource
from pncd.protocol.wire import bitmap


class Sharing(NamedTuple):
    """What a sink on a group would share with."""

    link: Link
    shelf: Shelf


def open_source(
    context: Context,
    links: list[Link],
    data: Content | Reader,
    options: SendOptions,
    shape: Shape,
    stamp: int,
    spent: float,
) -> Transfer:
    offer = make_offer(context, options, shape, None if callable(data) else data)
    name, layout = offer.transfer_id(), offer.layout
    secret = context.random.randbytes(wire.RECALL_SIZE)
    sends = [wire.Send(context.random.randbytes(wire.ID_SIZE), max(stamp, 0), wire.recall_hash(secret))]
    if signer := context.options.signer:
        sends = [sign_send(signer, offer, send) for send in sends]
    stream = StreamBuffer(context, name, offer, data) if callable(data) else None
    supply = Supply(context, name, offer, stream)
    if not callable(data):
        supply.set_disk(data, bitmap.below(layout.generations))
        for index in {0, layout.first_content}:  # These are read while the receivers join, and kept.
            supply.want(index)
    info = TransferInfo(name, offer, offer.first_extent(), sends, expected=options.receivers)
    transfer = Transfer(context, info, supply, links)
    transfer.secret = secret
    transfer.files = 0 if callable(data) else data.files
    for link in links:
        transfer.downstream.attach(link, options.mode, None)
    transfer.source = _kind_of_source(options)(context, options, transfer.downstream, stream, spent)
    return transfer


def _kind_of_source(options: SendOptions) -> type[Source]:
    if not options.feedback:
        return OneWaySource
    return OpenSource if options.keep_open else EverybodySource if options.everybody else ConfirmedSource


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
