"""Reads results files, and joins the records that several nodes made of one transfer.

Clocks play no part. Records belong together if they have one transfer id and one names the other's node.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable

import msgspec
from msgspec import Struct

from pncd.errors import printable
from pncd.protocol.status import NodeReport
from pncd.service import results
from pncd.service.results import Kind, Run


class Study(Struct):
    """Runs that can be compared: a field test in one place, simulations on one network, or else ordinary transfers."""

    kind: Kind
    title: str
    runs: list[Run]
    dropped: int = 0
    path: str = ""  # the file of a field test

    @property
    def label(self) -> str:
        return self.runs[0].label

    @property
    def notes(self) -> list[str]:
        """They may have been changed between runs."""
        return [notes for notes in dict.fromkeys(run.notes for run in self.runs) if notes]


def read_studies(paths: Iterable[str]) -> list[Study]:
    studies: dict[Hashable, Study] = {}
    seen: set[bytes] = set()
    for path in dict.fromkeys(paths):
        found = results.load(path)
        for run in latest(found.runs) if found.kind == "fieldtest" else found.runs:
            if (whole := msgspec.json.encode(run)) not in seen:  # or a copy of a file would count twice
                seen.add(whole)
                # Two files of field tests to one address may be of different places, even without labels.
                file = printable(path) if found.kind == "fieldtest" else ""
                title = f"{file}, to {run.network}" if file else run.network
                key = (found.kind, run.network, file, run.label)
                studies.setdefault(key, Study(found.kind, title, [], path=file)).runs.append(run)
        if ordinary := studies.get((found.kind, "", "", "")):
            ordinary.dropped += found.dropped
    tests = [run for study in studies.values() if study.kind == "fieldtest" for run in study.runs]
    for study in studies.values():
        if study.kind == "transfers":
            study.runs = _join(_without_tests(study.runs, tests))
    return [study for study in studies.values() if study.runs]


def latest(runs: list[Run]) -> list[Run]:
    """A field test's runs, where one that was tried again stands for its earlier tries."""
    return list({(run.network, run.label, run.setting, run.repeat): run for run in runs}.values())


def _without_tests(runs: list[Run], tests: list[Run]) -> list[Run]:
    """A node's own record of a field test fills the gap if its counters never reached the source."""
    by_id = {test.nodes[0].transfer.id: test for test in tests if test.nodes}
    rest = []
    for run in (run for run in runs if run.nodes):
        if test := by_id.get(run.nodes[0].transfer.id):
            present = {node.id for node in test.nodes}
            test.nodes += [node for node in run.nodes if node.id not in present]
        else:
            rest.append(run)
    return rest


def _join(runs: list[Run]) -> list[Run]:
    """A daemon may have carried the same content more than once. Then records pair off from the last."""
    groups = [[number] for number in range(len(runs))]  # those that are joined share one list
    nodes = [run.nodes[0] for run in runs]
    by_node: dict[tuple[str, str], list[int]] = defaultdict(list)
    fed_by: dict[tuple[str, str], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    confirmed_to: dict[tuple[str, str], list[int]] = defaultdict(list)
    for number, node in enumerate(nodes):
        by_node[node.transfer.id, node.id].append(number)
        for sender in dict.fromkeys(upstream.id for upstream in node.transfer.upstreams):
            fed_by[node.transfer.id, sender][node.id].append(number)
        for receiver in _receivers(node) if node.transfer.role == "source" else ():
            confirmed_to[node.transfer.id, receiver].append(number)

    def pair(ours: list[int], theirs: list[int]) -> None:
        for one, other in zip(reversed(ours), reversed(theirs), strict=False):
            kept, merged = sorted((groups[one], groups[other]), key=len, reverse=True)
            if {nodes[number].id for number in kept}.isdisjoint(nodes[number].id for number in merged):
                kept += merged
                for number in merged:
                    groups[number] = kept

    for key, listeners in fed_by.items():
        senders = by_node.get(key) or max(listeners.values(), key=len)  # without its record, join those that it fed
        for listener, records in listeners.items():
            pair([number for number in senders if listener in _receivers(nodes[number])] or senders, records)
    for key, sources in confirmed_to.items():  # across a relay whose record is missing
        strays = [n for n in by_node.get(key, ()) if all(nodes[m].transfer.role != "source" for m in groups[n])]
        pair(sources, strays)

    joined = []
    for group in (group for number, group in enumerate(groups) if number == max(group)):
        members = [runs[n] for n in sorted(group, key=lambda n: (nodes[n].transfer.role != "source", n))]
        joined.append(Run(ended=members[0].ended, nodes=[node for run in members for node in run.nodes]))
    return joined


def _receivers(node: NodeReport) -> set[str]:
    return {receiver.id for receiver in node.transfer.receivers}
