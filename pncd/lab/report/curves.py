"""Goodput, overhead and transmissions against each number that a sweep varied."""

from collections import defaultdict
from collections.abc import Callable, Iterator

from msgspec import Struct

from pncd.lab.report.plots import COLOURS, Axis, Line, LogAxis, Plot, Point, Scale, SweptAxis, highest
from pncd.lab.report.ranking import Entry, Ranking, labels

# A setting's numbers: the name on the page, the part of `ranking.words` that shows it, and its quantity.
NUMBERS = {
    "width": ("the width w", "w", "number"),
    "generation_size": ("the generation size g", "g", "number"),
    "field": ("the field size q", "field", "number"),
    "mu": ("\u03bc", "mu", "number"),
    "delta": ("\u0394", "delta", "number"),
    "rate": ("the rate", "rate", "rate"),
    "symbol_size": ("the symbol size", "symbol_size", "size"),
    "size": ("the size", "size", "size"),
}
WIDE_RANGE = 30  # packets of overhead, past which a linear axis would flatten the 1.6 of a good code

Curve = list[tuple[float, Entry]]


class Against(Struct):
    """The plots against one number. Each has the same lines: one for each combination of the other settings."""

    name: str
    plots: list[Plot]
    legend: list[Line]
    left_out: int  # lines, of the slowest settings
    has_bounds: bool  # the paper's


def against_each_number(ranking: Ranking) -> Iterator[Against]:
    entries = [entry for entry in ranking.entries if entry.goodputs]
    for number, (name, part, quantity) in NUMBERS.items():
        values = sorted({value for entry in entries if (value := getattr(entry.setting, number)) is not None})
        if len(values) < 2:
            continue
        names = labels([entry.setting for entry in entries], without=part)
        curves: dict[str, Curve] = defaultdict(list)
        for entry in entries:
            if (value := getattr(entry.setting, number)) is not None:
                curves[names[entry.setting]].append((value, entry))
            elif number in ("mu", "delta"):  # A policy that has no use for them is a level line to compare with.
                curves[names[entry.setting]] += [(values[0], entry), (values[-1], entry)]
        drawn = {name: sorted(curve, key=lambda point: point[0]) for name, curve in list(curves.items())[:COLOURS]}
        yield _against(name, SweptAxis(values, quantity), number, drawn, len(curves) - len(drawn))


def _against(name: str, x: Scale, number: str, curves: dict[str, Curve], left_out: int) -> Against:
    def lines(figure: Callable[[Entry], float | None]) -> list[Line]:
        return [
            Line(label, f"line{n}", _points(curve, figure), dotted=getattr(curve[0][1].setting, number) is not None)
            for n, (label, curve) in enumerate(curves.items(), 1)
        ]

    goodputs, sent = lines(lambda entry: entry.mean), lines(lambda entry: entry.transmissions)
    plots = [Plot("Goodput", x, Axis(highest(goodputs), "rate"), goodputs)]

    counted = any(entry.overhead is not None for curve in curves.values() for _, entry in curve)
    bounds = _paper_bounds(curves) if counted else []
    overheads = bounds + lines(lambda entry: entry.overhead if counted else entry.dependent)
    most = highest(overheads)
    title = "Overhead for each generation" if counted else "Dependent packets for each generation"
    plots.append(Plot(title, x, LogAxis(most) if most > WIDE_RANGE else Axis(most, "number"), overheads))

    if highest(sent):
        least: dict[float, float] = {}
        for value, entry in sorted((point for curve in curves.values() for point in curve), key=lambda p: p[0]):
            if floor := entry.least_transmissions:
                least[value] = min(floor, least.get(value, floor))
        sent.insert(0, Line("", "bound", list(least.items())))
        plots.append(Plot("Transmissions for each symbol", x, Axis(highest(sent), "number"), sent))
    return Against(name, plots, [line for line in goodputs if line.name], left_out, bool(bounds))


def _points(curve: Curve, figure: Callable[[Entry], float | None]) -> list[Point]:
    return [(value, figure(entry)) for value, entry in curve]


def _paper_bounds(curves: dict[str, Curve]) -> list[Line]:
    """In the colour of the line that they apply to, or of the first if they apply to several."""
    found: dict[tuple[Point, ...], Line] = {}
    for n, curve in enumerate(curves.values(), 1):
        bounds = [(value, pair) for value, entry in curve if (pair := entry.typical.overhead_bounds)]
        for side in (0, 1) if bounds else ():
            points = tuple((value, round(pair[side], 3)) for value, pair in bounds)
            found.setdefault(points, Line("", f"bound line{n}", points))
    return list(found.values())
