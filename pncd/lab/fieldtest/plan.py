"""A field test's plan, from YAML. Its keys have the names and the syntax of the roles' settings."""

from collections.abc import Iterator, Mapping
from itertools import product
from math import prod
from typing import Any

from msgspec import Struct
from msgspec.structs import replace

from pncd.errors import PncdError, printable
from pncd.protocol.options import SendOptions
from pncd.protocol.transfer.offer import choose_shape
from pncd.protocol.wire.limits import MAX_SYMBOL_SIZE
from pncd.service import units
from pncd.service.config import key_path
from pncd.service.results import LONGEST_TEXT, Setting
from pncd.service.rules import KEY_SETTINGS, Conflict, build
from pncd.service.settings import SETTINGS, Settings
from pncd.service.yamlfile import Node, read_yaml

MOST_RUNS = 10_000
SIZE = 10_000_000  # bytes; some 10,000 packets, which give a link's loss to about half a point
# A run may take this long, and this many times what it would without loss, before it counts as failed.
TIMEOUT_BASE, TIMEOUT_FACTOR = 15.0, 10.0
PRESUMED_RATE = 10e6  # for the timeout, where the rate is to be found
LONGEST_LABEL = 100  # characters; it has to fit a heading
LEAST_LIKELY_SIZE = 1000  # bytes; a size without a unit that does not even fill a packet has most likely lost its unit

_SOURCE = ("to", *KEY_SETTINGS, "name", "interface", "ttl", "max_rate", "add_loss", "receivers", "timeout")
_SWEPT = tuple(name for name in Setting.__struct_fields__ if name not in _SOURCE)
_ALIASES = {
    "g": "generation_size",
    "w": "width",
    "repeat": "repeats",
    "sharing": "share",
    "\u03bc": "mu",
    "\u03b4": "delta",
}


class Plan(Struct, frozen=True, kw_only=True):
    source: Settings
    settings: list[Setting]
    repeats: int
    skipped: int  # combinations whose width is not less than their generation size
    label: str
    notes: str

    @property
    def network(self) -> str:
        return ", ".join(sorted(map(str, self.source.to)))

    def runs(self) -> list[tuple[Setting, int]]:
        """Each setting once before any twice, so that a link that drifts treats them all alike."""
        return [(setting, repeat) for repeat in range(1, self.repeats + 1) for setting in self.settings]

    def timeout(self, setting: Setting) -> float:
        rate = min(setting.rate or PRESUMED_RATE, self.source.max_rate or float("inf"))
        return self.source.timeout or round(TIMEOUT_BASE + TIMEOUT_FACTOR * 8 * setting.size / rate)


def load_plan(path: str, overrides: Mapping[str, Any] | None = None) -> Plan:
    """`overrides` take the place of the file's label, notes and settings of the source."""
    overrides = dict(overrides or {})
    try:
        nodes = read_yaml(path).document([*_SOURCE, *_SWEPT, "label", "notes", "repeats", "sweep"], aliases=_ALIASES)
    except PncdError as error:  # A plan's keys have a page of their own.
        raise PncdError(str(error).replace("docs/settings.md", "docs/field-tests.md")) from None
    swept = nodes["sweep"].mapping(_SWEPT, aliases=_ALIASES) if "sweep" in nodes else {}
    for name in (name for name in _SWEPT if name in nodes):
        if name in swept:
            raise swept[name].error(f"{name} is also set on line {nodes[name].line}; keep one")
        swept[name] = nodes[name]
    label = overrides.pop("label", nodes["label"].value(parse_label) if "label" in nodes else "")
    notes = overrides.pop("notes", _notes(nodes["notes"]) if "notes" in nodes else "")
    source = _source(path, nodes, overrides)
    repeats = nodes["repeats"].value(units.integer(1, MOST_RUNS)) if "repeats" in nodes else 1

    axes = {name: list(dict.fromkeys(_values(name, swept[name]))) for name in _SWEPT if name in swept}
    if (count := repeats * prod(map(len, axes.values()))) > MOST_RUNS:
        raise PncdError(f"{path}: this makes {count:,} runs, and the limit is {MOST_RUNS:,}; sweep fewer values")
    everything = list(dict.fromkeys(_combinations(axes, source.send_options().receivers)))
    possible = [setting for setting in everything if (setting.width or 0) < setting.generation_size]
    if not possible:
        raise swept["width"].error("width must be less than the generation size; lower it, or raise g")
    for setting in possible:
        try:
            choose_shape(setting.send_options(1), 2 * MAX_SYMBOL_SIZE)  # the path's own MTU is for the run to find
        except PncdError as error:
            raise PncdError(f"{path}: {error}") from None
    if "size" in swept:
        _doubt_bare_sizes(swept["size"])
    return Plan(
        source=source,
        settings=possible,
        repeats=repeats,
        skipped=len(everything) - len(possible),
        label=label,
        notes=notes,
    )


def parse_label(text: str) -> str:
    return _within(printable(" ".join(text.split())), LONGEST_LABEL)


def parse_notes(text: str) -> str:
    lines = (printable(" ".join(line.split())) for line in text.strip().splitlines())
    return _within("\n".join(lines), LONGEST_TEXT)


def _within(text: str, most: int) -> str:
    if len(text) > most:
        raise PncdError(f"{units.quote(text)} has {len(text):,} characters, and the limit is {most:,}; shorten it")
    return text


def _notes(node: Node) -> str:
    """The items of a list become lines."""
    text = "\n".join(item.value(str) for item in node.items())
    try:
        return parse_notes(text)
    except PncdError as error:
        raise node.error(f"notes: {error}") from None


def _doubt_bare_sizes(node: Node) -> None:
    """In `[1, 5, 10MB]` the unit belongs to the last value alone, which is seldom what was meant."""
    sizes = [(item.value(str).strip(), item.value(_size)) for item in node.items()]
    unit = next((unit for text, _ in reversed(sizes) if (unit := text.lstrip("0123456789.+_eE "))), "MB")
    if bare := [text for text, size in sizes if text[-1].isdigit() and size < LEAST_LIKELY_SIZE]:
        written, meant = ", ".join(bare), ", ".join(text + unit for text in bare)
        units.doubt(str(node.error(f"size: without a unit, {written} is read as bytes; did you mean {meant}?")))


def _values(name: str, node: Node) -> list[Any]:
    return node.values({"size": _size, "share": units.parse_switch}.get(name) or SETTINGS[name].kind.parse)


def _size(text: str) -> int:
    if size := units.parse_size(text):
        return size
    raise PncdError("nothing can be measured with no data; write a size like 10MB")


def _source(path: str, nodes: dict[str, Node], overrides: Mapping[str, Any]) -> Settings:
    replaced = {*overrides, *(KEY_SETTINGS if overrides.keys() & KEY_SETTINGS else ())}
    given = {name: nodes[name] for name in _SOURCE if name in nodes and name not in replaced}
    values = {name: _source_value(name, node) for name, node in given.items()}
    try:
        # The data is generated, but the rules for a source ask for something to send.
        return build("source", {"paths": (path,), **values, **overrides}, str)
    except Conflict as error:
        if error.setting in given:
            raise given[error.setting].error(str(error)) from None
        raise PncdError(f"{path}: {error}") from None


def _source_value(name: str, node: Node) -> Any:
    if name == "key_file":
        return key_path(node)
    return tuple(_values(name, node)) if name == "to" else node.value(SETTINGS[name].kind.parse)


def _combinations(axes: dict[str, list[Any]], receivers: int) -> Iterator[Setting]:
    usual = Setting(size=SIZE, receivers=receivers, generation_size=SendOptions().generation_size)
    for values in product(*axes.values()):
        yield replace(usual, **dict(zip(axes, values, strict=True))).settled()
