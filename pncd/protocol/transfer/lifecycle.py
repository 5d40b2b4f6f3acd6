"""The life of a transfer at one node, whatever its role.

A transfer runs until this node has a verdict: a source by its receipts, a sink by its disk, a relay by how its
upstream ended. The verdict never changes, but it does not end the work. A sink still answers its upstreams, a relay
that keeps a copy still relays, and the source of a field test collects the reports. Then the senders announce the
close, and once they have, and no upstream is left, the transfer is closed. A sink remembers a closed transfer, and
opens it again to repeat its receipt for a source that missed it.

docs/architecture.md draws this table, and a test keeps the two alike.
"""

from enum import Enum, auto
from typing import NamedTuple


class TransferState(Enum):
    RUNNING = auto()
    DECIDED = auto()
    COLLECTING = auto()
    CLOSING = auto()
    CLOSED = auto()


class Trigger(Enum):
    DECIDE = auto()
    COLLECT = auto()
    CLOSE = auto()
    FINISH = auto()
    REOPEN = auto()


TRANSITIONS = {
    (TransferState.RUNNING, Trigger.DECIDE): TransferState.DECIDED,
    (TransferState.DECIDED, Trigger.COLLECT): TransferState.COLLECTING,
    (TransferState.DECIDED, Trigger.CLOSE): TransferState.CLOSING,
    (TransferState.COLLECTING, Trigger.CLOSE): TransferState.CLOSING,
    (TransferState.CLOSING, Trigger.FINISH): TransferState.CLOSED,
    (TransferState.CLOSED, Trigger.REOPEN): TransferState.DECIDED,
}


class Verdict(NamedTuple):
    error: str  # empty after a success
    at: float
