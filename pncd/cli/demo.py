import tempfile
from pathlib import Path

import click
import uvloop

from pncd.cli.tables import columns
from pncd.errors import PncdError, printable
from pncd.lab import demo
from pncd.service.units import format_duration, format_rate, format_share, format_size


@click.command()
@click.argument("file", type=click.Path(exists=True, dir_okay=False, path_type=Path), required=False)
def command(file: Path | None) -> None:
    """Send FILE, or random data, from A through a relay R to B, on this machine, with 30% loss on each hop.

    It is sent twice at one fixed rate: R recodes, then R only forwards. Each copy is compared and removed.

    \b
    Example:
      pncd demo
    """
    if file and not file.is_file():
        raise PncdError(f"{file} is not a regular file; give one, or none")
    with tempfile.TemporaryDirectory(prefix="pncd-demo-") as scratch:
        _compare(file or demo.make_sample(scratch))


def _compare(file: Path) -> None:
    size = file.stat().st_size
    rate = demo.rate_for(size)
    hop = f"--[{demo.LOSS:.0%} loss]-->"
    click.echo(f"A {hop} R {hop} B, over UDP on loopback, encrypted, at {format_rate(rate)}")
    floor = format_duration(demo.least_seconds(size, rate))
    click.echo(f"Sending {printable(file.name)}, {format_size(size)}. Nothing could do that in under {floor}.\n")

    click.echo("R recodes ... ", nl=False)
    coded = uvloop.run(demo.run_chain(file, "hybrid", rate))
    click.echo("copy verified\nR forwards ... ", nl=False)
    plain = uvloop.run(demo.run_chain(file, "forward", rate))
    click.echo("copy verified\n")

    rows = [("", "time", "packets from A", "packets from R", "loss A-R", "loss R-B")]
    for title, run in (("recoding", coded), ("plain forwarding", plain)):
        first, second = map(format_share, run.losses)
        rows.append(
            (title, format_duration(run.seconds), f"{run.source_packets:,}", f"{run.relay_packets:,}", first, second)
        )
    click.echo("\n".join(columns(rows, right=range(1, 6))))
    if coded.relay_kinds and plain.seconds and plain.source_packets:
        click.echo(f"\nWhen recoding, R sent {', '.join(f'{n:,} {kind}' for kind, n in coded.relay_kinds.items())}.")
        click.echo(
            f"Recoding took {coded.seconds / plain.seconds:.0%} of the time, "
            f"and {coded.source_packets / plain.source_packets:.0%} of A's packets."
        )
