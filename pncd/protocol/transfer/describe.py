"""The parts of a status or report that every role fills in alike."""

from msgspec.structs import replace

from pncd.protocol import wire
from pncd.protocol.context import Context, shown
from pncd.protocol.link.link import Link
from pncd.protocol.send.announcer import Bulletin
from pncd.protocol.status import NodeReport, Role, State, TransferStatus


def transfer_status(bulletin: Bulletin, role: Role, state: State) -> TransferStatus:
    offer, layout = bulletin.offer, bulletin.offer.layout
    return TransferStatus(
        id=bulletin.transfer.hex(),
        label=shown(offer.label),
        role=role,
        state=state,
        size=bulletin.extent.size,
        stream=layout.size is None,
        feedback=offer.one_way is None,
        generation_size=layout.generation_size,
        width=offer.width,
        field=layout.field,
        symbol_size=layout.symbol_size,
        symbols=layout.total_symbols(bulletin.extent.size),
        sent={kind: replace(sent) for kind, sent in bulletin.sent.items()},
    )


def node_report(context: Context, transfer: TransferStatus, links: list[Link], cpu_before: float) -> NodeReport:
    return NodeReport(
        id=context.id.hex(),
        name=shown(context.name),
        add_loss=context.options.add_loss,
        cpu_seconds=context.cpu_time() - cpu_before,
        transfer=transfer,
        links=[link.status() for link in links],
    )


def first_extent(offer: wire.Offer) -> wire.Extent:
    layout = offer.layout
    return wire.Extent(layout.generations, layout.size or 0, final=layout.size is not None)
