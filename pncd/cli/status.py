import sys
from collections.abc import Iterator

import click
import msgspec

from pncd.cli import FAILED, complain
from pncd.cli.tables import columns, progress_of, receiver_lines
from pncd.errors import PncdError, printable
from pncd.protocol.status import KINDS, PeerStatus, TransferStatus, UpstreamStatus
from pncd.service import control, summary
from pncd.service.sharing_words import sharing_lines
from pncd.service.snapshot import Snapshot
from pncd.service.units import format_duration, format_rate, format_share, format_size, plural
from pncd.service.wrapping import wrap_for

_HEARD = {
    "nothing": "heard nothing; check the addresses, the firewall, and that the other nodes run with the same key",
    "wrong key": "heard only packets with a wrong key; give every node the same code or key file",
    "other protocol version": "heard only some other protocol version; run the same release on every node",
    "junk": "heard only datagrams that are not pncd's; something else is sending to this port",
}
_DROPS = {"other_version": "other protocol version", "injected": "by add_loss", "kernel": "receive buffer full"}


@click.command()
@click.option(
    "--control", "path", type=click.Path(readable=False), metavar="SOCKET", help="The daemon's control socket."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object on a line for each daemon.")
def command(path: str | None, as_json: bool) -> None:
    """Show a daemon's transfers, peers and links.

    Without --control, show your own daemons and the system's, except those that were given a socket of their own.

    \b
    Examples:
      pncd status
      pncd status --control /run/pncd/sink/control.sock --json
    """
    shown = failed = 0
    for each in [path] if path else control.find_sockets():
        try:
            snapshot = control.ask(each)
        except PncdError as error:
            if path or not isinstance(error, control.NotRunning):
                complain(str(error))
                failed += 1
            continue
        if as_json:
            click.echo(msgspec.json.encode(snapshot))
        else:
            click.echo(
                "\n" * bool(shown) + "\n".join(wrap_for(sys.stdout, printable(line)) for line in describe(snapshot))
            )
        shown += 1
    if failed:
        raise click.exceptions.Exit(FAILED)
    if not shown:
        raise PncdError("no daemon is running here; if one was started with --control, give the same socket")


def describe(snapshot: Snapshot) -> Iterator[str]:
    node = snapshot.node
    yield f"{snapshot.role} {node.name} (pid {snapshot.pid}, up {format_duration(snapshot.uptime)})"
    yield from _indented(columns([(f"{title}:", text) for title, text in _facts(snapshot) if text]))
    for link in node.links:
        sent = f"{plural(link.packets, 'packet')}, {format_size(link.bytes)}"
        yield f"  link to {link.destination}: {format_rate(link.rate)}, {sent}"
        rows = [(f"peer {peer.address}", *_link_quality(peer)) for peer in link.peers]
        yield from _indented(columns(rows) or ["no peer has answered"], 2)
    for transfer in node.transfers:
        state = f"{transfer.state}: {transfer.detail}" if transfer.detail else transfer.state
        amount = format_size(transfer.size)
        if not transfer.stream and transfer.state != "done":
            amount = f"{progress_of(transfer.done, transfer)} of {amount}"
        yield f"  transfer {transfer.label}: {amount} in {format_duration(transfer.seconds)}, {state}"
        yield from _indented(list(_transfer_details(transfer)), 2)


def _facts(snapshot: Snapshot) -> Iterator[tuple[str, str]]:
    node, totals, outbox = snapshot.node, snapshot.node.totals, snapshot.outbox
    drops = msgspec.structs.asdict(node.drops)
    yield "listening", snapshot.listen or ""
    yield "storing in", snapshot.out or ""
    if outbox:
        yield "outbox", f"{outbox.directory}: {outbox.queued} queued ({outbox.failed} to try again), {outbox.sent} sent"
    yield "key", "" if snapshot.keyed else "none; anybody can read and forge packets"
    yield "trusts", "" if snapshot.trusts is None else ", ".join(snapshot.trusts) or "nobody; every transfer is refused"
    yield "cipher", snapshot.cipher
    yield "reload failed", snapshot.reload_error
    yield "network", _HEARD.get(snapshot.hearing) or f"{plural(node.accepted, 'packet')} accepted"
    yield "dropped", ", ".join(f"{n:,} {_DROPS.get(cause, cause.replace('_', ' '))}" for cause, n in drops.items() if n)
    verified = f", {format_size(totals['bytes'])} verified" if totals.get("bytes") else ""
    yield "transfers", f"{totals.get('done', 0)} done, {totals.get('failed', 0)} failed{verified}"
    yield "shared", f"{format_size(totals['shared'])} sent to neighbours" if totals.get("shared") else ""
    yield "packets sent", ", ".join(f"{totals[kind]:,} {kind}" for kind in KINDS if totals.get(kind))


def _transfer_details(transfer: TransferStatus) -> Iterator[str]:
    code = f"g={transfer.generation_size}, w={transfer.width}, GF({transfer.field})"
    yield f"{code}, symbols of {transfer.symbol_size} bytes{'' if transfer.feedback else ', one way'}"
    if transfer.found:
        yield f"{format_size(transfer.found)} was already there"
    if transfer.publisher:
        yield f"signed by {transfer.publisher}, {transfer.publisher_key}"
    if transfer.role != "source":
        spoilt = f", {plural(transfer.hash_failures, 'failed hash check')}" if transfer.hash_failures else ""
        yield f"received {transfer.innovative:,} innovative, {transfer.dependent:,} dependent{spoilt}"
    yield from sharing_lines(transfer)
    if transfer.serving and transfer.role == "sink":
        yield f"serving {plural(transfer.serving, 'neighbour')}"
    for kind, sent in transfer.sent.items():
        if sent.packets:
            yield f"sent {sent.packets:,} {kind}, mean width {sent.width / sent.packets:.0f}"
    live = transfer.state in ("waiting", "active")  # an ended transfer's figures stand still
    yield from columns(
        [(f"from {up.name} at {up.address}", *_link_quality(up, live), _part(up)) for up in transfer.upstreams]
    )
    if live and transfer.expected:
        yield summary.tally(transfer)
    yield from receiver_lines(transfer)


def _part(upstream: UpstreamStatus) -> str:
    return ", ".join(["sharer"] * upstream.sharer + ["only overheard"] * (not upstream.serves))


def _link_quality(neighbour: PeerStatus | UpstreamStatus, live: bool = True) -> tuple[str, str, str]:
    return (
        f"loss {format_share(neighbour.loss)}",
        f"round trip {format_duration(neighbour.round_trip)}",
        f"heard {format_duration(neighbour.heard_ago)} ago" if live else "",
    )


def _indented(lines: list[str], depth: int = 1) -> list[str]:
    return ["  " * depth + line for line in lines]
