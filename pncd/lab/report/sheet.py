"""Runs as CSV, one a row. Rates are bits a second, times are seconds and losses are shares of 1."""

import csv
import io
from collections.abc import Iterable

from msgspec.structs import asdict

from pncd.lab.report.graph import Hop
from pncd.lab.report.outcome import Outcome
from pncd.protocol.status import KINDS
from pncd.service.results import Setting

LINKS_LISTED = 32  # the lossiest of each run get columns of their own
_FORMULA = ("=", "+", "-", "@")


def to_csv(outcomes: Iterable[Outcome]) -> bytes:
    rows = [_row(outcome) for outcome in outcomes]
    text = io.StringIO()
    writer = csv.writer(text)
    names = list(dict.fromkeys(name for row in rows for name in row))
    writer.writerow(map(_cell, names))
    writer.writerows([_cell(row.get(name)) for name in names] for row in rows)
    return text.getvalue().encode()


def _row(outcome: Outcome) -> dict[str, object]:
    run, transfer, hops = outcome.run, outcome.transfer, outcome.graph.hops
    label = run.label or (transfer and transfer.label)
    row: dict[str, object] = {"ended": run.ended, "network": run.network, "label": label}
    row |= asdict(run.setting) if run.setting else dict.fromkeys(Setting.__struct_fields__)
    later = {name: row.pop(name) for name in ("delivery", "share")}  # The columns of version 0.1 keep their places.
    if transfer:  # as they were, where the setting says auto
        row |= {name: getattr(transfer, name) for name in ("size", "generation_size", "width", "field", "symbol_size")}
    relayed = outcome.sent("relay")
    row |= {
        "repeat": run.repeat,
        "seed": run.seed,
        "state": "done" if outcome.done else "failed",
        "detail": outcome.detail,
        "seconds": outcome.seconds,
        "goodput": outcome.goodput,
        "min_cut": outcome.min_cut,
        "forwarding": outcome.forwarding,
        "rate_in_force": outcome.rate,
        "worst_loss": max((hop.loss for hop in hops), default=None),
        "artificial_loss": max(outcome.added_loss.values(), default=0),
        "source_packets": outcome.sent("source").total(),
        **{f"relay_{kind}": relayed[kind] for kind in KINDS if kind != "encoded"},
        "innovative": sum(node.transfer.innovative for node in run.nodes),
        "dependent": sum(node.transfer.dependent for node in run.nodes),
        "cpu_seconds": sum(node.cpu_seconds for node in run.nodes),
        "notes": " ".join(run.notes.split()),
        **later,
        "one_channel": outcome.one_channel,
        "overhead": outcome.overhead,
        "dependent_per_generation": outcome.dependent,
        "transmissions": outcome.transmissions,
        "overheard": _overheard(outcome),
    }
    listed = set(sorted(hops, key=lambda hop: -hop.loss)[:LINKS_LISTED])
    for hop in (hop for hop in hops if hop in listed):
        figures: dict[str, object] = {
            "loss": hop.loss,
            "burst": hop.mean_burst,
            "round_trip": hop.round_trip,
            "rate": hop.transmitter.rate,
        }
        if hop.feedback_loss is not None:
            figures["feedback_loss"] = hop.feedback_loss
        figures |= _radio_figures(hop)
        row |= {f"{name} {hop.sender.name}>{hop.receiver.name}": value for name, value in figures.items()}
    return row


def _overheard(outcome: Outcome) -> int | None:
    """Innovative packets that came past a relay."""
    counts = [hop.count.innovative if hop.count else None for hop in outcome.graph.hops if hop.overheard]
    return None if None in counts or not outcome.graph.hops else sum(filter(None, counts))


def _radio_figures(hop: Hop) -> dict[str, object]:
    """What is heard comes from the link's receiver, and what is sent from its sender. Wired links add no columns."""
    heard, sent = hop.radio, hop.sender.radio_towards(hop.receiver)
    figures = {
        "channel": heard and heard.channel,
        "signal": heard and heard.signal,
        "busy": heard and heard.busy,
        "bit_rate": sent and sent.send_rate,
        "retries": sent and sent.retries,
    }
    return {name: value for name, value in figures.items() if value is not None}


def _cell(value: object) -> object:
    if isinstance(value, float):
        return round(value) if value >= 1e6 else round(value, 6)
    if isinstance(value, str):  # In some locales a spreadsheet begins a cell at each semicolon.
        return ";".join(f"'{part}" if part.lstrip(' "').startswith(_FORMULA) else part for part in value.split(";"))
    return value
