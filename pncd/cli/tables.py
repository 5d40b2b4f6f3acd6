"""Plain columns of text, and the list of a transfer's receivers."""

from collections import Counter
from collections.abc import Sequence

from pncd.protocol.status import ReceiverStatus, TransferStatus
from pncd.service.summary import format_countdown, is_silent
from pncd.service.units import format_share, format_size, plural

SUCCESSES_LISTED = 12  # in a summary; every receiver that lacks something is always listed
_URGENCY = {"failed": 0, "waiting": 1, "active": 1, "done": 2}


def columns(rows: Sequence[Sequence[str]], right: Sequence[int] = ()) -> list[str]:
    """Aligned lines. The columns numbered in `right` are set flush right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(cell.rjust(widths[i]) if i in right else cell.ljust(widths[i]) for i, cell in enumerate(row)).rstrip()
        for row in rows
    ]


def by_urgency(transfer: TransferStatus) -> list[ReceiverStatus]:
    """Failures first, then the slowest, so that a list that is cut short keeps what matters."""
    return sorted(transfer.receivers, key=lambda r: (_URGENCY[r.state], r.done, -r.loss, r.name))


def display_names(transfer: TransferStatus) -> dict[str, str]:
    """By id. Receivers of one name, as on one host or from one disk image, are told apart by their ids."""
    counts = Counter((receiver.name, receiver.role) for receiver in transfer.receivers)
    return {
        r.id: r.name
        + (f" #{r.id[:4]}" if counts[r.name, r.role] > 1 else "")
        + (" (relay)" if r.role == "relay" else "")
        for r in transfer.receivers
    }


def result_of(receiver: ReceiverStatus) -> str:
    if receiver.state == "failed":
        return f"failed: {receiver.detail}"
    if receiver.state != "done":
        silence = f"silent for {format_countdown(receiver.heard_ago)}"
        return silence if is_silent(receiver) else "resumed" if receiver.found else ""
    if receiver.skipped:
        return f"done, but skipped {plural(receiver.skipped, 'existing file')}"
    if receiver.found:
        return "already there" if receiver.found + receiver.zeros >= receiver.done else "done, resumed"
    return "done"


def server_of(receiver: ReceiverStatus) -> str:
    return f"via {receiver.served_by}" if receiver.served_by else ""


def progress_of(done: int, transfer: TransferStatus) -> str:
    """Rounds down, so that 100% means all of it."""
    return format_size(done) if transfer.stream or not transfer.size else f"{done * 100 // transfer.size}%"


def receiver_lines(transfer: TransferStatus) -> list[str]:
    receivers, names = by_urgency(transfer), display_names(transfer)
    listed = sum(receiver.state != "done" for receiver in receivers) + SUCCESSES_LISTED
    rows = []
    for receiver in receivers[:listed]:
        stale = transfer.state == "done" and receiver.role == "relay"  # nobody waits for a relay's last receipt
        progress = "" if stale else progress_of(receiver.done, transfer)
        result = "" if stale and receiver.state != "failed" else result_of(receiver)
        rows.append((names[receiver.id], progress, f"loss {format_share(receiver.loss)}", server_of(receiver), result))
    lines = columns(rows if any(row[3] for row in rows) else [(*row[:3], row[4]) for row in rows], right=[1])
    if rest := receivers[listed:]:
        lines.append(f"and {len(rest)} more done, with loss up to {format_share(max(r.loss for r in rest))}")
    return lines
