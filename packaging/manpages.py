"""Writes pncd.1 and a manual page for each command, from the commands' own definitions: manpages.py DIRECTORY"""

import inspect
import os
import sys
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

import click

from pncd import __version__
from pncd.cli import COMMANDS
from pncd.cli.group import group

SUMMARY = "Move files over lossy links with network coding."
_SPECIAL = {"\\": r"\e", "-": r"\-", "'": r"\(aq", "`": r"\(ga", '"': r"\(dq", "~": r"\(ti", "^": r"\(ha"}


def escape(text: str) -> str:
    """One line of text that roff prints as it is, so that a command can be copied from the page."""
    line = "".join(_SPECIAL.get(c, c if c.isascii() else rf"\[u{ord(c):04X}]") for c in text)
    return rf"\&{line}" if line.startswith(".") else line


def paragraphs(text: str) -> Iterator[str]:
    for paragraph in inspect.cleandoc(text).split("\n\n"):
        first, *rest = lines = paragraph.split("\n")
        yield ".PP"
        if first.strip() == "\b":  # click's mark for lines that must not be wrapped
            yield from (".nf", *map(escape, rest), ".fi")
        else:
            yield escape(" ".join(map(str.strip, lines)))


def terms(heading: str, rows: Iterable[tuple[str, str]]) -> Iterator[str]:
    yield f".SH {heading}"
    for term, meaning in rows:
        yield from (".TP", rf"\fB{escape(term)}\fR", escape(meaning))


def page(context: click.Context, summary: str) -> Iterator[str]:
    command, name = context.command, context.command_path.replace(" ", "-")
    date = time.strftime("%Y-%m-%d", time.gmtime(int(os.environ.get("SOURCE_DATE_EPOCH", time.time()))))
    yield f'.TH {escape(name.upper())} 1 {date} "pncd {__version__}" "pncd manual"'
    yield from (".nh", ".ad l")  # Neither flags nor file names should be hyphenated.
    yield from (".SH NAME", rf"{escape(name)} \- {escape(summary[0].lower() + summary[1:].removesuffix('.'))}")
    usage = " ".join(command.collect_usage_pieces(context))
    yield from (".SH SYNOPSIS", rf"\fB{context.command_path}\fR {escape(usage)}")
    yield from (".SH DESCRIPTION", *paragraphs(command.help or summary))
    options = [each for each in command.get_params(context) if isinstance(each, click.Option)]
    yield from terms("OPTIONS", filter(None, (option.get_help_record(context) for option in options)))
    if command.epilog:
        yield from paragraphs(command.epilog)
    if command is group:
        yield from terms("COMMANDS", ((f"pncd-{each}(1)", line) for each, line in COMMANDS.items()))
    yield ".SH SEE ALSO"
    yield ("" if command is group else r"\fBpncd\fR(1). ") + r"The full manual is in \fI/usr/share/doc/pncd\fR."


def write_pages(directory: Path) -> None:
    directory.mkdir(parents=True, exist_ok=True)
    top = click.Context(group, info_name="pncd", help_option_names=["-h", "--help"])
    pages = {"pncd": page(top, SUMMARY)}
    for name, summary in COMMANDS.items():
        command = group.get_command(top, name)
        assert command is not None
        pages[f"pncd-{name}"] = page(click.Context(command, top, name), summary)
    for name, lines in pages.items():
        (directory / f"{name}.1").write_text("".join(f"{line}\n" for line in lines))


if __name__ == "__main__":
    write_pages(Path(sys.argv[1]))
