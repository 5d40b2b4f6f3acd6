import click
import msgspec

from pncd.cli.code_options import MTU, code_options
from pncd.cli.tables import columns
from pncd.lab.plan import make_plan
from pncd.protocol.options import Mode
from pncd.service.units import format_share

JSON_VERSION = 1


@click.command()
@code_options
@click.option("--mtu", type=MTU, default=1500, show_default=True, help="The largest IP packet on the path.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
def command(
    g: int, width: int | None, field: int, mode: Mode, symbol_size: int | None, loss: float, mtu: int, as_json: bool
) -> None:
    """Recommend a width and a relay's mu for a link, and show the overhead to expect.

    Give the loss of the worst hop. With -w, it shows what that width would cost.

    \b
    Example:
      pncd plan --loss 30% --mtu 1500 -g 512
    """
    plan = make_plan(g, field, mode, loss, mtu, width, symbol_size)
    if as_json:
        click.echo(msgspec.json.encode({"version": JSON_VERSION, **msgspec.structs.asdict(plan)}))
        return
    click.echo(f"For g={g}, GF({field}), mode {plan.mode}, {format_share(loss)} loss and an MTU of {mtu}:\n")
    overhead = f"{plan.overhead:.2f} ± {plan.overhead_error:.2f} packets a generation"
    rows = [
        ("width", str(plan.width)),
        ("mu", f"{plan.mu} rows in a recoded packet, within a range of {plan.delta}"),
        ("symbol", f"{plan.symbol_size} bytes, in an IPv6 packet of {plan.datagram_size}"),
        ("overhead", f"{overhead}; dense RLNC needs {plan.least_overhead:.2f}"),
        ("to send", f"{plan.packets_sent:,.0f} packets a generation"),
        ("efficiency", f"{format_share(plan.efficiency)} of the bytes sent arrive as data"),
    ]
    click.echo("\n".join(f"  {line}" for line in columns(rows)))
    flags = f"-g {g} -w {plan.width} --field {field} --mode {plan.mode} --symbol-size {plan.symbol_size}"
    click.echo(f"\npncd send ... {flags}\npncd relay ... --mu {plan.mu} --delta {plan.delta}")
