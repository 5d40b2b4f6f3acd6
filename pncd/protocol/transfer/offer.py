"""Turns what a source was told, and what its links can carry, into the code of a transfer."""

import contextlib

from blake3 import blake3
from msgspec import Struct

from pncd.coding import Code, default_width
from pncd.errors import PncdError
from pncd.protocol import wire
from pncd.protocol.context import Context
from pncd.protocol.options import SendOptions
from pncd.protocol.ports import Content
from pncd.protocol.wire.layout import Layout, chunk_size
from pncd.protocol.wire.limits import MAX_SYMBOL_SIZE

SYMBOL_SIZE = 1280  # leaves room for a dense GF(2) vector of g=1024 in an MTU of 1500, on IPv6 too
# Where processors set the speed, it goes by the number of packets. But wide repair then has no room, and a tunnel on
# a later hop costs a new start. So larger symbols are for much data, sent to one sink as fast as it will go.
BULK_SYMBOL_SIZE = 1408
BULK_SIZE, BULK_RATE = 100_000_000, 500e6  # bytes, and bits a second
# A stream or a one-way transfer cannot start again with smaller symbols, so its datagrams fit every path at once.
NARROWEST = 1280 - 48  # bytes of datagram: the least MTU of IPv6, and of most tunnels
ALIGNMENT = 32  # bytes; the kernel works in whole vectors
MOST_LOSS = 0.95


class Shape(Struct, frozen=True):
    """What must be settled before content can be cut and hashed."""

    width: int
    symbol_size: int
    chunk_size: int


def is_bulk(options: SendOptions, size: int, ceiling: float) -> bool:
    """Whether files of `size` bytes in all should go in larger symbols."""
    simple = options.receivers == 1 and options.feedback and options.mode == "auto"
    return simple and size >= BULK_SIZE and ceiling >= BULK_RATE


def choose_shape(options: SendOptions, datagram_limit: int, bulk: bool = False, stream: bool = False) -> Shape:
    if (stream or not options.feedback) and options.symbol_size is None and datagram_limit > NARROWEST:
        with contextlib.suppress(PncdError):  # A vector that is too long for it may still fit this path.
            return choose_shape(options, NARROWEST)
    size, field, width = options.generation_size, options.field, options.width
    Code(size, width or 0, field, options.symbol_size or SYMBOL_SIZE)  # names what is impossible
    if width is None:
        # Without feedback the rare generation that needs many more packets is lost, so its tail must be thin too.
        width = min(default_width(size, field) * (1 if options.feedback else 2), size - 1)
    room = min(datagram_limit - wire.DATA_OVERHEAD, MAX_SYMBOL_SIZE)
    bare = Code(size, width, field, 1)
    largest = room - (bare.packet_size() - 1)
    if largest < 1:
        raise PncdError(f"a vector of width {width} over GF({field}) does not fit the MTU; lower -w")
    if options.symbol_size and options.symbol_size > largest:
        raise PncdError(
            f"symbols of {options.symbol_size} bytes do not fit the MTU; use --symbol-size {largest} or less"
        )
    widened = width * 3 // 2 if bulk else width * 2  # by recoding
    roomy = room - (bare.packet_size(min(widened, size - 1)) - 1)
    fitting = roomy - roomy % ALIGNMENT if roomy > max(largest // 2, ALIGNMENT) else largest
    symbol_size = options.symbol_size or min(BULK_SYMBOL_SIZE if bulk else SYMBOL_SIZE, fitting)
    try:
        return Shape(width, symbol_size, chunk_size(size, symbol_size))
    except ValueError as error:
        raise PncdError(f"{error}; change -g or --symbol-size") from None


def make_offer(context: Context, options: SendOptions, shape: Shape, content: Content | None) -> wire.Offer:
    """`content` is None for a stream."""
    one_way = None
    if not options.feedback:
        if not context.options.rate:
            raise PncdError("without feedback the rate cannot be found; give a fixed one, such as --rate 10mbit")
        if not (0 <= options.expect_loss <= MOST_LOSS and 1e-12 <= options.failure < 1):
            raise PncdError(f"the expected loss must be at most {MOST_LOSS:.0%}, and the failure probability below 1")
        needed = default_width(options.generation_size, options.field) * (1.5 if options.mode == "random" else 1)
        if options.mode == "sequential" or shape.width < min(needed, options.generation_size - 1):
            text = "this code needs more packets than the failure probability allows for; leave out -w and --mode"
            context.notice("warning", "weak code", text)
        one_way = wire.OneWay(options.expect_loss, options.failure, context.options.rate)
    manifest = content.manifest if content else b""
    digest = blake3(manifest).digest() if manifest else context.random.randbytes(32)
    size = content.size if content else None
    try:
        layout = Layout(options.generation_size, options.field, shape.symbol_size, len(manifest), size, digest)
    except ValueError as error:
        raise PncdError(str(error)) from None
    label = wire.clip(content.label, wire.NAME_SIZE) if content else wire.clip(options.stream_name, wire.LABEL_SIZE)
    return wire.Offer(layout, shape.width, label, one_way, options.trial)
