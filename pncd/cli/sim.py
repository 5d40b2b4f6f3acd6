from collections.abc import Callable
from typing import Any, TypeVar, get_args

import click
import msgspec
from click.core import ParameterSource
from msgspec.structs import replace

from pncd.cli import FAILED, complain, sim_wifi
from pncd.cli.params import DURATION, RATE, SHARE, SIZE, Parsed
from pncd.cli.results import link_lines, verdict
from pncd.errors import PncdError
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.ranking import in_full
from pncd.lab.sim import scenario, topology, wifi_scenario
from pncd.lab.sim.replay import replay
from pncd.protocol.options import Recoding, SendOptions
from pncd.service import kinds, units
from pncd.service.results import LARGEST, ResultsFile, Setting
from pncd.service.settings import SETTINGS, shown_default

Command = TypeVar("Command", bound=Callable[..., Any])
JSON_VERSION = 1
_NETWORK = ("topology", "hops", "loss", "burst", "delay", "receivers", "fanout", "far_loss", "span")
_CODE = ("generation_size", "width", "field", "mode", "symbol_size", "recode", "mu", "delta")
_ONLY_FOR = {"fanout": "tree", "far_loss": "overhearing", "span": "mesh"}
_TOPOLOGY = kinds.one_of(*get_args(topology.Name))
_FILE = click.Path(readable=False)


def _shares(text: str) -> list[float]:
    parts = text.split(",")
    if len({part.rstrip().endswith("%") for part in parts}) > 1:
        raise PncdError(f"{units.quote(text)} could be a list or a decimal; write it like 10%,30% or 2.5%")
    return [units.parse_share(part) for part in parts]


def _number(unit: str, least: float, most: float) -> Parsed:
    def parse(text: str) -> float:
        try:
            if least <= (number := float(text)) <= most:
                return number
        except ValueError:
            pass
        raise PncdError(f"{units.quote(text)} is not a number of {unit} from {least:g} to {most:,.0f}")

    return Parsed(unit, parse)


def _whole(least: int, most: int) -> Parsed:
    return Parsed("n", units.integer(least, most))


def _code_options(command: Command) -> Command:
    """Those of the roles, with their names and syntax."""
    for name in reversed(_CODE):
        setting = SETTINGS[name]
        flags = [f"--{name.replace('_', '-')}", *([f"-{setting.short}"] if setting.short else [])]
        text = f"{setting.help}  [default: {shown_default(name)}]"
        click.option(*flags, type=Parsed(name, setting.kind.parse), metavar=setting.kind.metavar, help=text)(command)
    return command


@click.command(context_settings={"show_default": True})
@click.option(
    "--topology",
    type=Parsed("name", _TOPOLOGY.parse),
    metavar=_TOPOLOGY.metavar,
    default="chain",
    help="The shape of the network.",
)
@click.option(
    "--hops",
    type=_whole(1, topology.MOST_HOPS),
    help="From the source to a sink.  [default: 2, or as many as --loss has values]",
)
@click.option(
    "--loss",
    type=Parsed("percent[,percent...]", _shares),
    default="10%",
    help="On every hop, or on each. A star takes one for each receiver.",
)
@click.option("--burst", type=_number("packets", 1, 1e6), help="Lose packets in runs of this mean length.")
@click.option("--delay", type=DURATION, default="0.5ms", help="Of each hop, one way.")
@click.option(
    "--receivers",
    type=_whole(1, topology.MOST_RECEIVERS),
    help="Sinks at the end.  [default: 1; 8 in a star; a tree's leaves; 20 in a mesh]",
)
@click.option("--fanout", type=_whole(1, 64), default="2", help="In a tree: how many hear each sender.")
@click.option("--far-loss", type=SHARE, default="70%", help="With overhearing: the loss to the node after next.")
@click.option("--span", type=_number("ranges", 0.1, 30), default="2", help="Of a mesh: the side of its square.")
@click.option(
    "--trace",
    type=_FILE,
    metavar="RESULTS",
    multiple=True,
    help="Take the network, its loss traces and the settings from a recorded run. May be repeated.",
)
@click.option("--run", "number", type=_whole(1, LARGEST), help="Which run of --trace.  [default: the last good one]")
@click.option(
    "--rate",
    type=Parsed("rate", SETTINGS["rate"].kind.parse),
    metavar="RATE|auto",
    help="What each node sends; auto finds it.  [default: 50mbit, or the capacity; auto on Wi-Fi]",
)
@click.option("--capacity", type=RATE, help="What a link or the shared channel carries.  [default: the rate]")
@click.option("--shared-channel", is_flag=True, help="All nodes take turns on one radio channel.")
@sim_wifi.options
@click.option("--size", type=SIZE, default="10MB", help="How much to send.")
@_code_options
@click.option("--timeout", type=DURATION, help="Give up after this much virtual time.")
@click.option("--seed", type=_whole(0, LARGEST), default="0", help="The same seed gives the same result.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@click.option("--report", type=_FILE, metavar="FILE", help="Add the run to this file, for pncd report.")
@click.pass_context
def command(context: click.Context, /, **flags: Any) -> int:
    """Run the real protocol and kernel over simulated links or Wi-Fi, in virtual time.

    \b
    Example:
      pncd sim --hops 4 --loss 25% --size 20MB
      pncd sim --loss 10%,40% --recode forward --json
      pncd sim --topology star --receivers 100 --size 2MB --report star.json
      pncd sim --topology star --access-point source --dtim 205ms --size 3MB
      pncd sim --topology mesh --receivers 30 --share --size 2MB
    """
    given = {name for name in flags if context.get_parameter_source(name) is ParameterSource.COMMANDLINE}
    radio = sim_wifi.radio(context, flags, given)
    if radio:
        flags["delay"] = 0.0
        given.add("rate")  # Where it is left out, it is found.
    network, setting = _replayed(context, flags, given) if flags["trace"] else _built(context, flags, given)
    setting = replace(setting, **_some(flags, *given & {*_CODE, "size", "rate", "delivery", "share"}))
    if (setting.width or 0) >= setting.generation_size:
        context.fail(f"-w is {setting.width}, and must be less than -g, {setting.generation_size}")
    report = ResultsFile(flags["report"], "simulation") if flags["report"] else None
    if radio:
        run = wifi_scenario.simulate(network, setting, radio, **_some(flags, "seed", "timeout", "all_relay"))
    else:
        run = scenario.simulate(network, setting, **_some(flags, "seed", "timeout", "capacity", "shared_channel"))
    if report:
        report.append(run)
    outcome = Outcome(run)
    click.echo(msgspec.json.encode(_as_object(outcome)) if flags["as_json"] else "\n".join(_as_lines(outcome)))
    if not outcome.done:
        complain(f"the simulated transfer failed: {outcome.detail}")
    return 0 if outcome.done else FAILED


def _some(flags: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: flags[name] for name in names}


def _built(context: click.Context, flags: dict[str, Any], given: set[str]) -> tuple[topology.Topology, Setting]:
    name, loss = flags["topology"], flags["loss"]
    if "number" in given:
        context.fail("--run chooses among the runs of --trace; give that too")
    for flag in (flag for flag in _ONLY_FOR if flag in given and name != _ONLY_FOR[flag]):
        context.fail(f"--{flag.replace('_', '-')} is for --topology {_ONLY_FOR[flag]}")
    if name == "mesh":
        for flag in sorted(given & {"hops", "burst"}):
            context.fail(f"in a mesh the distances decide the hops and the loss; leave out --{flag}")
        network = topology.build_mesh(flags["receivers"], loss, flags["span"], flags["seed"])
    else:
        hops = flags["hops"] or (1 if name == "star" else len(loss) if 1 < len(loss) <= topology.MOST_HOPS else 2)
        network = topology.build(name, hops, loss, **_some(flags, "burst", "delay", "receivers", "fanout", "far_loss"))
    return network, Setting(
        size=flags["size"],
        generation_size=SendOptions().generation_size,
        rate=flags["capacity"] or scenario.RATE,
        recode=Recoding().policy,
    )


def _replayed(context: click.Context, flags: dict[str, Any], given: set[str]) -> tuple[topology.Topology, Setting]:
    for flag in (flag for flag in _NETWORK if flag in given):
        context.fail(f"--trace gives the network; leave out --{flag.replace('_', '-')}")
    network, setting = replay(flags["trace"], flags["number"])
    if "rate" in given:
        network = replace(network, groups=[replace(group, rate=None) for group in network.groups])
    return network, setting


def _as_object(outcome: Outcome) -> dict[str, object]:
    run = outcome.run
    return {
        "version": JSON_VERSION,
        "state": "done" if outcome.done else "failed",
        "detail": outcome.detail,
        "seconds": run.seconds,
        "goodput": outcome.goodput,
        "min_cut": outcome.min_cut,
        "forwarding": outcome.forwarding,
        "seed": run.seed,
        "network": run.network,
        "setting": run.setting,
        "symbols": outcome.transfer and outcome.transfer.symbols,
        "sent": {role: dict(outcome.sent(role)) for role in ("source", "relay", "sink")},
        "senders": outcome.senders,
        "air": run.air,
        "links": [
            {"from": hop.sender.name, "to": hop.receiver.name, "loss": hop.loss, "mean_burst": hop.mean_burst}
            for hop in outcome.graph.hops
        ],
    }


def _as_lines(outcome: Outcome) -> list[str]:
    assert outcome.run.setting is not None
    lines = [f"Simulated: {outcome.run.network}, seed {outcome.run.seed}", f"Sent: {in_full(outcome.run.setting)}", ""]
    lines += [*link_lines(outcome), ""]
    relays = sum(station.role == "relay" for station in outcome.graph.stations)
    sharers = sum(node.transfer.role == "sink" and bool(node.transfer.sent) for node in outcome.run.nodes)
    titles = {
        "source": "The source",
        "relay": "The relays" if relays > 1 else "The relay",
        "sink": units.plural(sharers, "sharing sink"),
    }
    for role, title in titles.items():
        if sent := outcome.sent(role):
            counts = ", ".join(f"{count:,} {kind}" for kind, count in sent.most_common())
            lines.append(f"{title} sent {counts} packets.")
    if air := outcome.run.air:
        lines.append(
            f"On the air for {units.format_duration(air.seconds)}: {air.group_frames:,} group frames and "
            f"{air.unicast_frames:,} unicast frames, with {air.collided:,} in collisions and {air.dropped:,} dropped."
        )
    if outcome.done:
        lines.append(f"Done in {verdict(outcome)}.")
        if outcome.has_relays and outcome.forwarding:
            lines.append(f"Plain forwarding would give {units.format_rate(outcome.forwarding)}, by calculation.")
    return lines
