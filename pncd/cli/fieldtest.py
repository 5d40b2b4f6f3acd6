import asyncio
import shlex
import signal
from pathlib import Path
from typing import Any

import click
import uvloop

from pncd.cli import FAILED, SIGNALLED, complain
from pncd.cli.params import SHARE, Parsed
from pncd.cli.results import channel_lines, link_lines, losses, ranking_lines, verdict
from pncd.errors import PncdError, printable
from pncd.lab.fieldtest.plan import Plan, load_plan, parse_label, parse_notes
from pncd.lab.fieldtest.sweep import Sweep
from pncd.lab.report import output
from pncd.lab.report.ranking import Ranking, in_full, labels
from pncd.lab.report.sheet import to_csv
from pncd.service import kinds
from pncd.service.results import replace_file
from pncd.service.tasks import first_of
from pncd.service.units import plural

_FILE = click.Path(readable=False)
_TEXTS = ("label", "notes")  # which an empty flag clears


@click.command()
@click.argument("file", metavar="PLAN.yaml", type=_FILE)
@click.option(
    "-o", "--output", "--report", "path", type=_FILE, metavar="FILE", help="The results.  [default: PLAN.json, here]"
)
@click.option("--csv", "sheet", type=_FILE, metavar="FILE", help="Keep a row for each run in this file too.")
@click.option("--retry-failed", is_flag=True, help="Make the runs that failed last time again.")
@click.option("--dry-run", is_flag=True, help="List the settings, and send nothing.")
@click.option("--label", type=Parsed("text", parse_label), help="Where the nodes are. A new label starts a new place.")
@click.option("--notes", type=Parsed("text", parse_notes), help="Anything else to keep with the results.")
@click.option("--to", type=Parsed("addr", kinds.ADDRESS.parse), multiple=True, help="In place of the plan's.")
@click.option("--key-file", type=_FILE, metavar="FILE", help="In place of the plan's.")
@click.option("--code", type=Parsed("code", kinds.CODE.parse), help="In place of the plan's key.")
@click.option("--no-key", is_flag=True, help="Use no key, so that anybody can read and forge packets.")
@click.option("--interface", type=Parsed("name", kinds.NAME.parse), help="In place of the plan's.")
@click.option("--add-loss", type=SHARE, help="Drop this share of the feedback that arrives here.")
def command(file: str, path: str | None, sheet: str | None, retry_failed: bool, dry_run: bool, **flags: Any) -> int:
    """Send generated data once for each setting of a plan, and collect every node's counters.

    Run it at the source. The relays and sinks are ordinary ones, with the same key and --allow-fieldtest.
    The results are saved after each run, and the same command goes on where it stopped.
    The exit status is 0 if every run succeeded.

    \b
    Example:
      pncd fieldtest config/paper-plan.yaml --to 192.0.2.7 --key-file pncd.key --label "B at 40 m"
      pncd fieldtest config/paper-plan.yaml --to 192.0.2.7 --key-file pncd.key --label "B at 80 m"
      pncd report paper-plan.json -o paper.html
    """
    given = {
        name: value
        for name, value in flags.items()
        if value or isinstance(value, float) or (name in _TEXTS and value == "")
    }
    plan, path = load_plan(file, given), path or f"{Path(file).stem}.json"
    if sheet:
        output.check_output(sheet, output.SHEET)
        if Path(sheet).resolve() == Path(path).resolve():
            raise PncdError("the results and the spreadsheet need a file each; give two names")
    sweep = None if dry_run else Sweep(plan, path, retry_failed, lambda text: _say(f"    ... {text}"))
    total = len(plan.runs())
    place = f" ({plan.label})" if plan.label else ""
    each = f"{plural(len(plan.settings), 'setting')}, {plan.repeats} of each"
    _say(f"{plural(total, 'run')} to {plan.network}{place}: {each}.")
    if plan.skipped:
        _say(f"Left out: {plural(plan.skipped, 'setting')} whose w is not less than g.")
    if sweep is None:
        _say(*(f"  {in_full(setting)}; timeout {plan.timeout(setting):g} s" for setting in plan.settings))
        return 0
    if made := total - len(sweep.pending):
        _say(f"{path} has {made} of them already; for another place, give another --label, or another file with -o.")

    stopped_by = uvloop.run(_until_signal(plan, sweep, sheet))
    if stopped_by and sweep.pending:
        complain(f"stopped with {total - len(sweep.pending)} of {total} runs in {path}; the same command goes on")
        return SIGNALLED + stopped_by
    _keep_sheet(sweep, sheet)
    _summarise(sweep, path)
    if failed := sweep.failures():
        complain(f"{failed} of {plural(total, 'run')} failed; --retry-failed makes them again")
    return FAILED if failed else 0


async def _until_signal(plan: Plan, sweep: Sweep, sheet: str | None) -> int:
    """The signal that cut it short, or 0."""
    signals: asyncio.Queue[int] = asyncio.Queue()
    stopped = asyncio.ensure_future(signals.get())
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            asyncio.get_running_loop().add_signal_handler(number, signals.put_nowait, number)
    await first_of(_show_runs(plan, sweep, sheet), stopped)
    return 0 if stopped.cancelled() else stopped.result()


async def _show_runs(plan: Plan, sweep: Sweep, sheet: str | None) -> None:
    names, total, noted = labels(plan.settings), len(plan.runs()), set[str]()
    width = max(map(len, names.values()))
    async for outcome in sweep.run():
        assert outcome.run.setting is not None
        _keep_sheet(sweep, sheet)
        result = ", ".join(filter(None, (verdict(outcome), losses(outcome) if outcome.done else "")))
        _say(f"{total - len(sweep.pending):{len(str(total))}}/{total}  {names[outcome.run.setting]:{width}}  {result}")
        _say(*(f"    {note}" for note in outcome.notes() if note not in noted))
        noted.update(outcome.notes())


def _keep_sheet(sweep: Sweep, sheet: str | None) -> None:
    if sheet:
        replace_file(sheet, to_csv([*sweep.elsewhere, *sweep.outcomes]))


def _summarise(sweep: Sweep, path: str) -> None:
    ranking = Ranking(sweep.outcomes)
    if best := ranking.best:
        _say("", *ranking_lines(ranking), "", *link_lines(best.typical))
        _say(*channel_lines(best.typical), *best.typical.notes())
        if len(ranking.entries) > 1:
            _say("", f"Best: {best.label}. {ranking.doubt()}".rstrip())
    _say(f"For the page: pncd report {shlex.quote(path)}")


def _say(*lines: str) -> None:
    for line in lines:
        click.echo(printable(line))
