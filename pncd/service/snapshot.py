"""What the control socket says, which is also the output of `pncd status --json`."""

from typing import Literal

from msgspec import Struct

from pncd.protocol.status import NodeStatus, Role

FORMAT_VERSION = 1

Hearing = Literal["peers", "wrong key", "other protocol version", "junk", "nothing"]


class OutboxStatus(Struct, kw_only=True):
    directory: str
    queued: int  # entries not yet sent, with those that are still being written or are to be tried again
    failed: int  # those of them whose last try failed
    sent: int  # since the outbox was opened


class Snapshot(Struct, kw_only=True):
    version: int = FORMAT_VERSION
    role: Role
    pid: int
    uptime: float
    listen: str | None
    to: list[str]
    out: str | None
    keyed: bool
    cipher: str = ""  # which code protects the packets; empty from a daemon before 0.2
    trusts: list[str] | None = None  # the names of the publishers, if it takes only signed transfers
    hearing: Hearing
    reloads: int  # that succeeded
    reload_error: str  # why the last one failed
    outbox: OutboxStatus | None
    node: NodeStatus


def hearing(node: NodeStatus) -> Hearing:
    """The best that the node has heard since it started."""
    drops = node.drops
    if node.accepted:
        return "peers"
    if drops.wrong_key or drops.other_version:
        return "wrong key" if drops.wrong_key >= drops.other_version else "other protocol version"
    return "junk" if drops.junk or drops.malformed else "nothing"
