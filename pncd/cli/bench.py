from collections.abc import Sequence
from pathlib import Path

import click
import msgspec
from click.core import ParameterSource

from pncd.cli.code_options import MTU, code_options
from pncd.cli.params import Parsed
from pncd.cli.tables import columns
from pncd.coding import Code, default_width, kernel_path
from pncd.errors import printable
from pncd.lab import bench, bench_plots
from pncd.lab.plan import fit_symbol, recommend_width
from pncd.protocol.options import Mode
from pncd.protocol.transfer.offer import SYMBOL_SIZE
from pncd.service import units

JSON_VERSION = 1
_FIXED_BY_PAPER = {"g": "-g", "width": "-w", "field": "--field", "mode": "--mode", "loss": "--loss", "mtu": "--mtu"}


@click.command()
@code_options
@click.option("--mtu", type=MTU, help="Fit the symbols to IP packets of this size.")
@click.option("--paper", is_flag=True, help="Measure the paper's whole table, beside its figures.")
@click.option(
    "--plot",
    type=click.Path(file_okay=False, path_type=Path),
    help="Do that, and draw the paper's three figures into this directory.",
)
@click.option(
    "--runs",
    type=Parsed("n", units.integer(2, 1_000_000)),
    help=f"Generations behind each mean; without it, {bench.RUNS} or what {bench.RUN_SECONDS:g} s allow.",
)
@click.option(
    "--seed", type=Parsed("n", units.integer(0, 2**64 - 1)), default=0, help="Chooses the packets and losses."
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.pass_context
def command(
    ctx: click.Context,
    g: int,
    width: int | None,
    field: int,
    mode: Mode,
    symbol_size: int | None,
    loss: float,
    mtu: int | None,
    paper: bool,
    plot: Path | None,
    runs: int | None,
    seed: int,
    as_json: bool,
) -> None:
    """Measure the codec on one core of this machine, beside dense RLNC.

    \b
    Example:
      pncd bench -g 512 -w 48 --mode random --loss 0%
      pncd bench --paper
    """
    if paper := paper or plot is not None:
        for name, flag in _FIXED_BY_PAPER.items():
            if ctx.get_parameter_source(name) is not ParameterSource.DEFAULT:
                ctx.fail(f"the paper's table has its own codes, so {flag} cannot go with --paper or --plot")
        if plot:
            bench_plots.prepare(plot)
        if not as_json:
            click.echo("Measuring the paper's 24 codes, which takes about a minute ...", err=True)
        results = bench.measure_paper(symbol_size or SYMBOL_SIZE, runs, seed)
    else:
        if width is None:
            width = (
                default_width(g, field) if mode in ("auto", "spread", "sequential") else recommend_width(g, mode, loss)
            )
        symbol_size = fit_symbol(g, width, field, mtu, symbol_size) if mtu else symbol_size or SYMBOL_SIZE
        results = bench.measure(Code(g, width, field, symbol_size), mode, loss, runs, seed)

    machine = {"version": JSON_VERSION, "processor": bench.processor(), "kernel": kernel_path()}
    click.echo(msgspec.json.encode(machine | {"results": results}) if as_json else _table(results, paper))
    for path in bench_plots.plot(results, plot, seed) if plot else []:
        click.echo(f"Wrote {printable(str(path))}", err=True)


def _table(results: Sequence[bench.Result], paper: bool) -> str:
    first = results[0]
    rows = [
        ["", "", "overhead", "encode", "decode", "recode", "encode", "decode", "encode", "decode"],
        ["g", "w", "packets", "ops", "ops", "MB/s", "MB/s", "MB/s", "gain", "gain"],
    ]
    if paper:
        rows[0] += ["paper's", "paper's", "paper's"]
        rows[1] += ["overhead", "encode", "decode"]
    for result in results:
        counts, speeds, g = result.counts, result.speeds, result.generation_size
        row = [
            str(g),
            "dense" if (result.width, result.mode) == (g - 1, "random") else str(result.width),
            f"{counts.overhead:.2f} ± {counts.overhead_error:.2f}",
            f"{counts.encode_operations:.1f}",
            f"{counts.forward_operations + counts.final_operations:.1f}",
            *(
                f"{speed:.0f}" if speed >= 10 else f"{speed:.2f}"
                for speed in (speeds.recode, speeds.encode, speeds.decode)
            ),
            f"{result.encode_gain:.1f}x",
            f"{result.decode_gain:.1f}x",
        ]
        if paper and (published := result.published):
            row += [f"{published.overhead:.2f}", f"{published.encode:.0f}", f"{published.decode:.0f}"]
        rows.append(row)
    return "\n".join(
        [
            f"{printable(bench.processor())}, one core, kernel path {kernel_path()}",
            f"GF({first.field}), mode {first.mode}, {first.symbol_size}-byte symbols, "
            f"{units.format_share(first.loss)} loss\n",
            *columns(rows, right=range(len(rows[0]))),
            "\nOverhead is beyond g. Ops are row operations for each symbol. Gain is in speed, over dense RLNC.",
            *(["The paper's speeds are MB/s on a Core i7-2600."] if paper else []),
        ]
    )
