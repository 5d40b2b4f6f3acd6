"""Puts the transfer of a source together."""

from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.crypto.signatures import sign_send
from pncd.protocol.link.link import Link
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Content, Reader
from pncd.protocol.send.info import TransferInfo
from pncd.protocol.transfer.confirmed import ConfirmedSource
from pncd.protocol.transfer.offer import Shape, make_offer
from pncd.protocol.transfer.source import Source
from pncd.protocol.transfer.stream import StreamBuffer
from pncd.protocol.transfer.supply import Supply
from pncd.protocol.transfer.transfer import Transfer
from pncd.protocol.wire import bitmap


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
    """Only the one that is needed is loaded, since a short send spends most of its time on imports."""
    if not options.feedback:
        from pncd.protocol.transfer.unconfirmed import OneWaySource

        return OneWaySource
    if options.keep_open or options.everybody:
        from pncd.protocol.transfer.gathering import EverybodySource, OpenSource

        return OpenSource if options.keep_open else EverybodySource
    return ConfirmedSource
