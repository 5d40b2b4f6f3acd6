"""Status records to feed to the parts that only display or pass them on."""

from pncd.protocol.events import Ended
from pncd.protocol.status import Drops, NodeReport, NodeStatus, ReceiverStatus, TransferStatus
from pncd.service.snapshot import Snapshot, hearing


def receiver(name, **changes):
    fields = {"id": name, "role": "sink", "state": "done", "done": 1000, "loss": 0.1, "heard_ago": 0.1, "detail": ""}
    return ReceiverStatus(name=name, **fields | changes)


def transfer(**changes):
    fields = {"id": "ab12", "label": "photos", "role": "source", "state": "done", "size": 1000, "seconds": 1.0}
    return TransferStatus(generation_size=1024, width=48, field=2, symbol_size=1280, **fields | changes)


def ended(paths=(), **changes):
    report = NodeReport(id="1", name="A", add_loss=0, cpu_seconds=0, transfer=transfer(**changes), links=[])
    return Ended(report, list(paths))


def node(**changes):
    fields = {"id": "1", "name": "A", "accepted": 0, "drops": Drops(), "links": [], "transfers": [], "totals": {}}
    return NodeStatus(**fields | changes)


def snapshot(**changes):
    status = node(**changes)
    fields = {"role": "sink", "pid": 1, "uptime": 4.0, "listen": "127.0.0.1:7077", "to": [], "out": "in", "keyed": True}
    return Snapshot(**fields, hearing=hearing(status), reloads=0, reload_error="", outbox=None, node=status)
