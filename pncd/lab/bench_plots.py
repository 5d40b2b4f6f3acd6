"""The paper's three figures of results, from this machine's measurements."""

from collections.abc import Sequence
from importlib import import_module
from itertools import groupby
from pathlib import Path
from typing import Any

from pncd.coding import analysis
from pncd.errors import PncdError
from pncd.lab import bench

G, WIDTH, MU, MOST_DELTA = 512, 48, 12, 24  # the paper's relay
MIX_RUNS = 20
BLUE, ORANGE, GREY = "#0072b2", "#e69f00", "#999999"


def prepare(directory: Path) -> None:
    """Fails now if plotting would fail after the measurements."""
    try:
        import_module("matplotlib.figure")
    except ImportError:
        raise PncdError(
            "plots need matplotlib; run `pip install matplotlib`, or on Debian install python3-matplotlib"
        ) from None
    try:
        directory.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise PncdError(f"cannot make the directory {directory}: {error.strerror}") from None


def plot(results: Sequence[bench.Result], directory: Path, seed: int = 0) -> list[Path]:
    banded = [result for result in results if result.width < result.generation_size - 1]
    written = []
    for name, draw in [
        ("overhead", lambda axes: _overhead(axes, banded)),
        ("operations", lambda axes: _operations(axes, banded)),
        ("recoding", lambda axes: _recoding(axes, seed)),
    ]:
        figure = import_module("matplotlib.figure").Figure(figsize=(8, 4.2), layout="constrained")
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        draw(axes)  # type: ignore[no-untyped-call]
        written.append(path := directory / f"{name}.png")
        try:
            figure.savefig(path, dpi=110)
        except OSError as error:
            raise PncdError(f"cannot write {path}: {error.strerror}") from None
    return written


def _overhead(axes: Any, results: Sequence[bench.Result]) -> None:
    for index, (g, group) in enumerate(groupby(results, lambda result: result.generation_size)):
        rows, colour = list(group), f"C{index}"
        widths = [row.width for row in rows]
        errors = [row.counts.overhead_error for row in rows]
        axes.errorbar(widths, [row.counts.overhead for row in rows], errors, fmt="o-", color=colour, label=f"g = {g}")
        axes.plot(
            widths, [row.published.overhead if row.published else None for row in rows], "x", color="black", zorder=3
        )
        between = range(widths[0], widths[-1] + 1)
        axes.plot(between, [analysis.overhead_upper_bound(g, w) for w in between], ":", color=colour)
    axes.plot([], [], "x", color="black", label="published")
    axes.plot([], [], ":", color=GREY, label="upper bounds")
    axes.axhline(analysis.overhead_lower_bound(G), linestyle="--", color=GREY, label="lower bound")
    axes.set(xscale="log", yscale="log", xlabel="width", ylabel="packets beyond g")
    axes.set_title("Overhead by width: GF(2), random pivots")
    ticks = sorted({result.width for result in results})
    axes.set_xticks(ticks, map(str, ticks))
    axes.set_xticks([], minor=True)
    axes.legend(frameon=False, loc="upper left", bbox_to_anchor=(1, 1))


def _operations(axes: Any, results: Sequence[bench.Result]) -> None:
    sizes = sorted({result.generation_size for result in results})
    places = [index + sizes.index(result.generation_size) for index, result in enumerate(results)]
    forward = [result.counts.forward_operations for result in results]
    axes.bar(places, forward, color=ORANGE, label="forward substitution")
    axes.bar(places, [result.counts.final_operations for result in results], bottom=forward, color=BLUE, label="final")
    bounds = [analysis.decode_operations(result.generation_size, result.width) for result in results]
    axes.plot(places, bounds, "_", color="black", markersize=16, label="the paper's bound on the sum")
    axes.set_xticks(places, [str(result.width) for result in results], fontsize=8)
    for g in sizes:
        own = [place for place, result in zip(places, results, strict=True) if result.generation_size == g]
        axes.text(sum(own) / len(own), -0.12, f"g = {g}", ha="center", transform=axes.get_xaxis_transform())
    axes.set_xlabel("width", labelpad=22)
    axes.set(ylabel="row operations for each symbol", title="The cost of decoding: GF(2), random pivots")
    axes.legend(frameon=False)


def _recoding(axes: Any, seed: int) -> None:
    for shift, colour, label, mix in [
        (-0.2, GREY, "the paper's formulas", analysis.recoding_mix(G, MU, MOST_DELTA)),
        (0.2, BLUE, "measured", bench.recoding_mix(G, WIDTH, MU, MOST_DELTA, MIX_RUNS, seed)),
    ]:
        places = [MU - 2, *mix.active, MOST_DELTA + 2]
        shares = [100 * share for share in (mix.passive, *mix.active.values(), mix.reencoded)]
        axes.bar([place + shift for place in places], shares, 0.4, color=colour, label=label)
    axes.set_xticks(places, ["passive", *map(str, mix.active), "re-encoded"])
    axes.set(xlabel="active, by the range Δ", ylabel="% of a relay's own packets")
    axes.set_title(f"Kinds of recoded packet: g = {G}, w = {WIDTH}, μ = {MU}")
    axes.legend(frameon=False)
