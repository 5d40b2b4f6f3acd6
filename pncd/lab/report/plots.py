"""Axes and lines. Positions are percentages, so that they fit a screen of any width."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from math import ceil, floor, log, log1p, log10
from typing import Protocol

from msgspec import Struct

MOST_TICKS = 5
COLOURS = 6  # lines that the style sheet can tell apart
LEAST_GAP = 12  # percent of an axis between two labels, which keeps them apart on a phone
UNITS = {
    "rate": ((1e9, "Gbit/s"), (1e6, "Mbit/s"), (1e3, "kbit/s"), (1, "bit/s")),
    "size": ((1e9, "GB"), (1e6, "MB"), (1e3, "kB"), (1, "bytes")),
    "time": ((1, "seconds"), (1e-3, "milliseconds")),
    "count": ((1e6, "millions of symbols"), (1, "symbols")),
    "share": ((0.01, "percent"),),
    "number": ((1, ""),),
}


class Scale(Protocol):
    unit: str
    ticks: list[tuple[float, str]]  # a position and its label

    def at(self, value: float) -> float: ...


class Axis:
    """From zero to a round number at or above `most`."""

    def __init__(self, most: float, quantity: str) -> None:
        scale, self.unit = _unit(most, quantity)
        most = most or scale
        power = 10.0 ** floor(log10(most / MOST_TICKS))
        step = next(power * factor for factor in (1, 2, 5, 10, 20) if power * factor * MOST_TICKS >= most)
        steps = ceil(most / step)
        self._end = step * steps
        self.ticks = [(self.at(n * step), f"{n * step / scale:,.6g}") for n in range(steps + 1)]

    def at(self, value: float) -> float:
        return round(min(100 * value / self._end, 100), 2)


class LogAxis:
    """From zero to a power of ten, by the logarithm of one more than the value, so that zero has a place."""

    unit = "logarithmic"

    def __init__(self, most: float) -> None:
        powers = [10**n for n in range(ceil(log10(most)) + 1)]
        self._end = log1p(powers[-1])
        self.ticks = [(self.at(value), f"{value:,}") for value in (0, *powers)]

    def at(self, value: float) -> float:
        return round(100 * log1p(value) / self._end, 2)


class LevelAxis:
    """Whole tens of dBm around the `levels`."""

    unit = "dBm"

    def __init__(self, levels: Sequence[float]) -> None:
        self._low = 10 * floor((min(levels) - 1) / 10)
        step = 10 * ceil((max(levels) + 1 - self._low) / (10 * MOST_TICKS))
        steps = ceil((max(levels) + 1 - self._low) / step)
        self._span = steps * step
        self.ticks = [(100 * n / steps, str(self._low + n * step)) for n in range(steps + 1)]

    def at(self, value: float) -> float:
        return round(100 * (value - self._low) / self._span, 2)


class SweptAxis:
    """Spans two or more swept `values`, which are its ticks. Those that multiply, like 16, 32, 64, lie evenly."""

    def __init__(self, values: Iterable[float], quantity: str) -> None:
        ordered = sorted(set(values))
        scale, self.unit = _unit(ordered[-1], quantity)
        self._first, self._last = ordered[0], ordered[-1]
        self._logarithmic = 0 < 8 * self._first <= self._last
        self.ticks: list[tuple[float, str]] = []
        for value in ordered:
            if not self.ticks or self.at(value) - self.ticks[-1][0] >= LEAST_GAP:
                self.ticks.append((self.at(value), f"{value / scale:,.4g}"))

    def at(self, value: float) -> float:
        if self._logarithmic:
            return round(100 * log(value / self._first) / log(self._last / self._first), 2)
        return round(100 * (value - self._first) / (self._last - self._first), 2)


def _unit(most: float, quantity: str) -> tuple[float, str]:
    return next((unit for unit in UNITS[quantity] if most >= unit[0]), UNITS[quantity][-1])


Point = tuple[float, float | None]  # a line has a gap where the second is None


class Line(Struct):
    name: str  # empty for one that has no place in the legend
    style: str
    points: Sequence[Point]
    dotted: bool = False  # each point is marked


class Plot(Struct):
    title: str
    x: Scale
    y: Scale
    lines: list[Line]

    def path(self, line: Line) -> str:
        """In SVG's syntax."""
        stretches = (list(points) for known, points in groupby(line.points, lambda p: p[1] is not None) if known)
        return "".join("M" + " ".join(map(self._place, points)) + "h0" for points in stretches)

    def dots(self, line: Line) -> str:
        """Strokes of no length, whose round ends stay round however the picture is stretched."""
        return "".join(f"M{self._place(point)}h0" for point in line.points if point[1] is not None)

    def _place(self, point: Point) -> str:
        return f"{self.x.at(point[0]):.1f},{100 - self.y.at(point[1] or 0.0):.1f}"


def highest(lines: Iterable[Line]) -> float:
    return max((value for line in lines for _, value in line.points if value is not None), default=0.0)
