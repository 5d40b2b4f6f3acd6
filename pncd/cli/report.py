import click

from pncd.errors import PncdError, printable
from pncd.lab.report import output
from pncd.lab.report.join import read_studies
from pncd.lab.report.outcome import Outcome
from pncd.lab.report.sheet import to_csv
from pncd.service.results import replace_file
from pncd.service.units import plural

_FILE = click.Path(readable=False)


@click.command()
@click.argument("files", metavar="FILE...", type=_FILE, nargs=-1, required=True)
@click.option("-o", "--output", "page", type=_FILE, metavar="OUT.html", help="The page.  [default: report.html]")
@click.option("--csv", "sheet", type=_FILE, metavar="OUT.csv", help="Write a row for each run; alone, make no page.")
def command(files: tuple[str, ...], page: str | None, sheet: str | None) -> None:
    """Make one HTML page, which needs no network, from what fieldtest, sim or --report wrote.

    The files that several nodes made of one transfer are joined. Their clocks need not agree.

    \b
    Example:
      pncd report a.json r.json b.json -o transfer.html
    """
    page = page or (None if sheet else "report.html")
    for path, form in ((page, output.PAGE), (sheet, output.SHEET)):
        if path:
            output.check_output(path, form)
    if page == sheet:
        raise PncdError("the page and the spreadsheet need a file each; give two names")
    studies = [(study, [Outcome(run) for run in study.runs]) for study in read_studies(files)]
    outcomes = [outcome for _, found in studies for outcome in found]
    if not outcomes:
        raise PncdError(f"there are no runs in {', '.join(files)} yet; one is recorded as each transfer ends")
    if page:
        from pncd.lab.report.page import render

        replace_file(page, render(studies).encode())
    if sheet:
        replace_file(sheet, to_csv(outcomes))
    click.echo(f"Wrote {printable(' and '.join(filter(None, (page, sheet))))}, of {plural(len(outcomes), 'run')}.")
